"""Where the water in a file's grid ends: its rectangle, the land within it, and whether each side is a wall, is open,
or joins the opposite one.

`samples` holds psi, or u and v, each `[sample, y, x]`. They are lined up with the cells (see `staggering`), with NaN
for land and for walls that a file lacks.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from saltflow.errors import InputError
from saltflow.geometry.coasts import SIDES
from saltflow.geometry.grid import Array

_STILL = 1e-12  # of the top speed
_FAINT = 1e-4  # a flow that is weaker than this beside still water has died away there, not met land
_BRISK, _PLAIN_SHORE = 0.05, 1000  # a flow of this share of the top speed that stops dead at so many points meets land
_ROUNDING = 1e-6  # of the top speed
_WIDEST_HALOS = 12
_BEYOND_UPWELLING = 0.25  # of the top speed
_UNCHECKED = 0.6  # the share of the flow towards an edge that is left at it, if nothing stops it there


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

    def crop(self, values: Array, kind: str = "centres", role: str = "") -> Array:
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
        rows, columns = (
            slice(int(whole.start + part.start), int(whole.start + part.stop))
            for whole, part in ((self.rows, rows), (self.columns, columns))
        )
        return replace(self, rows=rows, columns=columns)

    def corners(self) -> tuple[Array, Array]:
        """The rows and the columns, in the files' count."""
        return np.arange(self.rows.start, self.rows.stop + 1), np.arange(self.columns.start, self.columns.stop + 1)

    def ends_with(self, outer: "Window") -> Array:
        """Whether its south, north, west and east side are those of `outer`."""
        pairs = (self.rows, outer.rows), (self.columns, outer.columns)
        return np.ravel([(mine.start == theirs.start, mine.stop == theirs.stop) for mine, theirs in pairs])


def largest(values: Array, axis: tuple[int, ...] | int | None = None) -> Array:
    return np.asarray(np.abs(np.nan_to_num(values)).max(axis=axis, initial=0))


def velocities(kind: str, samples: Sequence[Array]) -> Sequence[Array]:
    if len(samples) == 2:
        return samples
    (psi,) = samples
    along_y, along_x = np.gradient(psi, axis=(1, 2)) if kind == "centres" else (np.diff(psi, axis=k) for k in (1, 2))
    return [-along_y, along_x]


def top_speed(kind: str, samples: Sequence[Array]) -> float:
    return max(float(largest(each)) for each in velocities(kind, samples))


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


def _ends_of(chosen: ArrayLike) -> tuple[int, int]:
    """The first that is chosen, and the one after the last."""
    places = np.flatnonzero(chosen)
    return (int(places[0]), int(places[-1]) + 1) if len(places) else (0, 0)


def _slips(across: Array, along: Array) -> bool:
    """From each line's top speeds: whether the first is land, and the second a wall along which the water slips."""
    if len(across) < 4 or across[0] or along[0]:
        return False
    return bool(across[1] < 0.05 * across[2] and along[1] > 0.5 * along[2])


def _span(kind: str, samples: Sequence[Array], axis: int, faint: float) -> tuple[int, int]:
    """The first cell of water along an axis, and the one after the last."""
    held = _ends_of(~np.isnan(samples[axis - 1 if kind == "faces" else 0]).all(axis=(0, 3 - axis)))
    if kind == "centres":
        activity = line_activity(samples, axis)
        first, last = _ends_of(activity > _STILL * activity.max())
        brisk = activity > faint * activity.max()
        return first if brisk[first] else held[0], last if brisk[last - 1] else held[1]
    across = np.concatenate(samples) if kind == "corners" else samples[2 - axis if kind == "faces" else 0]
    lines = np.moveaxis(across, axis, 0)
    first, last = _rim(kind, lines, faint), len(lines) - 1 - _rim(kind, lines[::-1], faint)
    if kind == "corners":
        normal, along = (largest(samples[each], (0, 3 - axis)) for each in (2 - axis, axis - 1))
        return first + _slips(normal[first:], along[first:]), last - _slips(normal[last::-1], along[last::-1])
    if kind == "faces":  # cells without the other component are land, even if water crosses their edge
        return max(first, held[0]), min(last, held[1])
    return first, last


def find_water(kind: str, samples: Sequence[Array], sea: Array, faint: float, where: object) -> list[slice]:
    """A wall is a line that nothing crosses."""
    spans = []
    for axis in (1, 2):
        (first, last), wet = _span(kind, samples, axis, max(faint, _FAINT)), _ends_of(sea.any(axis=2 - axis))
        first, last = max(first, wet[0]), min(last, wet[1])
        if last - first < 2:
            raise InputError(f"{where} has no basin of at least two cells each way; is source.level all land?")
        spans.append(slice(first, last))
    return spans


