"""Whether each side of the water is a wall, is open, or joins the opposite one.

`fields` and `samples` are cropped to the wet cells, each `[sample, y, x]`: psi over the cells' width, or u and v.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from saltflow.geometry.grid import Array
from saltflow.sources.layout.walls import largest

SIDES = ("south", "north", "west", "east")
_WIDEST_HALOS = 12
_BEYOND_UPWELLING = 0.25  # of the top speed
_STILL = 1e-6  # of the top speed
_UNCHECKED = 0.6  # the share of the flow towards an edge that is left at it, if nothing stops it there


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
        through = by_side("faces", [each[None] for each in fluxes]) * lacking
        return np.where(through > _BEYOND_UPWELLING * speed, through, 0.0)
    # A corner's cell is beside two walls, so it tells neither.
    along = np.array([largest(line[1:-1]) for line in (outflow[0], outflow[-1], outflow[:, 0], outflow[:, -1])])
    along = along * lacking if (along * lacking).any() else np.array(lacking, float)
    return np.asarray(along * leak / along.max())


def along_the_ring(psi: Array) -> Array:
    """By side, for psi on corners: its range around all the walls, shared out by its range along each."""
    sides = [line[~np.isnan(line)] for line in (psi[0], psi[-1], psi[:, 0], psi[:, -1])]
    along = np.array([np.ptp(line) if len(line) else 0.0 for line in sides])
    if not len(ring := np.concatenate(sides)):
        return along
    if not along.any():  # level walls that differ: the flow passes through those that have no values
        along = np.array([not len(line) for line in sides], float) + 1e-9
    return np.asarray(along * np.ptp(ring) / along.max())


def velocities(kind: str, fields: Sequence[Array]) -> Sequence[Array]:
    if len(fields) == 2:
        return fields
    along_y, along_x = (
        np.gradient(fields[0], axis=k) if kind == "centres" else np.diff(fields[0], axis=k) for k in (1, 2)
    )
    return [-along_y, along_x]


def lines_of(kind: str, fields: Sequence[Array]) -> dict[str, tuple[Array, Array]]:
    """By axis: the flow across the lines that follow each other on it, and along them. Each is `[line, sample, :]`."""
    u, v = velocities(kind, fields)
    return {"y": (np.moveaxis(v, 1, 0), np.moveaxis(u, 1, 0)), "x": (np.moveaxis(u, 2, 0), np.moveaxis(v, 2, 0))}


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


def by_side(kind: str, fields: Sequence[Array]) -> Array:
    """The fastest flow through each of SIDES."""
    found, caution = [], 0.5 if len(fields) == 2 else 1.0  # psi obeys continuity anyway, so it has one test less
    for across, along in lines_of(kind, fields).values():
        found += [_leak(kind, across, along, caution), _leak(kind, -across[::-1], along[::-1], caution)]
    return np.array(found)


def shares_by_side(kind: str, fields: Sequence[Array]) -> Array:
    """The same, over the top speed."""
    return by_side(kind, fields) / (max(float(largest(each)) for each in velocities(kind, fields)) or 1.0)


def _sizes(lines: Array) -> Array:
    return np.asarray(np.sqrt(np.square(lines).sum(axis=(1, 2))))


def _runs_on(lines: Array) -> bool:
    """Whether the lines are as smooth from the last to the first as they are nearby."""
    for order in (1, 3):
        seam = _sizes(np.diff(np.concatenate([lines[-order:], lines[:order]]), order, axis=0))
        nearby = _sizes(np.diff(lines, order, axis=0))
        if seam.max() > 1.5 * max(nearby[:4].max(), nearby[-4:].max()) + 1e-6 * _sizes(lines).max():
            return False
    return True


def period(kind: str, across: Array, along: Array) -> int:
    """In cells, if the last lines repeat the first, as in a halo, or run on into them; else 0."""
    both_edges = kind == "faces" and not np.isnan(across[[0, -1]]).all(axis=(1, 2)).any()
    across, along = (np.nan_to_num(each[~np.isnan(each).all(axis=(1, 2))]) for each in (across, along))
    rounding = 1e-5 * float(largest(across))
    if min(len(across), len(along)) < 6 or largest(across - across[0]) <= rounding:
        return 0
    for halo in range(min(_WIDEST_HALOS, len(across) // 2 - 1), 0, -1):
        if rounding < largest(across[:halo]) and largest(across[:halo] - across[-halo:]) <= rounding:
            return len(across) - halo if _runs_on(across[:-halo]) else 0
    # In a rough flow any two lines differ as much as neighbours do, and a smooth seam shows nothing.
    any_two = np.sqrt(2 * np.square(_sizes(across - across.mean(axis=0))).mean())
    alike = np.linalg.norm(across[0] - across[-1]) < 0.8 * min(any_two, np.linalg.norm(across[[0, -1]]))
    return len(across) if not both_edges and alike and _runs_on(across) and _runs_on(along) else 0


def in_words(sides: Sequence[str]) -> str:
    *others, last = sides
    return f"{', '.join(others)} and {last}" if others else last


def describe_leaks(kind: str, fields: Sequence[Array], shares: Array, tolerance: float, framed: Array) -> str:
    """A clause for periodic axes, and one for open sides. `shares` is each side's leak over the top speed.

    A side that is `framed` has land beyond it, and so cannot be periodic.
    """
    leaking, periodic, clauses = shares > tolerance, [], []
    for pair, (axis, lines) in zip((slice(2), slice(2, 4)), lines_of(kind, fields).items(), strict=True):
        if leaking[pair].any() and not any(framed[pair]) and period(kind, *lines):
            periodic.append(axis)
            leaking[pair] = False
    if leaking.any():
        sides = in_words([side for side, leaks in zip(SIDES, leaking, strict=True) if leaks])
        clauses.append(
            f"it has open boundaries in the {sides}, where the flow goes through the walls "
            f"({shares[leaking].max():.2g} of its top speed, and source.wall_tolerance is {tolerance:g})"
        )
    if periodic:
        clauses.append(
            "the flow goes through the walls and comes back on the other side, so it looks periodic in "
            + " and ".join(sorted(periodic))
        )
    return "; ".join(clauses)


def _norm(values: Array) -> float:
    return float(np.linalg.norm(np.nan_to_num(values)))


def stored_columns(kind: str, samples: Sequence[Array]) -> int:
    """The period, if the files are taken to have no halo but for a last line that repeats the first."""
    across = lines_of(kind, samples)["x"][0]
    across = np.nan_to_num(across[~np.isnan(across).all(axis=(1, 2))])
    return len(across) - bool(largest(across[0] - across[-1]) <= _STILL * largest(across))


def _joins_by_continuity(across: Array, along: Array) -> bool:
    """On a C-grid that lacks one end's faces: whether those of the other end close the budget of its cells."""
    lacking = np.array([np.isnan(across[end]).all() for end in (0, -1)])
    if lacking.sum() != 1:
        return False
    across, along = (np.nan_to_num(each) for each in (across, along))
    if lacking[1]:
        across, along = -across[::-1], along[::-1]
    inflow, spreading = across[1] - across[-1], np.diff(along[0])
    known, known_spreading = np.diff(across[1:], axis=0), np.diff(along[1:])
    aspect = -np.sum(known * known_spreading) / (np.square(known_spreading).sum() or 1)
    return _norm(inflow + aspect * spreading) < 0.2 * min(_norm(inflow), _norm(across[-1]))


