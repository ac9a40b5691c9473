"""Finds the rectangle of water inside a file's grid, and refuses land within it.

Arrays here are lined up with the cells (see `staggering`), with NaN for land and for walls that a file lacks.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from saltflow.errors import InputError
from saltflow.model.grid import Array

_STILL = 1e-12  # of the top speed
_FAINT = 1e-4  # a flow that is weaker than this beside still water has died away there, not met land


@dataclass(frozen=True)
class Basin:
    """The wet cells."""

    rows: slice
    columns: slice

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.stop - self.rows.start, self.columns.stop - self.columns.start

    def crop(self, values: Array, kind: str, role: str) -> Array:
        more_rows, more_columns = (role == "v", role == "u") if kind == "faces" else (True, True)
        return values[
            ..., self.rows.start : self.rows.stop + more_rows, self.columns.start : self.columns.stop + more_columns
        ]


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


def find_basin(kind: str, samples: Sequence[Array], sea: Array | None, faint: float, where: str) -> Basin:
    """`samples` holds psi, or u and v, each `[sample, y, x]`. A wall is a line that nothing crosses."""
    spans = []
    for axis in (1, 2):
        across = np.concatenate(samples) if kind == "corners" else samples[2 - axis if kind == "faces" else 0]
        lines = np.moveaxis(across, axis, 0)
        first, last = (
            _rim(kind, lines, max(faint, _FAINT)),
            len(lines) - 1 - _rim(kind, lines[::-1], max(faint, _FAINT)),
        )
        if sea is not None and len(wet := np.flatnonzero(sea.any(axis=2 - axis))):
            first, last = max(first, int(wet[0])), min(last, int(wet[-1]) + 1)
        if last - first < 2 or (sea is not None and not sea.any()):
            raise InputError(f"{where} has no basin of at least two cells each way; is source.level all land?")
        spans.append(slice(first, last))
    return Basin(*spans)


def _around_cells(kind: str, samples: Sequence[Array]) -> Array:
    """`[value, y cell, x cell]`: the velocities on each cell's edge."""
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


def refuse_land(kind: str, samples: Sequence[Array], sea: Array | None, faint: float, where: str) -> None:
    """All arrays are cropped to the basin."""
    from scipy import ndimage

    around = _around_cells(kind, samples)
    land = np.asarray(np.isnan(around).all(axis=0))
    if kind == "streamfunction":  # walls of fill values leave a corner cell with one value, and no velocity
        land[:: len(land) - 1, :: land.shape[1] - 1] = False
    activity = largest(around, 0)
    if kind == "streamfunction":
        activity[np.isnan(around).all(axis=0)] = activity.max()
    land |= _still_land(activity, max(faint, _FAINT))
    if sea is not None:
        land |= ~sea
    if not land.any():
        return
    islands = land & ndimage.binary_fill_holes(~land)
    found = islands if islands.any() else land
    row, column = np.argwhere(found)[0]
    place = f"{found.sum()} cell(s), from column {column} and row {row} of the basin"
    if islands.any():
        raise InputError(f"{where} has an island ({place}); saltflow needs a rectangle of open water")
    raise InputError(
        f"the basin in {where} is not a rectangle: land, an island on its coast or a missing tile takes {place}; "
        "saltflow needs a rectangle of open water"
    )
