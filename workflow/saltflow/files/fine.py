"""Files of the fine run: its start, its restart states and its stored streamfunctions."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, partial
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from saltflow.files import netcdf, terms, warnings
from saltflow.geometry.band import Band, Index
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array, to_corners
from saltflow.model.physics import ETT
from saltflow.model.schedule import Schedule
from saltflow.model.starting import Start

KIND = "fine run"
Frames = dict[float, Callable[[], Array]]  # by its time in ett, what reads each streamfunction
_SAME_ETT = 1e-5


def add_state(dataset: netcdf.Dataset, vorticity: Array, band: Band | None = None) -> None:
    """Of the whole basin, or of rank 0's `band`, to which the others `send` theirs.

    Only a source has open edges, and it is never restarted, so their frame is left out.
    """
    basin = netcdf.basin_of(dataset)
    for name, count in (("y", basin.rows), ("x", basin.cells)):
        centres = (np.arange(count) + 0.5) / basin.cells
        netcdf.add_coordinate(dataset, f"{name}_cell", centres, f"{name} of the cell's centre")
    netcdf.add_coordinate(dataset, "triangle", [0, 1], "0 for the lower left triangle, 1 for the upper right")
    netcdf.add_coordinate(dataset, "corner", [0, 1, 2], "corner, anticlockwise from the right angle")
    dimensions = (*list(basin.axes)[:-2], "y_cell", "x_cell", "triangle", "corner")
    variable = netcdf.add(dataset, "vorticity", dimensions, f"{netcdf.vorticity_name(basin)} at the end")
    for place, values in band.received(vorticity) if band else [((...,), basin.in_cells(vorticity))]:
        variable[place] = values


def write(path: Path, settings: Mapping[str, Any], start: Start) -> None:
    with netcdf.create(path, KIND, settings, start.basin) as dataset:
        terms.add(dataset, start.terms)
        add_state(dataset, start.state)
        if start.explained is not None:
            netcdf.add(dataset, "explained", (), "share of the flow's change that the fit explains", start.explained)
        dataset.setncatts(warnings.attributes(start.warnings, start.notes))


def write_start(path: Path, settings: Mapping[str, Any], forcing: Array, vorticity: Array) -> None:
    """`write` for a closed box, as 0.1.0 offered it."""
    write(path, settings, Start(Basin.of(forcing), {"forcing": forcing}, to_corners(vorticity)))


def add_frames(
    dataset: netcdf.Dataset,
    schedule: Schedule,
    stored: Sequence[int],
    visited: Iterable[tuple[int, Array]],
    band: Band | None = None,
) -> None:
    """Write the energy at every visited step, and the streamfunction at those in `stored`.

    With a `band`, this is rank 0, and the others call `send_frames`.
    """
    position = {step: index for index, step in enumerate(stored)}
    if stored:
        netcdf.add_coordinate(dataset, "time", np.array(stored) * schedule.dt, "time since the end of spin-up")
        netcdf.add(dataset, "step", ("time",), "fine steps since the end of spin-up", stored, "i8")
        frames = netcdf.add(dataset, "streamfunction", ("time", ...), "streamfunction")
    energies, basin = {}, netcdf.basin_of(dataset)
    band = band or Band(basin.coasts, basin.stack)
    for step, streamfunction in visited:
        energies[schedule.ett(step)] = band.energy(streamfunction)
        for place, values in band.received(streamfunction) if step in position else ():
            frames[position[step], *place] = values
    netcdf.add_coordinate(dataset, "time_ett", list(energies))
    meaning = "kinetic and potential energy" if basin.layers else "kinetic energy"
    netcdf.add(dataset, "energy", ("time_ett",), meaning, list(energies.values()))


def send_frames(stored: Sequence[int], visited: Iterable[tuple[int, Array]], band: Band) -> None:
    for step, streamfunction in visited:
        band.energy(streamfunction)
        if step in stored:
            band.send(streamfunction)


def read_variable(path: Path, name: str, part: Index = (...,)) -> Array:
    with netcdf.read(path, KIND) as dataset:
        return dataset[name][part]


def write_frames(path: Path, settings: Mapping[str, Any], basin: Basin, frames: Frames) -> None:
    with netcdf.create(path, KIND, settings, basin) as dataset:
        netcdf.add_coordinate(dataset, "time", ETT * np.array(list(frames)), "time since the end of spin-up")
        stored = netcdf.add(dataset, "streamfunction", ("time", ...), "streamfunction")
        for index, read in enumerate(frames.values()):
            stored[index] = read()


def frames_in(paths: Iterable[Path]) -> Frames:
    return {
        round(time / ETT, 10): partial(read_variable, path, "streamfunction", (index,))
        for path in paths
        for index, time in enumerate(read_variable(path, "time").tolist())
    }


def frames_from(frames: Frames, first_ett: float, last_ett: float = 0.0) -> Frames:
    """The last that is not after `first_ett`, and those that follow it up to `last_ett`."""
    first = max(time for time in frames if time <= first_ett + _SAME_ETT)
    return {time: read for time, read in frames.items() if first <= time <= max(first, last_ett + _SAME_ETT)}


class Record:
    """The stored streamfunctions of some segments, read as they are asked for."""

    def __init__(self, segments: Iterable[Path]) -> None:
        self._places = {
            int(step): (path, index) for path in segments for index, step in enumerate(read_variable(path, "step"))
        }

    @cached_property
    def basin(self) -> Basin:
        """With the rule for coarse land that campaigns use."""
        return netcdf.read_basin(next(iter(self._places.values()))[0]).shrinking

    def steps(self, first: int, last: int, apart: int, including: Iterable[int]) -> list[int]:
        """Those stored from `first` to `last`, thinned to one in every `apart` steps."""
        thinned = {step // apart: step for step in sorted(self._places, reverse=True) if first <= step <= last}
        return sorted({*thinned.values(), *including})

    def frame(self, step: int) -> Array:
        path, index = self._places[step]
        with netcdf.read(path, KIND) as dataset:
            return dataset["streamfunction"][index]

    def vorticity(self, step: int) -> Array:
        """A corner field derived from the streamfunction, for a flow that was imported without its own."""
        return self.basin.in_cells(self.basin.state_of(self.frame(step)))

    def window(self, first: int, steps: int) -> Array:
        frames = []
        for path, places in groupby((self._places[first + k] for k in range(steps + 1)), itemgetter(0)):
            with netcdf.read(path, KIND) as dataset:
                frames += [dataset["streamfunction"][index] for _, index in places]
        return np.stack(frames)
