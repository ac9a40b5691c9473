"""Lagrangian paths through a window of consecutive streamfunctions. Positions are `[(x, y), ...]`."""

from itertools import pairwise

import numpy as np

from saltflow.calibration.coarse import coarse_grain
from saltflow.errors import InputError
from saltflow.model import checks
from saltflow.model.basin import Basin
from saltflow.model.grid import Array

RESOLVED_FLOWS = ("filtered", "deconvolved")


def travel(velocities: list[Array], dt: float, starts: Array, basin: Basin | None = None) -> Array:
    """How far each start moves, by classical Runge-Kutta through frames `dt` apart."""
    basin = Basin.of(velocities[0], basin)
    moved = np.zeros_like(starts)
    for before, after in pairwise(velocities):
        here, midway = starts + moved, (before + after) / 2
        k1 = basin.sample(before, here)
        k2 = basin.sample(midway, here + dt / 2 * k1)
        k3 = basin.sample(midway, here + dt / 2 * k2)
        k4 = basin.sample(after, here + dt * k3)
        moved += dt / 6 * (k1 + 2 * (k2 + k3) + k4)
    return moved


def displacement(
    window: Array,
    dt: float,
    cells: int,
    kind: str = "helmholtz",
    resolved: str = "filtered",
    *,
    basin: Basin | None = None,
) -> Array:
    """One sample for `calibrate`, `[(x, y), y, x]` on `basin.coarser(cells)`.

    It is the resolved path minus the fine path from each coarse vertex, over the root of the time taken.

    - `window`: `[frame, y, x]`, streamfunctions on the fine `basin`, `dt` time units apart, over one coarse step.
    - `cells`, `kind`: as in `coarse_grain`.
    - `resolved`: the flow that the coarse model has, the `filtered` one or the `deconvolved` truth.
    """
    checks.one_of("resolved", resolved, RESOLVED_FLOWS)
    checks.real_number("dt", dt)
    if np.ndim(window) < 3 or len(window) < 2:
        raise InputError(f"window must be [frame, y, x] with at least two frames, not of shape {np.shape(window)}")
    fine = Basin.of(window[0], basin)
    frames, coarse = [fine.checked("window", frame) for frame in window], fine.coarser(cells)
    starts = coarse.vertices

    def path(on: Basin, flow: list[Array]) -> Array:
        # Where the coarse rows are rounded, the coarse basin is the fine one stretched along y.
        stretch = np.reshape([1.0, coarse.height / on.height], (2, *[1] * len(on.shape)))
        return stretch * travel([on.velocity(psi, along_walls=True) for psi in flow], dt, starts / stretch, on)

    if resolved == "filtered":
        moved = path(fine, [fine.smooth(frame, cells, kind) for frame in frames])
    else:
        truths = [coarse_grain(frame, cells, kind, basin=fine) for frame in frames]
        moved = path(coarse, [coarse.deconvolve(truth, kind) for truth in truths])
    return (moved - path(fine, frames)) / np.sqrt(dt * (len(frames) - 1))
