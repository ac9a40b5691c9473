"""A changing wind on a coarse grid, and the `Boundary` that it makes with a truth's open edges."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from saltflow.ensemble.boundary import Boundary
from saltflow.ensemble.noise import Identity
from saltflow.ensemble.outside import Foresight
from saltflow.files import netcdf, terms, truth
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array

KIND = "wind"


def write_wind(path: Path, settings: Mapping[str, Any], basin: Basin, forcings: Array, stresses: Array) -> None:
    with netcdf.create(path, KIND, settings, basin) as dataset:
        netcdf.add_coordinate(dataset, "time_ett", settings["time_ett"])
        netcdf.add(dataset, "forcing", ("time_ett", "y", "x"), "the wind's forcing of the vorticity", forcings)
        netcdf.add(dataset, "stress", ("time_ett",), "the wind's mean eastward acceleration at the walls", stresses)


def read_wind(paths: Sequence[Path]) -> Boundary | None:
    """As the files give it, with no weight."""
    parts = []
    for path in paths:
        with netcdf.read(path, KIND) as dataset:
            times, forcings = dataset["time_ett"][:], dataset["forcing"][...]
            wind = np.column_stack([forcings.reshape(len(times), -1), dataset["stress"][:]])
            parts.append(Boundary(netcdf.basin_of(dataset), times, np.empty((len(times), 0)), wind))
    return Boundary.joined(parts) if parts else None


def under_wind(edges: Boundary | None, winds: Sequence[Path], fitted: Path) -> Boundary | None:
    """Any open `edges` with the wind in those files. The truth `fitted` gives the basin, and the wind's weight."""
    if (wind := read_wind(winds)) is None or wind.wind is None:
        return edges
    wind = replace(wind, basin=netcdf.read_basin(fitted), wind=terms.read_wind_weight(fitted) * wind.wind)
    return edges.with_wind(wind) if edges else wind


def read_over(path: Path, winds: Sequence[Path], length_ett: float) -> Boundary | None:
    """From the first time of the truth in `path`."""
    boundary = under_wind(truth.read_boundary(path), winds, path)
    with netcdf.read(path, truth.KIND) as dataset:
        first = float(dataset["time_ett"][0])
    return boundary.over(first, first + length_ett) if boundary and winds else boundary


def for_member(
    settings: Mapping[str, Any],
    member: Identity,
    length_ett: float,
    given: Boundary | None,
    history: Path | None,
    past_winds: Sequence[Path],
) -> Boundary | None:
    """What a member takes of the `given` edges and wind, which are on the record's clock. Its times are leads."""
    foresight, past = Foresight.of(settings), None
    if history and foresight.edges == "relaxed":
        with netcdf.read(history, truth.KIND) as dataset:
            past = read_over(history, past_winds, float(dataset["time_ett"][-1]))
    return given and foresight.boundary(given, past, member, length_ett)
