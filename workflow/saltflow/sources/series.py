"""A series of streamfunction or velocity from another model, in saltflow's units: a unit width, and 2.5 to an ett."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from saltflow.errors import InputError, at, duration, moment
from saltflow.geometry import grid
from saltflow.geometry.grid import Array
from saltflow.model.physics import ETT
from saltflow.sources.options import SourceOptions
from saltflow.sources.reader import Reader, open_source, reader_of
from saltflow.sources.regions.nearest import Frame
from saltflow.sources.storage.frames import Frames

_SAME_TIME = 1e-9  # in time units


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
