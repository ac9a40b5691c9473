"""The product of a delivered forecast: its maps on the fine grid and, from the scored starts, its errors."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import dask
import dask.array
import numpy as np
import xarray as xr

from saltflow.delivery.blend import TERMS, Blend
from saltflow.delivery.scoring import FORECASTS, Outcome, mean_and_uncertainty
from saltflow.files import netcdf, warnings
from saltflow.geometry.grid import Array
from saltflow.products.variables import PURE, SPEED, Quantity, coordinates, described, of_flow

_MAPS = {"mean": "delivered forecast", "uncertainty": "standard error of the forecast", "truth": "record"}


def _labels(name: str, labels: Sequence[str], meaning: str) -> dict[str, xr.Variable]:
    return {name: xr.Variable(name, list(labels), {"long_name": meaning})}


def _dataset(blend: Blend, along: tuple[str, ...], maps: Mapping[str, Array]) -> xr.Dataset:
    """`maps` are `[*along, (u, v), *shape]`."""
    basin, layer = blend.basin, tuple(blend.basin.axes)[:-2]
    variables = {
        f"{name}_{statistic}": described(
            (*along, *basin.axes),
            np.moveaxis(values, len(along), 0)[index],
            f"{name}: {_MAPS[statistic]}",
            of_flow(name, statistic.replace("truth", "mean")),
        )
        for statistic, values in maps.items()
        for index, name in enumerate("uv")
    }
    variables["weight"] = described(("term", "lead", *layer), blend.weights.swapaxes(0, 1), "weight on anomaly", PURE)
    meaning = "rms error of one component of velocity in the trial forecasts"
    variables["trial_error"] = described(("zone", "lead", *layer), blend.error.swapaxes(0, 1), meaning, SPEED)
    axes = coordinates(lead=blend.lead_ett, **basin.axes) | _labels("term", TERMS, "whose anomaly is weighted")
    axes |= _labels("zone", list(blend.grids.zones), "part of the open water")
    return xr.Dataset(variables, axes, netcdf.describing(basin) | warnings.attributes(blend.warnings))


def of_outlook(blend: Blend, time_ett: Array, runs: Array) -> xr.Dataset:
    delivered = blend.members(time_ett - time_ett[0], runs, None)
    mean, uncertainty = np.array([mean_and_uncertainty(blend, each) for each in delivered], "f4").swapaxes(0, 1)
    dataset = _dataset(blend, ("time_ett",), {"mean": mean, "uncertainty": uncertainty})
    return dataset.assign_coords(coordinates(time_ett=time_ett))


def of_starts(blend: Blend, starts: Sequence[float], outcomes: Callable[[float], Iterable[Outcome]]) -> xr.Dataset:
    """Each start is worked out only as it is written, so that memory does not grow with their number."""
    basin, layer, zones = blend.basin, tuple(blend.basin.axes)[:-2], len(blend.grids.zones)
    by_zone = zones, *basin.shape[:-2]
    shapes = [*[(2, *basin.shape)] * len(_MAPS), (len(FORECASTS), *by_zone), by_zone]

    def by_lead(start: float) -> list[Array]:
        return [np.array(values, "f4") for values in zip(*outcomes(start), strict=True)]

    results = [dask.delayed(by_lead)(start) for start in starts]
    *maps, squares, variance = (
        dask.array.stack([dask.array.from_delayed(each[part], (len(blend.lead_ett), *shape), "f4") for each in results])
        for part, shape in enumerate(shapes)
    )
    squares, variance = dask.array.moveaxis(squares, 1, 3), variance.swapaxes(1, 2)
    along, subject = ("zone", "lead", *layer), "of one component of velocity, against the record"
    scores = {
        "squared_error_by_start": described(
            ("start", "forecast", *along), squares, f"mean square error {subject}", Quantity(2, -2)
        ),
        "error": described(("forecast", *along), squares.mean(axis=0) ** 0.5, f"rms error {subject}", SPEED),
        "uncertainty": described(along, variance.mean(axis=0) ** 0.5, "rms of the stated uncertainty", SPEED),
    }
    axes = coordinates(start=starts) | _labels("forecast", FORECASTS, "kind of forecast")
    return _dataset(blend, ("start", "lead"), dict(zip(_MAPS, maps, strict=True))).assign(scores).assign_coords(axes)