def _around_cells(kind: str, samples: Sequence[Array]) -> Array:
    """`[value, y cell, x cell]`: the velocities on each cell's edge."""
    if kind == "centres":
        return np.concatenate(samples)
    if kind == "corners":
        both = np.concatenate(samples)
        return np.concatenate([both[:, 1:, 1:], both[:, 1:, :-1], both[:, :-1, 1:], both[:, :-1, :-1]])
    u, v = velocities(kind, samples)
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
    activity = largest(around, 0)
    if kind == "centres" and len(samples) == 1:  # psi may be zero anywhere, but is level only on land
        activity = largest(np.concatenate(velocities(kind, [np.nan_to_num(around)])), 0)
    if kind == "streamfunction":  # walls of fill values leave a corner cell with one value, and no velocity
        activity[land] = activity.max()
        land[:: len(land) - 1, :: land.shape[1] - 1] = False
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


def _inwards(kind: str, samples: Sequence[Array]) -> list[tuple[Array, Array]]:
    """For each of SIDES: the flow in across the lines that follow it, and along them. Each is `[line, sample, :]`."""
    u, v = velocities(kind, samples)
    by_axis = [(np.moveaxis(v, 1, 0), np.moveaxis(u, 1, 0)), (np.moveaxis(u, 2, 0), np.moveaxis(v, 2, 0))]
    return [side for across, along in by_axis for side in ((across, along), (-across[::-1], along[::-1]))]


def _leak(kind: str, across: Array, along: Array, caution: float) -> float:
    """Through the edge at which the lines begin.

    Where the file has no values on the edge, both extrapolation and continuity must show a flow through it, by more
    than they could be wrong.
    """
    blank = np.isnan(across[0]).all() or (kind == "corners" and not largest(across[0]) and not largest(along[0]))
    if kind == "streamfunction" or (kind != "centres" and not blank):
        return float(largest(across[0]))
    if len(across) < 5:
        return 0.0
    if kind == "faces":
        (first, second), distance, shear, noise = across[1:3], 1.0, np.diff(along[0]), 0.0
    else:
        line, distance = (0, 0.5) if kind == "centres" else (1, 1.0)
        (first, second, third), shear = across[line : line + 3], np.gradient(along[line], axis=1)
        divergence = np.nan_to_num((third - first) / 2 + np.gradient(along[line + 1], axis=1))
        noise = 3 * float(np.sqrt(np.square(divergence).mean()))
    through = np.minimum(np.abs(first + distance * (first - second)), np.abs(first + distance * shear))
    doubt = caution * (np.abs(shear) + np.abs(second - first)) + noise
    return float(np.nan_to_num(through - doubt).max(initial=0))


def leaks(kind: str, samples: Sequence[Array]) -> Array:
    """The fastest flow through each of SIDES."""
    caution = 0.5 if len(samples) == 2 else 1.0  # psi obeys continuity anyway, so it has one test less
    return np.array([_leak(kind, across, along, caution) for across, along in _inwards(kind, samples)])


def unstored_leaks(fluxes: Sequence[Array], lacking: Array, speed: float) -> Array:
    """By side, through walls that a C-grid lacks, by continuity; upwelling looks the same, so it must stand out."""
    u, v = map(np.nan_to_num, fluxes)
    outflow = np.abs(np.diff(u, axis=1) + np.diff(v, axis=0))
    beside = np.zeros(outflow.shape, bool)
    beside[0], beside[-1] = lacking[:2]
    beside[:, 0] |= lacking[2]
    beside[:, -1] |= lacking[3]
    leak = outflow[beside].max(initial=0)
    if not leak > 5 * outflow[~beside].max(initial=0):
        through = leaks("faces", [each[None] for each in fluxes]) * lacking
        return np.where(through > _BEYOND_UPWELLING * speed, through, 0.0)
    # A corner's cell is beside two walls, so it tells neither.
    along = np.array([largest(outflow[side][1:-1]) for side in SIDES.values()])
    along = along * lacking if (along * lacking).any() else np.array(lacking, float)
    return np.asarray(along * leak / along.max())


def _norm(values: Array) -> float:
    return float(np.linalg.norm(np.nan_to_num(values)))


def _held(lines: Array) -> Array:
    """Without the blank ones."""
    return np.nan_to_num(lines[~np.isnan(lines).all(axis=(1, 2))])


def _runs_on(lines: Array) -> bool:
    """Whether the lines are as smooth from the last to the first as they are nearby."""
    for order in (1, 3):
        seam = np.diff(np.concatenate([lines[-order:], lines[:order]]), order, axis=0)
        nearby = np.diff(lines, order, axis=0)
        if max(map(_norm, seam)) > 1.5 * max(map(_norm, [*nearby[:4], *nearby[-4:]])) + 1e-6 * max(map(_norm, lines)):
            return False
    return True


