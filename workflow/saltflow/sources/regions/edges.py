"""Whether each side of the water is a wall, is open, or joins the opposite one. Arrays are `[sample, y, x]`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from saltflow.model.grid import Array
from saltflow.sources.layout import leaks
from saltflow.sources.layout.leaks import SIDES
from saltflow.sources.layout.walls import largest

_STILL = 1e-6  # of the top speed
_UNCHECKED = 0.6  # the share of the flow towards an edge that is left at it, if nothing stops it there


def _norm(values: Array) -> float:
    return float(np.linalg.norm(np.nan_to_num(values)))


def stored_columns(kind: str, samples: Sequence[Array]) -> int:
    """The period, if the files are taken to have no halo but for a last line that repeats the first."""
    across = leaks.lines_of(kind, samples)["x"][0]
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
    leaking, found = leaks.shares_by_side(kind, samples).reshape(2, 2).max(axis=1) > tolerance, []
    for leaks_out, (across, along) in zip(leaking, leaks.lines_of(kind, samples).values(), strict=True):
        joined = kind == "faces" and _joins_by_continuity(across, along)
        found.append((leaks.period(kind, across, along) or len(along) * joined) if leaks_out else 0)
    return found


@dataclass(frozen=True)
class Evidence:
    kind: str
    samples: Sequence[Array]  # a C-grid's are fluxes
    wet: Array
    tolerance: float
    height: bool

    def _inwards(self) -> list[Array]:
        """For each side, the flow across the lines that follow it, `[line, sample, along it]`."""
        lines = leaks.lines_of(self.kind, self.samples)
        return [lines[axis][0][::step] for axis in "yx" for step in (1, -1)]

    def _clearly_open(self, speed: float) -> Array:
        through = leaks.by_side(self.kind, self.samples)
        if self.kind == "faces":
            lacking = [bool(np.isnan(lines[0]).all()) for lines in self._inwards()]
            by_sample = [leaks.unstored_leaks(each, lacking, speed) for each in zip(*self.samples, strict=True)]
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
        speed = max(float(largest(each)) for each in leaks.velocities(self.kind, self.samples))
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
