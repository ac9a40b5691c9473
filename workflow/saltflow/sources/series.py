"""What a campaign keeps of a source: an index of its frames and its own points; and the series that it reads by them.

A series is in saltflow's units: a unit width, and 2.5 to an ett.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from saltflow.errors import InputError, at, duration, moment
from saltflow.geometry import grid
from saltflow.geometry.grid import Array
from saltflow.model.physics import ETT
from saltflow.sources.layout.geometry import own_pairs
from saltflow.sources.options import SourceOptions
from saltflow.sources.reader import Reader, open_source, reader_of
from saltflow.sources.regions.chart import Chart
from saltflow.sources.regions.nearest import Frame
from saltflow.sources.storage.frames import Frames
from saltflow.sources.storage.tiles import Tile, joined_positions

_SAME_TIME = 1e-9  # in time units
_KEPT_ATTRIBUTES = ("units", "long_name", "axis", "c_grid_axis_shift")


@dataclass(frozen=True)
class Points:
    """All that putting a field back on a source's own points takes, so that its files need not be kept."""

    facts: dict[str, Any]  # plain data, for JSON
    arrays: dict[str, Array]
    coordinates: dict[Hashable, xr.Variable]


def _copied(original: xr.DataArray, dimensions: Sequence[Hashable], values: Array) -> xr.Variable:
    kept = {key: original.attrs[key] for key in _KEPT_ATTRIBUTES if key in original.attrs}
    return xr.Variable(dimensions, values, {"long_name": str(original.name)} | kept)


def _coordinates(some: Sequence[Tile], role: str, taken: dict[Hashable, xr.Variable]) -> None:
    plane = some[0].plane
    for axis, dimension in zip("yx", plane, strict=True):
        if (own := getattr(some[0], axis)) is not None:
            values = np.unique(np.concatenate([getattr(each, axis).values for each in some]))
            if len(values) == len(joined_positions(some, axis)):
                taken[own.name] = _copied(own, [dimension], values)
    for pair in own_pairs(some[0]) if len(some) == 1 else ():
        for each in pair:
            # NEMO gives the maps of u's points and of v's the same names.
            name = f"{each.name}_{role}" if each.name in taken else each.name
            taken[name] = _copied(each, plane, each.values)


def _arrays(flow: Reader) -> dict[str, Array]:
    shape, arrays = flow.geometry, {} if flow.lattice.angle is None else {"angle": flow.lattice.angle}
    if isinstance(flow.chart, Chart):
        corners = flow.chart.points - shape.corner
        arrays |= {"u_lengths": flow.chart.lengths[0], "v_lengths": flow.chart.lengths[1]}
        return arrays | {"places": np.stack([corners.imag / shape.height, corners.real / shape.width])}
    if shape.maps:
        arrays["degrees"] = np.stack(shape.maps)
    u_faces, v_faces = flow.chart.faces
    return arrays | {"u_faces": np.atleast_2d(u_faces), "v_faces": np.atleast_2d(v_faces)}


def points_of(flow: Reader) -> Points:
    coordinates: dict[Hashable, xr.Variable] = {}
    dimensions, window = {}, flow.wet_cells
    with flow.open_files:
        tiles = flow.tiles(flow.sampled[0])
        for role in "uv":
            some = tiles.get(role) or tiles["streamfunction"]
            dimensions[role] = list(map(str, some[0].plane))
            if role == "u" or flow.staggering.kind == "faces":
                _coordinates(some, role, coordinates)
    facts = {
        "kind": flow.staggering.kind,
        "padding": np.array(flow.staggering.padding).tolist(),
        "cells_in_file": list(flow.cells_in_file),
        "window": [[span.start, span.stop] for span in (window.rows, window.columns)],
        "outline": flow.traced_outline,
        "dimensions": dimensions,
        "width": flow.geometry.width,
        "height": flow.geometry.height,
        "time_unit": flow.options.ett_seconds / ETT,
        "sign": -1 if flow.options.flip_sign and "u" in flow.components else 1,
        "has_units": flow.has_units,
    }
    return Points(facts, _arrays(flow), coordinates | (flow.stack.coordinates if flow.options.layers else {}))


@dataclass(frozen=True)
class Index:
    """Where each frame lies, in order of time. Frames in several files have a column for each."""

    paths: list[str]
    times: Array  # in time units since the start of the record
    files: Array
    positions: Array
    outline: dict[str, Any] | None = None  # of the water, unless it is a closed rectangle


def _rounding(times: Array, time: float) -> float:
    """How far times that were stored in single precision may miss."""
    return max(_SAME_TIME, 2e-7 * (time - times[0]))