def _period(kind: str, across: Array, along: Array) -> int:
    """In cells, if the last lines repeat the first, as in a halo, or run on into them; else 0."""
    both_edges = kind == "faces" and not np.isnan(across[[0, -1]]).all(axis=(1, 2)).any()
    across, along = _held(across), _held(along)
    rounding = 1e-5 * float(largest(across))
    if min(len(across), len(along)) < 6 or largest(across - across[0]) <= rounding:
        return 0
    for halo in range(min(_WIDEST_HALOS, len(across) // 2 - 1), 0, -1):
        if rounding < largest(across[:halo]) and largest(across[:halo] - across[-halo:]) <= rounding:
            return len(across) - halo if _runs_on(across[:-halo]) else 0
    # In a rough flow any two lines differ as much as neighbours do, and a smooth seam shows nothing.
    any_two = np.sqrt(2 / len(across)) * _norm(across - across.mean(axis=0))
    alike = _norm(across[0] - across[-1]) < 0.8 * min(any_two, _norm(across[[0, -1]]))
    return len(across) if not both_edges and alike and _runs_on(across) and _runs_on(along) else 0


def _joins_by_continuity(across: Array, along: Array) -> bool:
    """On a C-grid that lacks the first faces: whether those of the other end close the budget of the first cells."""
    if not np.isnan(across[0]).all() or np.isnan(across[-1]).all():
        return False
    across, along = np.nan_to_num(across), np.nan_to_num(along)
    inflow, spreading = across[1] - across[-1], np.diff(along[0])
    known, known_spreading = np.diff(across[1:], axis=0), np.diff(along[1:])
    aspect = -np.sum(known * known_spreading) / (np.square(known_spreading).sum() or 1)
    return _norm(inflow + aspect * spreading) < 0.2 * min(_norm(inflow), _norm(across[-1]))


def periods(kind: str, samples: Sequence[Array], tolerance: float) -> list[int]:
    """Along y and x, in cells; 0 where the flow is not periodic."""
    leaking, sides, found = leaks(kind, samples) > tolerance * top_speed(kind, samples), _inwards(kind, samples), []
    for first, last, leaks_out in zip(sides[::2], sides[1::2], leaking[::2] | leaking[1::2], strict=True):
        joins = kind == "faces" and (_joins_by_continuity(*first) or _joins_by_continuity(*last))
        found.append((_period(kind, *first) or (len(first[1]) if joins else 0)) if leaks_out else 0)
    return found


def stored_columns(kind: str, samples: Sequence[Array]) -> int:
    """The period, if the files are taken to have no halo but for a last line that repeats the first."""
    across = _held(np.moveaxis(velocities(kind, samples)[0], 2, 0))
    return len(across) - bool(largest(across[0] - across[-1]) <= _ROUNDING * largest(across))


def _passing(kind: str, lines: Array, speed: float) -> Array | bool:
    """Where the flow does not die out at the edge: for each cell along it, if the files have values there."""
    if kind != "centres" and not np.isnan(lines[0]).all():
        moving = largest(lines[0], 0) > _ROUNDING * speed
        return moving[1:] | moving[:-1] if kind == "corners" else moving
    if len(lines) < 3:
        return False
    (first, second), distance = (lines[:2], 0.5) if kind == "centres" else (lines[1:3], 1.0)
    return _norm(first + distance * (first - second)) > _UNCHECKED * _norm(first + 0 * second) + _ROUNDING * speed


def open_edges(
    kind: str, samples: Sequence[Array], wet: Array, tolerance: float, *, height: bool, framed: Array, cut: Array
) -> dict[str, Array]:
    """A flag for each cell of the open sides. A C-grid's `samples` are fluxes.

    Beyond a side that is `framed` the files hold land; beyond one that is `cut`, more sea.
    """
    speed, through = top_speed(kind, samples), leaks(kind, samples)
    inwards = [across for across, _ in _inwards(kind, samples)]
    if kind == "faces":
        lacking = np.array([np.isnan(lines[0]).all() for lines in inwards])
        by_sample = [unstored_leaks(each, lacking, speed) for each in zip(*samples, strict=True)]
        through = np.where(lacking, np.max(by_sample, axis=0), through)
    # Flow towards the tip of a bay looks like a leak. Flow through a long, straight edge is one.
    straight = np.array([wet[rim].mean() > 0.5 and (wet.all() or not height) for rim in SIDES.values()])
    clear = cut | ((through > tolerance * speed) & (~framed | straight))
    regional = clear.any() or (kind == "centres" and not wet.all())
    found = {}
    for number, (side, rim) in enumerate(SIDES.items()):
        passing = _passing(kind, inwards[number], speed)
        if clear[number]:
            found[side] = wet[rim] & (passing if np.any(passing) else True)
        elif regional and not framed[number]:
            found[side] = wet[rim] & passing
    return {side: flags for side, flags in found.items() if flags.any()}


def in_words(sides: Sequence[str]) -> str:
    *others, last = sides
    return f"{', '.join(others)} and {last}" if others else last
