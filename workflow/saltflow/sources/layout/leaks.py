"""Refuses flow through the walls, and says so if the domain is periodic.

`fields` is one frame, cropped to the basin: psi over the cells' width, or u and v.
"""

from collections.abc import Sequence

import numpy as np

from saltflow.errors import InputError
from saltflow.model.grid import Array
from saltflow.sources.layout.walls import largest

_WIDEST_HALOS = 12
Sides = Sequence[bool]  # south, north, west, east


def _wraps(lines: Array) -> bool:
    """Whether the flow across the last line runs on into that across the first, or repeats it in a halo."""
    lines = np.nan_to_num(lines[~np.isnan(lines).all(axis=1)])
    if len(lines) < 3:
        return False
    first, last, jump = (np.linalg.norm(line) for line in (lines[0], lines[-1], lines[0] - lines[-1]))
    step = np.linalg.norm(np.diff(lines, axis=0), axis=1).max()
    repeats = any(np.allclose(lines[:k], lines[-k:], 1e-5, 0) for k in range(2, min(_WIDEST_HALOS, len(lines) // 2)))
    return repeats or bool(min(first, last) > 0.1 * max(first, last) and jump <= 2 * step)


def unstored_leak(fluxes: Sequence[Array], lacking: Sides) -> float:
    """Through walls that the file lacks, by continuity; upwelling looks the same, so it must stand out."""
    u, v = map(np.nan_to_num, fluxes)
    outflow = np.abs(np.diff(u, axis=1) + np.diff(v, axis=0))
    beside = np.zeros(outflow.shape, bool)
    beside[0], beside[-1] = lacking[:2]
    beside[:, 0] |= lacking[2]
    beside[:, -1] |= lacking[3]
    leak = outflow[beside].max(initial=0)
    return float(leak) if leak > 5 * outflow[~beside].max(initial=0) else 0.0


def _velocities(kind: str, fields: Sequence[Array]) -> Sequence[Array]:
    return [np.diff(fields[0], axis=axis) for axis in (0, 1)] if kind == "streamfunction" else fields


def _crosses(lines: Array, along: Array, least: float, *, unstored: bool) -> bool:
    """Whether flow crosses the first or last line. `along` is the other component, between the lines."""
    if largest(lines[[0, -1]]) > least or not unstored:
        return bool(largest(lines[[0, -1]]) > least)
    outflow = np.diff(np.nan_to_num(lines), axis=0) + np.diff(np.nan_to_num(along), axis=1)
    return bool(largest(outflow[[0, -1], 2:-2]) > least)  # the corners are beside the other walls too


def refuse_periodic(
    kind: str, fields: Sequence[Array], tolerance: float, where: str, *, unstored: bool = False
) -> None:
    """With `unstored`, flow is known to leave through a wall that the file lacks."""
    u, v = _velocities(kind, fields)
    least = tolerance * max(float(largest(u)), float(largest(v)))
    axes = {"x": (u.T, v.T), "y": (v, u)}
    if along := [axis for axis, both in axes.items() if _crosses(*both, least, unstored=unstored) and _wraps(both[0])]:
        raise InputError(
            f"the flow in {where} goes through the walls and comes back on the other side: the domain looks periodic "
            f"in {' and '.join(along)}; saltflow needs a closed basin"
        ) from None


def refuse_leak(
    kind: str, fields: Sequence[Array], speed: float, tolerance: float, where: str, unstored: float = 0.0
) -> None:
    if kind == "streamfunction":
        ring = np.concatenate([fields[0][0], fields[0][-1], fields[0][:, 0], fields[0][:, -1]])
        leak = 0.0 if np.isnan(ring).all() else float(np.ptp(ring[~np.isnan(ring)]))
    else:
        u, v = fields
        leak = max(float(largest(u[:, [0, -1]])), float(largest(v[[0, -1]])), unstored)
    if leak > tolerance * speed:
        refuse_periodic(kind, fields, tolerance, where, unstored=unstored > 0)
        advice = "with all of its tiles given" if kind == "faces" else "with the outermost points on its walls"
        raise InputError(
            f"the flow in {where} goes through the walls ({leak / speed:.2g} of its top speed, and "
            f"source.wall_tolerance is {tolerance:g}); the basin must be closed, without open boundaries and {advice}"
        )
