"""A product's variables. Each declares its meaning and its `Quantity` where it is made; its name decides nothing."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from saltflow.calibration.unsmoothing import UNSMOOTHED, Unsmoother
from saltflow.files import netcdf
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import VARIABLES, Array
from saltflow.observations.records import TIME_DECIMALS
from saltflow.products.units import FLOW_POWERS, Units

DECLARATION = "saltflow_quantity"  # the attribute that holds a `Quantity`, as JSON


@dataclass(frozen=True)
class Quantity:
    """What kind of thing a variable is. Most need only their powers of metres and seconds, as in `Quantity(1, -1)`."""

    metres: float = 0
    seconds: float = 0
    standard_name: str = ""  # CF's, which it bears in SI units
    smoothed: bool = False  # whether it describes the flow that is smoothed over a coarse cell
    counterparts: tuple[str, ...] = ()  # then the variables that may have the flow itself, the best first
    lacks_imposed_flow: bool = False
    exact: bool = False  # whether SI units get double precision, so that rounding gives single precision back
    origin: str = ""  # x, y or time, for a position on that axis
    rows: str = ""  # for a y on a grid: the axis whose rounded rows are stretched to the source's walls
    in_ett: bool = False  # for a time that counts eddy turnover times
    rounding_ett: float = 0  # how far rounding may have moved a time off a whole second
    si_name: str = ""  # where its own name tells of the model's units

    def as_json(self) -> str:
        return json.dumps({field: value for field, value in asdict(self).items() if value})


PURE = Quantity()
LENGTH = Quantity(1, 0)
DURATION_ETT = Quantity(0, 1, in_ett=True)
FLOW = {name: Quantity(*powers) for name, powers in FLOW_POWERS.items()}
SPEED = FLOW["velocity"]
X = Quantity(1, 0, "projection_x_coordinate", origin="x")
Y = Quantity(1, 0, "projection_y_coordinate", origin="y", rows="y")
TIME_ETT = Quantity(0, 1, "time", origin="time", in_ett=True, rounding_ett=2e-10)
OBSERVED_TIME_ETT = replace(TIME_ETT, rounding_ett=0.51 * 10.0**-TIME_DECIMALS)

_COORDINATES = {
    "x": X,
    "y": Y,
    "time_ett": replace(OBSERVED_TIME_ETT, si_name="time"),
    "sample_ett": replace(TIME_ETT, si_name="sample_time"),
    "start": replace(TIME_ETT, standard_name="forecast_reference_time"),
    "lead": replace(TIME_ETT, standard_name="forecast_period", origin=""),
    **dict.fromkeys(("layer", "mode", "member", "component"), PURE),
}
STATISTICS = {
    "mean": "ensemble mean",
    "spread": "ensemble standard deviation",
    "truth": "smoothed record",
    "free_mean": "mean of the free run",
    "example": "first members of the first start",
}
_UNSMOOTHED_MEANINGS = {
    "mean": "best estimate of the unsmoothed flow",
    "uncertainty": "standard error of the unsmoothed estimate, with what the grid cannot hold",
    "truth": "record",
    "free_mean": "unsmoothed mean of the free run",
}


def described(
    dimensions: str | tuple[str, ...], values: Any, meaning: str, quantity: Quantity | None = None
) -> xr.Variable:
    """A variable in the model's units. Without a `quantity` it stays in them, and a product in SI units warns of it."""
    attributes = {"long_name": meaning, "units": "1"}
    if quantity:
        attributes[DECLARATION] = quantity.as_json()
    return xr.Variable(dimensions, values if hasattr(values, "dask") else np.asarray(values), attributes)


def declared(variable: xr.Variable | xr.DataArray) -> Quantity | None:
    if DECLARATION not in variable.attrs:
        return None
    return Quantity(**json.loads(variable.attrs[DECLARATION]))


def coordinates(**values: Any) -> dict[str, xr.Variable]:
    """Coordinates whose meaning is the same in every file."""
    return {
        name: described(name, along, netcdf.COORDINATES[name], _COORDINATES[name]) for name, along in values.items()
    }


def numbering(name: str, numbers: Any, meaning: str) -> dict[str, xr.Variable]:
    """A coordinate of pure numbers."""
    return {name: described(name, numbers, meaning, PURE)}