def periods(kind: str, samples: Sequence[Array], tolerance: float) -> list[int]:
    """Along y and x, in cells; 0 where the flow is not periodic."""
    leaking, found = shares_by_side(kind, samples).reshape(2, 2).max(axis=1) > tolerance, []
    for leaks_out, (across, along) in zip(leaking, lines_of(kind, samples).values(), strict=True):
        cells = period(kind, across, along) if leaks_out else 0
        if leaks_out and not cells and kind == "faces" and _joins_by_continuity(across, along):
            cells = len(along)
        found.append(cells)
    return found


@dataclass(frozen=True)
class EdgeFlow:
    """The flow in a few frames, from which open edges are told."""

    kind: str
    samples: Sequence[Array]  # a C-grid's are fluxes
    wet: Array
    tolerance: float
    height: bool

    def _inwards(self) -> list[Array]:
        """For each side, the flow across the lines that follow it, `[line, sample, along it]`."""
        lines = lines_of(self.kind, self.samples)
        return [lines[axis][0][::step] for axis in "yx" for step in (1, -1)]

    def _clearly_open(self, speed: float) -> Array:
        through = by_side(self.kind, self.samples)
        if self.kind == "faces":
            lacking = np.array([np.isnan(lines[0]).all() for lines in self._inwards()])
            by_sample = [unstored_leaks(each, lacking, speed) for each in zip(*self.samples, strict=True)]
            through = np.where(lacking, np.max(by_sample, axis=0), through)
        return np.asarray(through > self.tolerance * speed)

    def _passing(self, lines: Array, speed: float) -> Array | bool:
        """Where the flow does not die out at the edge: for each cell along it, if the files have values there."""
        if self.kind != "centres" and not np.isnan(lines[0]).all():
            moving = largest(lines[0], 0) > _STILL * speed
            return moving[1:] | moving[:-1] if self.kind == "corners" else moving
        if len(lines) < 3:
            return False
        (first, second), distance = (lines[:2], 0.5) if self.kind == "centres" else (lines[1:3], 1.0)
        return _norm(first + distance * (first - second)) > _UNCHECKED * _norm(first + 0 * second) + _STILL * speed

    def open_edges(self, *, framed: Array, cut: Array) -> dict[str, Array]:
        """A flag for each cell of the open sides. Beyond a `framed` side the files hold land; a `cut` one, more sea."""
        speed = max(float(largest(each)) for each in velocities(self.kind, self.samples))
        shores, has_land = (self.wet[0], self.wet[-1], self.wet[:, 0], self.wet[:, -1]), not self.wet.all()
        # Flow towards the tip of a bay looks like a leak. Flow through a long, straight edge is one.
        straight = np.array([shore.mean() > 0.5 and not (self.height and has_land) for shore in shores])
        clear = cut | (self._clearly_open(speed) & (~framed | straight))
        regional = clear.any() or (has_land and self.kind == "centres")
        found = {}
        for number, (side, shore, lines) in enumerate(zip(SIDES, shores, self._inwards(), strict=True)):
            passing = self._passing(lines, speed)
            if clear[number]:
                found[side] = shore & (passing if np.any(passing) else True)
            elif regional and not framed[number]:
                found[side] = shore & passing
        return {side: flags for side, flags in found.items() if flags.any()}