def _check_cover(times: Array, time: float, options: SourceOptions) -> None:
    if time > times[-1] + _rounding(times, time):
        cover = duration(times[-1] / ETT, plain=f"{{}} ett of {options.ett_seconds:g} s")
        raise InputError(
            f"source.files cover {cover}, but the record needs {duration(time / ETT, plain='{}')}; lower "
            "fine.record_ett, or correct source.ett_seconds"
        )


def index_of(flow: Reader, cells: int, record_ett: float) -> Index:
    frames, options, (rows, columns) = flow.frames, flow.options, flow.model_basin.wet_cells.shape
    if columns != cells:
        raise InputError(
            f"the basin in {frames.path_of(0)} has {columns} by {rows} cells, but fine.cells is "
            f"{cells}; set fine.cells to {columns}, or leave it out"
        )
    times = ETT * ((frames.seconds - frames.seconds[0]) / options.ett_seconds - options.skip_ett)
    _check_cover(times, record_ett * ETT, options)
    pieces = 0 if frames.files.shape[1] == 1 else slice(None)
    paths = [str(path) for path in frames.paths]
    return Index(paths, times, frames.files[:, pieces], frames.positions[:, pieces], flow.traced_outline)


def build_index(paths: Sequence[Path], source: Mapping[str, Any], cells: int, record_ett: float) -> Index:
    return index_of(open_source(paths, source), cells, record_ett)


class Series:
    """Reads a frame or two at a time. Inside `with series.flow.open_files`, files stay open between frames."""

    def __init__(self, index: Index, source: Mapping[str, Any]) -> None:
        self._index, self._options = index, SourceOptions.of(source)
        self.dropped = 0.0  # the largest divergent share of any frame read so far
        self.frame = lru_cache(maxsize=2)(self._read_frame)

    @cached_property
    def flow(self) -> Reader:
        index = self._index
        files, positions = (np.reshape(each, (len(index.times), -1)) for each in (index.files, index.positions))
        seconds = np.asarray(index.times) / ETT * self._options.ett_seconds
        frames = Frames([Path(path) for path in index.paths], seconds, files, positions)
        return reader_of(frames, self._options, index.outline)

    def _read_frame(self, frame: int) -> Frame:
        flow = self.flow
        where = f"{flow.frames.path_of(frame)} {at(self._index.times[frame] / ETT)}"
        found = flow.read(frame, self._options.ett_seconds / ETT, where)
        psi = flow.in_the_model(found.streamfunction)
        self.dropped = max(self.dropped, found.dropped)
        return Frame(psi, found.speed, found.dropped)

    def neighbours(self, until: float, most: int) -> Iterator[tuple[Array, Array, float]]:
        """Up to `most` pairs of consecutive frames from [0, until], spread over it, each with the time between."""
        times = self._index.times
        (inside,) = np.nonzero((times[:-1] >= -_SAME_TIME) & (times[1:] <= until + _rounding(times, until)))
        if not len(inside):
            raise InputError("the calibration period holds fewer than two frames to fit from; give the physics' values")
        gaps = np.diff(times)
        close = inside[gaps[inside] <= 1.5 * np.median(gaps[inside])]
        for frame in close[np.unique(np.linspace(0, len(close) - 1, most).astype(int))]:
            yield self.frame(int(frame)).streamfunction, self.frame(int(frame) + 1).streamfunction, float(gaps[frame])

    def streamfunction(self, time: float) -> Array:
        """The flow at any time in the record, linear between frames."""
        times = self._index.times
        _check_cover(times, time, self._options)
        after = min(int(np.searchsorted(times, time - _SAME_TIME)), len(times) - 1)
        gap = times[after] - times[max(after - 1, 0)]
        for nearest in (after, max(after - 1, 0)):
            if abs(times[nearest] - time) <= _rounding(times, time):
                return self.frame(nearest).streamfunction
        before = self.frame(after - 1)
        earlier, later = before.streamfunction, self.frame(after).streamfunction
        crossed, most = before.speed * gap * grid.cells_of(later), self._options.max_cells_per_frame
        if crossed > most:
            seconds = gap / ETT * self._options.ett_seconds
            raise InputError(
                f"source.files are sampled too coarsely for trajectories: near {moment(time / ETT)} the frames are "
                f"{seconds:.4g} s apart, in which the flow crosses {crossed:.1f} cells (source.max_cells_per_frame is "
                f"{most:g}); save a frame at least every {seconds * most / crossed:.3g} s, or raise that key"
            )
        return later + (times[after] - time) / gap * (earlier - later)