def points_at(places: Array, meaning: str, place: str) -> dict[str, xr.Variable]:
    """The coordinates of `[(x, y), point]`."""
    return numbering("point", np.arange(places.shape[1]), meaning) | {
        "point_x": described("point", places[0], f"x of {place}", X),
        "point_y": described("point", places[1], f"y of {place}", Y),
    }


def spelt_out(basin: Basin, name: str) -> str:
    """What one of the flow's variables holds in this basin."""
    return netcdf.vorticity_name(basin) if name == "vorticity" else name


def of_flow(name: str, statistic: str) -> Quantity:
    """Of values of one of the flow's variables, such as the `mean` of `u`."""
    is_size = statistic in ("spread", "uncertainty")
    # The record is exact, or an exact start would no longer tie with it.
    return replace(
        FLOW[name], exact=statistic == "truth", lacks_imposed_flow=name in ("u", "streamfunction") and not is_size
    )


def smoothed(name: str, statistic: str, quantity: Quantity | None = None) -> Quantity:
    """Of a statistic of the smoothed variable `name`. Without a `quantity`, it holds values of that variable."""
    endings = dict.fromkeys([statistic.replace("spread", "uncertainty"), "mean", "error"])
    counterparts = tuple(f"{name}_unsmoothed_{ending}" for ending in endings)
    return replace(quantity or of_flow(name, statistic), smoothed=True, counterparts=counterparts)


def mark_smoothed(dataset: xr.Dataset, cells: int, kind: str, units: Units) -> xr.Dataset:
    """Each smoothed variable comes to say so, over what length, and which variable has the flow itself."""
    marked = dataset.copy()
    length, unit = (units.scales["length_m"] / cells, "m") if units.scales else (1 / cells, "1")
    words = "m" if units.scales else "basin widths"
    fallback = "u_unsmoothed_mean v_unsmoothed_mean" if "u_unsmoothed_mean" in dataset else None
    for variable in marked.data_vars.values():
        quantity = declared(variable)
        if not (quantity and quantity.smoothed):
            continue
        variable.attrs |= {
            "long_name": f"smoothed {variable.attrs['long_name']}",
            "comment": f"Of the flow smoothed over {length:.6g} {words} ({kind}), which weakens jets and small eddies.",
            "smoothing_length": length,
            "smoothing_length_units": unit,
            DECLARATION: replace(quantity, counterparts=()).as_json(),
        }
        if itself := next((name for name in quantity.counterparts if name in dataset), fallback):
            variable.attrs["comment"] += f" For the flow itself, see {itself}."
            variable.attrs["unsmoothed_variable"] = itself
    return marked


def map_variables(
    basin: Basin, along: tuple[str, ...], smooth: Mapping[str, Array], itself: Mapping[str, Array]
) -> dict[str, xr.Variable]:
    """From the statistics of the smoothed flow and of the flow itself, each `[variable, *along, *shape]`."""
    found = {}
    for statistic, flow in smooth.items():
        for name, field in zip(VARIABLES, flow, strict=True):
            meaning = f"{spelt_out(basin, name)}: {STATISTICS[statistic]}"
            found[f"{name}_{statistic}"] = field.astype("f4"), meaning, smoothed(name, statistic)
    for statistic, flow in itself.items():
        for name, field in zip(UNSMOOTHED, flow, strict=True):
            meaning = f"{name}: {_UNSMOOTHED_MEANINGS[statistic]}"
            found[f"{name}_unsmoothed_{statistic}"] = field.astype("f4"), meaning, of_flow(name, statistic)
    return {name: described((*along, *basin.axes), *parts) for name, parts in found.items()}


def unresolved_variables(unsmoother: Unsmoother) -> dict[str, xr.Variable]:
    axes, meaning = tuple(unsmoother.basin.axes), "rms of what the grid cannot hold, in the calibration period"
    return {
        f"{name}_unresolved": described(axes, size.astype("f4"), f"{name}: {meaning}", FLOW[name])
        for name, size in zip(UNSMOOTHED, np.sqrt(unsmoother.unresolved), strict=True)
    }


def unsmoothed_flow(product: xr.Dataset, statistic: str, names: Iterable[str] = UNSMOOTHED) -> Array:
    """`[variable, ..., y, x]` of one `statistic` of the flow itself. A delivered forecast has no other."""
    version = "unsmoothed_" if "u_unsmoothed_mean" in product else ""
    return np.stack([product[f"{name}_{version}{statistic}"].values for name in names], dtype=float)


velocity = partial(unsmoothed_flow, names="uv")
