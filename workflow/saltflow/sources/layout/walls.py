"""Finds the rectangle of water inside a file's grid, and the land within it.

Arrays here are lined up with the cells (see `staggering`), with NaN for land and for walls that a file lacks.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from saltflow.errors import InputError
from saltflow.geometry.grid import Array

_STILL = 1e-12  # of the top speed
_FAINT = 1e-4  # a flow that is weaker than this beside still water has died away there, not met land
_BRISK, _PLAIN_SHORE = 0.05, 1000  # a flow of this share of the top speed that stops dead at so many points meets land


def more_points(kind: str, role: str) -> tuple[bool, bool]:
    """Whether a variable has one more row, and one more column, than there are cells."""
    return (role == "v", role == "u") if kind == "faces" else (kind != "centres", kind != "centres")


@dataclass(frozen=True)
class Window:
    """The rectangle of a file's cells that holds the water. Columns may run past the last, and on from the first."""

    rows: slice
    columns: slice
    period: int = 0  # the columns after which the files repeat
    halo: int = 0  # the columns before the first whole period
    lacks_west: bool = False  # whether the files lack the first cell's western edge

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.stop - self.rows.start, self.columns.stop - self.columns.start

    def crop(self, values: Array, kind: str, role: str) -> Array:
        more_rows, on_edges = more_points(kind, role)
        values = values[..., self.rows.start : self.rows.stop + more_rows, :]
        if not self.period:
            return values[..., self.columns.start : self.columns.stop + on_edges]
        columns = self.halo + (np.arange(self.columns.start, self.columns.stop + on_edges) - self.halo) % self.period
        if on_edges and self.lacks_west:
            columns[columns == 0] = self.period
        return values[..., columns]

    def within(self, rows: slice, columns: slice) -> "Window":
        """A part, counted from this one's corner."""
        south, west = self.rows.start, self.columns.start
        return replace(
            self,
            rows=slice(int(south + rows.start), int(south + rows.stop)),
            columns=slice(int(west + columns.start), int(west + columns.stop)),
        )

    def corners(self) -> tuple[Array, Array]:
        """The rows and the columns, in the files' count."""
        return np.arange(self.rows.start, self.rows.stop + 1), np.arange(self.columns.start, self.columns.stop + 1)

    def ends_with(self, outer: "Window") -> Array:
        """Whether its south, north, west and east side are those of `outer`."""
        pairs = (self.rows, outer.rows), (self.columns, outer.columns)
        return np.ravel([(mine.start == theirs.start, mine.stop == theirs.stop) for mine, theirs in pairs])


def largest(values: Array, axis: tuple[int, ...] | int | None = None) -> Array:
    return np.asarray(np.abs(np.nan_to_num(values)).max(axis=axis, initial=0))


def is_level(line: Array, lines: Array) -> bool:
    """Whether a streamfunction is constant along a line, `[sample, along it]`, as on a wall."""
    return bool(largest(np.diff(line)) <= _FAINT * largest(np.diff(lines, axis=0)))


def _rim(kind: str, lines: Array, faint: float) -> int:
    """How many lines of cells lie before the first wall. `lines` is `[line, ...]`: psi, or the velocity across."""
    empty = int(np.argmin(np.isnan(lines).all(axis=(1, 2))))
    if kind == "streamfunction":
        steps = largest(np.diff(lines[empty:], axis=0), (1, 2))
        still = int(np.argmax(steps > _STILL * steps.max(initial=0))) if len(steps) else 0
        if still and steps[still] > faint * steps.max():
            return empty + still
        return empty if not empty or is_level(lines[empty], lines) else empty - 1
    speeds = largest(lines, (1, 2))
    first = int(np.argmax(speeds > _STILL * speeds.max()))
    if speeds[first] > faint * speeds.max():
        return max(first - 1, 0)
    return empty if not speeds[empty] else max(empty - 1, 0)


def line_activity(samples: Sequence[Array], axis: int) -> Array:
    """For each line along an axis of `[sample, y, x]`: the top speed on it, or the largest step of psi along it."""
    values = np.diff(samples[0], axis=3 - axis) if len(samples) == 1 else np.concatenate(samples)
    return largest(values, (0, 3 - axis))


def _holding_values(values: Array, axis: int) -> tuple[int, int]:
    held = np.flatnonzero(~np.isnan(values).all(axis=(0, 3 - axis)))
    return (int(held[0]), int(held[-1]) + 1) if len(held) else (0, 0)


def _slips(across: Array, along: Array) -> bool:
    """From each line's top speeds: whether the first is land, and the second a wall along which the water slips."""
    if len(across) < 4 or across[0] or along[0]:
        return False
    return bool(across[1] < 0.05 * across[2] and along[1] > 0.5 * along[2])


