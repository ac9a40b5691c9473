"""Refuses flow through the walls, and says so if the domain is periodic.

`fields` is one frame, cropped to the basin: psi over the cells' width, or u and v.
"""

from collections.abc import Sequence

import numpy as np

from saltflow.errors import InputError
from saltflow.files.external.walls import largest
from saltflow.model.grid import Array


def _wraps(lines: Array) -> bool:
    """Whether the flow across the last line runs on into that across the first."""
    lines = np.nan_to_num(lines[~np.isnan(lines).all(axis=1)])
    if len(lines) < 3:
        return False
    first, last, jump = (np.linalg.norm(line) for line in (lines[0], lines[-1], lines[0] - lines[-1]))
    step = np.linalg.norm(np.diff(lines, axis=0), axis=1).max()
    return bool(min(first, last) > 0.1 * max(first, last) and jump <= 2 * step)


def _unstored_leak(u: Array, v: Array, lacking: Sequence[bool]) -> float:
    """Through walls that the file lacks, by continuity; upwelling looks the same, so it must stand out."""
    outflow = np.abs(np.diff(np.nan_to_num(u), axis=1) + np.diff(np.nan_to_num(v), axis=0))
    beside = np.zeros(outflow.shape, bool)
    beside[0], beside[-1] = lacking[:2]
    beside[:, 0] |= lacking[2]
    beside[:, -1] |= lacking[3]
    leak = outflow[beside].max(initial=0)
    return float(leak) if leak > 5 * outflow[~beside].max(initial=0) else 0.0


def _velocities(kind: str, fields: Sequence[Array]) -> Sequence[Array]:
    return [np.diff(fields[0], axis=axis) for axis in (0, 1)] if kind == "streamfunction" else fields


def refuse_periodic(kind: str, fields: Sequence[Array], tolerance: float, where: str) -> None:
    u, v = _velocities(kind, fields)
    least = tolerance * max(largest(u), largest(v))
    if along := [axis for axis, lines in (("x", u.T), ("y", v)) if largest(lines[[0, -1]]) > least and _wraps(lines)]:
        raise InputError(
            f"the flow in {where} goes through the walls and comes back on the other side: the domain looks periodic "
            f"in {' and '.join(along)}; saltflow needs a closed basin"
        ) from None


def refuse_leak(kind: str, fields: Sequence[Array], speed: float, tolerance: float, where: str) -> None:
    if kind == "streamfunction":
        ring = np.concatenate([fields[0][0], fields[0][-1], fields[0][:, 0], fields[0][:, -1]])
        leak = 0.0 if np.isnan(ring).all() else float(np.ptp(ring[~np.isnan(ring)]))
    else:
        u, v = fields
        leak = float(max(largest(u[:, [0, -1]]), largest(v[[0, -1]])))
        if kind == "faces":
            leak = max(leak, _unstored_leak(u, v, [np.isnan(line).all() for line in (v[0], v[-1], u[:, 0], u[:, -1])]))
    if leak > tolerance * speed:
        refuse_periodic(kind, fields, tolerance, where)
        advice = "with all of its tiles given" if kind == "faces" else "with the outermost points on its walls"
        raise InputError(
            f"the flow in {where} goes through the walls ({leak / speed:.2g} of its top speed, and "
            f"source.wall_tolerance is {tolerance:g}); the basin must be closed, without open boundaries and {advice}"
        )
