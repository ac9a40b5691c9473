"""One member's forecast: the model and the analysis that it starts from, and the file that it writes."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from saltflow.calibration.coarse import coarse_grain
from saltflow.ensemble.boundary import Boundary
from saltflow.ensemble.forecasting import Forecaster, Method
from saltflow.files import fine, modes, netcdf, terms
from saltflow.files import truth as truth_file
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import NORMED_FIELDS, Array, to_corners
from saltflow.model.solver import Solver

KIND = "particle"
OUTLOOK_KIND = "outlook particle"  # from the last analysis, so without a truth
States = Iterable[tuple[Array, Array]]  # as `Forecaster.run` yields them


def read_forecaster(
    settings: Mapping[str, Any], truths: Path, calibration: Path | None, history: Path | None = None
) -> Forecaster:
    """`truths` gives the basin and the physics. A deformed start draws on the samples in `history`."""
    physics = terms.read_physics(truths, settings)
    scheme = {key: settings[key] for key in ("engine", "precision", "order") if key in settings}
    solver = Solver.of(netcdf.read_basin(truths), physics, **scheme)
    noise = modes.read(calibration, settings["variance"] or 1.0, solver.dtype) if calibration else None
    samples = truth_file.History(history) if history else None
    return Forecaster(solver, physics.step_scale, Method(**settings["method"]), noise, samples)


def read_analysed(path: Path, member: int | slice, by_ett: float = np.inf) -> tuple[float, Array]:
    """The time of the latest analysis not after `by_ett`, and one member's streamfunction then."""
    with netcdf.read(path, "analyses") as dataset:  # not by `files.analyses`, which imports the filter's code
        times = dataset["time_ett"][:]
        index = np.searchsorted(times, by_ett + 1e-6, "right") - 1
        return float(times[index]), dataset["filter_streamfunction"][index, member].astype(float)


def read_start(
    path: Path, truths: Path, kind: str, first_ett: float, last_ett: float
) -> tuple[float, Array, Boundary | None]:
    """The time of the last fine frame up to `first_ett`, its truth, and the open edges from then until `last_ett`.

    `truths` gives the coarse basin, and `kind` the smoothing.
    """
    coarse, frames = netcdf.read_basin(truths), fine.frames_from(fine.frames_in([path]), first_ett, last_ett)
    basin, time = replace(netcdf.read_basin(path).shrinking, layers=coarse.layers), min(frames)
    edges = [Boundary.of([read()], [at], coarse.cells, basin=basin) for at, read in frames.items() if basin.open_edges]
    return (
        time,
        coarse_grain(frames[time](), coarse.cells, kind, basin=basin),
        Boundary.joined(edges) if edges else None,
    )


def _add_fields(dataset: netcdf.Dataset, basin: Basin, times: str) -> tuple[Any, Any]:
    meanings = {"streamfunction": "streamfunction", "vorticity": f"{netcdf.vorticity_name(basin)}, vertex mean"}
    psi, vorticity = (netcdf.add(dataset, name, (times, ...), text, dtype="f4") for name, text in meanings.items())
    return psi, vorticity


def write(
    path: Path,
    settings: Mapping[str, Any],
    every_ett: float,
    amplitude: float,
    truth: tuple[Array, Array],
    states: States,
    final_attributes: Callable[[], Mapping[str, Any]] = dict,
    basin: Basin | None = None,
) -> None:
    """Store vertex fields. Distances from the truth are taken here, while the vorticity's jumps are still known."""
    true_psi, true_vorticity = truth
    basin = Basin.of(true_psi, basin)
    with netcdf.create(path, KIND, settings, basin) as dataset:
        netcdf.add_coordinate(dataset, "lead", np.round(every_ett * np.arange(len(true_psi)), 10))
        netcdf.add(dataset, "amplitude", (), "factor on the noise", amplitude)
        psi_out, vorticity_out = _add_fields(dataset, basin, "lead")
        distances = []
        for lead, (psi, corners) in enumerate(states):
            psi_out[lead], vorticity_out[lead] = psi, basin.vertex_mean(corners)
            true_corners = to_corners(true_vorticity[lead])  # without the coasts' circulations, which norms ignore
            error = basin.norms(psi - true_psi[lead], basin.in_cells(corners) - true_corners)
            distances.append(error / basin.norms(true_psi[lead], true_corners))
        dataset.setncatts(final_attributes())
        for name, values in zip(NORMED_FIELDS, np.transpose(distances), strict=True):
            netcdf.add(dataset, f"{name}_distance", ("lead",), f"relative L2 distance of {name} from the truth", values)


def read_fields(path: Path, leads: slice) -> tuple[Array, Array]:
    with netcdf.read(path, KIND) as dataset:
        return dataset["streamfunction"][leads], dataset["vorticity"][leads]


def write_outlook(
    path: Path, settings: Mapping[str, Any], basin: Basin, start_ett: float, every_ett: float, states: States
) -> None:
    psi, vorticity = np.swapaxes([(field, basin.vertex_mean(corners)) for field, corners in states], 0, 1)
    with netcdf.create(path, OUTLOOK_KIND, settings, basin) as dataset:
        netcdf.add_coordinate(dataset, "time_ett", np.round(start_ett + every_ett * np.arange(len(psi)), 10))
        psi_out, vorticity_out = _add_fields(dataset, basin, "time_ett")
        psi_out[...], vorticity_out[...] = psi, vorticity


def read_outlook(path: Path) -> tuple[Array, Array, Array]:
    """The times, the streamfunction and the vorticity."""
    with netcdf.read(path, OUTLOOK_KIND) as dataset:
        return dataset["time_ett"][:], dataset["streamfunction"][...], dataset["vorticity"][...]
