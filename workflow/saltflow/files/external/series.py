"""A series of streamfunction or velocity from another model, in saltflow's units: a unit box, and 2.5 to an ett."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from saltflow.errors import InputError
from saltflow.files.external import axes, units
from saltflow.model import elliptic, grid
from saltflow.model.grid import Array
from saltflow.model.physics import ETT

_USUAL_NAMES = {
    "streamfunction": ("streamfunction", "stream_function", "psi", "sf", "atmosphere_horizontal_streamfunction"),
    "u": ("u", "ux", "uo", "uvel", "u_velocity", "x_wind", "sea_water_x_velocity", "eastward_sea_water_velocity"),
    "v": ("v", "uy", "vo", "vvel", "v_velocity", "y_wind", "sea_water_y_velocity", "northward_sea_water_velocity"),
}
_SAME_TIME = 1e-9  # in time units


@dataclass(frozen=True)
class Index:
    """Where each frame lies, in order of time."""

    paths: list[str]
    times: Array  # in time units since the start of the record
    files: Array
    positions: Array


@dataclass(frozen=True)
class _Contents:
    fields: list[xr.DataArray]  # the streamfunction, or u and v; each [time, y, x] and unread
    time: xr.DataArray
    side: float


def _flow_variables(dataset: xr.Dataset, source: Mapping[str, Any], path: Path) -> list[xr.DataArray]:
    given = {role: source[role] for role in _USUAL_NAMES if source[role]}
    found = {role: axes.find_variable(dataset, names) for role, names in _USUAL_NAMES.items()}
    names = given or {role: found[role] for role in (["streamfunction"] if found["streamfunction"] else ["u", "v"])}
    if not all(names.values()):
        raise InputError(
            f"cannot tell which variable of {path} is the flow; set source.streamfunction, or source.u and source.v, "
            f"from: {', '.join(map(str, dataset.data_vars))}"
        )
    fields = [axes.named_variable(dataset, name, path, f"source.{role}") for role, name in names.items()]
    if set(fields[0].dims) != set(fields[-1].dims):
        raise InputError(f"u and v in {path} are on different grids; interpolate both to the cells' corners")
    return fields


@contextmanager
def _contents(path: Path, source: Mapping[str, Any]) -> Iterator[_Contents]:
    with axes.open_file(path) as dataset:
        fields = _flow_variables(dataset, source, path)
        x, y, time = (
            axes.find_axis(dataset, fields[0], axis, source[axis], path, "source") for axis in ("x", "y", "time")
        )
        squares = [axes.on_square(field, x, y, path, *map(str, time.dims)) for field in fields]
        side = squares[0][1] * units.factor(x, "length", ignore=source["ignore_units"])
        yield _Contents([field for field, _ in squares], time, side)


def _rounding(times: Array, time: float) -> float:
    """How far times that were stored in single precision may miss."""
    return max(_SAME_TIME, 2e-7 * (time - times[0]))


def _check_cover(times: Array, time: float, source: Mapping[str, Any]) -> None:
    if time > times[-1] + _rounding(times, time):
        raise InputError(
            f"source.files cover {times[-1] / ETT:.6g} ett of {source['ett_seconds']:g} s, but the record needs "
            f"{time / ETT:.6g}; lower fine.record_ett, or correct source.ett_seconds"
        )


def build_index(paths: Sequence[Path], source: Mapping[str, Any], cells: int, record_ett: float) -> Index:
    """Check what can be checked without reading the flow. A time that appears twice is taken once."""
    clock, frames, sides = units.Clock(ignore_units=source["ignore_units"]), [], []
    for number, path in enumerate(paths):
        with _contents(path, source) as contents:
            rows, columns = contents.fields[0].shape[-2:]
            if (rows, columns) != (cells + 1, cells + 1):
                fix = f"set fine.cells to {rows - 1}" if rows == columns else "interpolate to equal numbers"
                raise InputError(
                    f"{path} has {columns} by {rows} points, walls included, but fine.cells is {cells}; {fix}"
                )
            sides.append(contents.side)
            if abs(sides[-1] - sides[0]) > 1e-3 * sides[0]:
                raise InputError(f"the box in {path} has side {sides[-1]:g}, but that in {paths[0]} has {sides[0]:g}")
            frames += [(seconds, number, position) for position, seconds in enumerate(clock.seconds(contents.time))]
    if not frames:
        raise InputError(f"{paths[0]} holds no times")
    seconds, files, positions = np.array(sorted(frames)).T
    times = ETT * ((seconds - seconds[0]) / source["ett_seconds"] - source["skip_ett"])
    _check_cover(times, record_ett * ETT, source)
    fresh = np.diff(times, prepend=-np.inf) > _SAME_TIME
    return Index([str(path) for path in paths], times[fresh], files[fresh].astype(int), positions[fresh].astype(int))


class Series:
    """Reads a frame or two at a time."""

    def __init__(self, index: Index, source: Mapping[str, Any]) -> None:
        self._index, self._source = index, source
        self._frame = lru_cache(maxsize=2)(self._read_frame)

    def _read_frame(self, frame: int) -> tuple[Array, float]:
        """A streamfunction and its top speed."""
        source, path = self._source, Path(self._index.paths[self._index.files[frame]])
        where = f"{path} at {self._index.times[frame] / ETT:.6g} ett"
        with _contents(path, source) as contents:
            quantity, lengths = ("streamfunction", 2) if len(contents.fields) == 1 else ("velocity", 1)
            scale = source["ett_seconds"] / ETT / contents.side**lengths * (-1 if source["flip_sign"] else 1)
            values = [
                axes.complete_values(field[self._index.positions[frame]] if field.ndim == 3 else field, where)
                * (scale * units.factor(field, quantity, ignore=source["ignore_units"]))
                for field in contents.fields
            ]
        if quantity == "velocity":
            u, v = values
            psi, leak = (
                elliptic.nearest_streamfunction(np.stack(values)),
                max(abs(u[:, [0, -1]]).max(), abs(v[[0, -1]]).max()),
            )
            speed = np.hypot(u, v).max()
        else:
            walls = np.concatenate([values[0][[0, -1]], values[0][:, [0, -1]].T])
            psi, leak = values[0] - np.median(walls), np.ptp(walls) * grid.cells_of(walls)
            speed = np.hypot(*grid.vertex_velocity(psi)).max()
        if leak > source["wall_tolerance"] * speed:
            raise InputError(
                f"the flow in {where} goes through the walls ({leak / speed:.2g} of its top speed, and "
                f"source.wall_tolerance is {source['wall_tolerance']:g}); the box must be closed, with the "
                "outermost points on its walls"
            )
        return grid.zero_on_walls(psi), float(speed)

    def streamfunction(self, time: float) -> Array:
        """The flow at any time in the record, linear between frames."""
        times = self._index.times
        _check_cover(times, time, self._source)
        after = min(int(np.searchsorted(times, time - _SAME_TIME)), len(times) - 1)
        gap = times[after] - times[max(after - 1, 0)]
        for nearest in (after, max(after - 1, 0)):
            if abs(times[nearest] - time) <= _rounding(times, time):
                return self._frame(nearest)[0]
        (earlier, speed), (later, _) = self._frame(after - 1), self._frame(after)
        crossed, most = speed * gap * grid.cells_of(later), self._source["max_cells_per_frame"]
        if crossed > most:
            seconds = gap / ETT * self._source["ett_seconds"]
            raise InputError(
                f"source.files are sampled too coarsely for trajectories: near {time / ETT:.6g} ett the frames are "
                f"{seconds:.4g} s apart, in which the flow crosses {crossed:.1f} cells (source.max_cells_per_frame is "
                f"{most:g}); save a frame at least every {seconds * most / crossed:.3g} s"
            )
        return later + (times[after] - time) / gap * (earlier - later)