def _span(kind: str, samples: Sequence[Array], axis: int, faint: float) -> tuple[int, int]:
    """The first cell of water along an axis, and the one after the last."""
    if kind == "centres":
        activity, (first, last) = line_activity(samples, axis), _holding_values(samples[0], axis)
        if len(moving := np.flatnonzero(activity > _STILL * activity.max())):
            first = int(moving[0]) if activity[moving[0]] > faint * activity.max() else first
            last = int(moving[-1]) + 1 if activity[moving[-1]] > faint * activity.max() else last
        return first, last
    across = np.concatenate(samples) if kind == "corners" else samples[2 - axis if kind == "faces" else 0]
    lines = np.moveaxis(across, axis, 0)
    first, last = _rim(kind, lines, faint), len(lines) - 1 - _rim(kind, lines[::-1], faint)
    if kind == "corners":
        normal, along = (largest(samples[each], (0, 3 - axis)) for each in (2 - axis, axis - 1))
        return first + _slips(normal[first:], along[first:]), last - _slips(normal[last::-1], along[last::-1])
    if kind == "faces":  # cells without the other component are land, even if water crosses their edge
        held = _holding_values(samples[axis - 1], axis)
        return max(first, held[0]), min(last, held[1])
    return first, last


def find_water(kind: str, samples: Sequence[Array], sea: Array, faint: float, where: str) -> Window:
    """`samples` holds psi, or u and v, each `[sample, y, x]`. A wall is a line that nothing crosses."""
    spans = []
    for axis in (1, 2):
        first, last = _span(kind, samples, axis, max(faint, _FAINT))
        if len(wet := np.flatnonzero(sea.any(axis=2 - axis))):
            first, last = max(first, int(wet[0])), min(last, int(wet[-1]) + 1)
        if last - first < 2 or not sea.any():
            raise InputError(f"{where} has no basin of at least two cells each way; is source.level all land?")
        spans.append(slice(first, last))
    return Window(rows=spans[0], columns=spans[1])


def _around_cells(kind: str, samples: Sequence[Array]) -> Array:
    """`[value, y cell, x cell]`: the velocities on each cell's edge."""
    if kind == "centres":
        return np.concatenate(samples)
    if kind == "corners":
        both = np.concatenate(samples)
        return np.concatenate([both[:, 1:, 1:], both[:, 1:, :-1], both[:, :-1, 1:], both[:, :-1, :-1]])
    u, v = samples if kind == "faces" else (np.diff(samples[0], axis=1), np.diff(samples[0], axis=2))
    return np.concatenate([u[:, :, 1:], u[:, :, :-1], v[:, 1:], v[:, :-1]])


def _still_land(activity: Array, faint: float) -> Array:
    """Cells in which nothing ever moves, though the flow runs right up to them."""
    from scipy import ndimage

    patches, count = ndimage.label(activity <= _STILL * activity.max())
    land, padded = np.zeros(activity.shape, bool), np.pad(activity, 1)
    beside = ndimage.maximum(ndimage.maximum_filter(activity, 3), patches, range(1, count + 1))
    for number, (box, speed) in enumerate(zip(ndimage.find_objects(patches), np.atleast_1d(beside), strict=False), 1):
        around = padded[box[0].start : box[0].stop + 2, box[1].start : box[1].stop + 2]
        eye_of_a_gyre = around.shape == (3, 3) and np.allclose(around, around[::-1, ::-1], rtol=1e-2, atol=0)
        if speed > faint * activity.max() and not eye_of_a_gyre:
            land[box] |= patches[box] == number
    return land


def find_land(kind: str, samples: Sequence[Array], faint: float) -> Array:
    """Which cells are land. All arrays are cropped to the wet cells' rectangle."""
    around = _around_cells(kind, samples)
    land = np.asarray(np.isnan(around).all(axis=0))
    if kind == "streamfunction":  # walls of fill values leave a corner cell with one value, and no velocity
        land[:: len(land) - 1, :: land.shape[1] - 1] = False
    activity = largest(around, 0)
    if kind == "centres" and len(samples) == 1:  # psi may be zero anywhere, but is level only on land
        activity = largest(np.concatenate(np.gradient(np.nan_to_num(around), axis=(1, 2))), 0)
    if kind == "streamfunction":
        activity[np.isnan(around).all(axis=0)] = activity.max()
    return np.asarray(land | _still_land(activity, max(faint, _FAINT)))


def cells_round_land(fields: Sequence[Array]) -> int:
    """A glance at one frame, as the files hold it: the size of the water's rectangle if it plainly has land, or 0."""
    if len(fields) == 1:
        fields = [np.diff(fields[0], axis=axis) for axis in (0, 1)]
    rows, columns = np.min([each.shape for each in fields], axis=0)
    speed = np.nan_to_num(np.fmax(*(np.abs(each[:rows, :columns], dtype="f4") for each in fields)), copy=False)
    if not speed.any():
        return 0
    y, x = (np.flatnonzero(speed.any(axis=axis)) for axis in (1, 0))
    inside = speed[y[0] + 2 : y[-1] - 1, x[0] + 2 : x[-1] - 1]
    shore = (inside[:, 1:] == 0) & (inside[:, :-1] > _BRISK * speed.max())
    return inside.size if np.count_nonzero(shore) > _PLAIN_SHORE else 0


def describe_land(land: Array) -> str:
    row, column = np.argwhere(land)[0]
    return f"land or a missing tile takes {land.sum()} cell(s), from column {column} and row {row} of the basin"
