"""Lagrangian paths through a window of consecutive streamfunctions. Positions are `[(x, y), ...]`."""

import math
from itertools import pairwise

import numpy as np

from saltflow.calibration.coarse import coarse_grain
from saltflow.conventions import model_units
from saltflow.errors import InputError
from saltflow.geometry import checks
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array

RESOLVED_FLOWS = ("filtered", "deconvolved")
_LONGEST_STRIDE = 0.4  # in cells. From less than half way into a cell of land, the nearest water is on the same side


def _stride(basin: Basin, before: Array, after: Array, dt: float, here: Array) -> Array:
    midway = (before + after) / 2
    k1 = basin.sample(before, here, by_layer=True)
    k2 = basin.sample(midway, here + dt / 2 * k1, by_layer=True)
    k3 = basin.sample(midway, here + dt / 2 * k2, by_layer=True)
    k4 = basin.sample(after, here + dt * k3, by_layer=True)
    return dt / 6 * (k1 + 2 * (k2 + k3) + k4)


def _way_to_water(basin: Basin, positions: Array) -> Array:
    way = basin.afloat(positions) - positions
    if basin.periodic:
        way[0] -= np.rint(way[0])
    return way


def _travel_past_land(velocities: list[Array], dt: float, starts: Array, basin: Basin) -> Array:
    """In strides too short to jump a cell, after each of which a path that ran aground is put back on the shore."""
    starts, moved = basin.afloat(starts), np.zeros(starts.shape)
    for before, after in pairwise(velocities):
        fastest = max(np.hypot(*before).max(), np.hypot(*after).max())
        strides = max(1, math.ceil(fastest * abs(dt) * basin.cells / _LONGEST_STRIDE))
        frames = (before + part * (after - before) for part in np.linspace(0, 1, strides + 1))
        for first, last in pairwise(frames):
            moved += _stride(basin, first, last, dt / strides, starts + moved)
            moved += _way_to_water(basin, starts + moved)
    return moved


def travel(velocities: list[Array], dt: float, starts: Array, basin: Basin | None = None) -> Array:
    """How far each start moves, by classical Runge-Kutta through frames `dt` apart.

    With layers, `starts` is `[(x, y), layer, ...]`, and each stays in its layer. A start on land sets out from the
    nearest water. Round a channel, the whole way counts.
    """
    basin = Basin.of(velocities[0], basin)
    if basin.wet is not None:
        return _travel_past_land(velocities, dt, starts, basin)
    moved = np.zeros_like(starts)
    for before, after in pairwise(velocities):
        moved += _stride(basin, before, after, dt, starts + moved)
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
    """One sample for `calibrate`, `[(x, y), *shape]` on `basin.coarser(cells)`, and zero inland.

    It is the resolved path minus the fine path from each coarse vertex, over the root of the time taken. Each
    layer has its own paths, which an imposed flow carries too.

    - `window`: `[frame, *shape]`, streamfunctions on the fine `basin`, `dt` time units apart, over one coarse step.
    - `cells`, `kind`: as in `coarse_grain`.
    - `resolved`: the flow that the coarse model has, the smoothed one (`filtered`) or the `deconvolved` truth.
    """
    checks.one_of("resolved", resolved, RESOLVED_FLOWS)
    checks.real_number("dt", dt)
    if np.ndim(window) < 3 or len(window) < 2:
        raise InputError(f"window must be [frame, y, x] with at least two frames, not of shape {np.shape(window)}")
    model_units.check(window=window[0], dt=dt)
    fine = Basin.of(window[0], basin)
    frames, coarse = [fine.checked("window", frame) for frame in window], fine.coarser(cells)
    starts = np.stack([np.broadcast_to(along, coarse.shape) for along in coarse.vertices])

    def path(on: Basin, flow: list[Array]) -> Array:
        # Where the coarse rows are rounded, the coarse basin is the fine one stretched along y.
        stretch = np.reshape([1.0, coarse.height / on.height], (2, *[1] * len(on.shape)))
        velocities = [on.velocity(psi, along_walls=True, imposed=True) for psi in flow]
        return stretch * travel(velocities, dt, starts / stretch, on)

    if resolved == "filtered":
        moved = path(fine, [fine.smooth(frame, cells, kind) for frame in frames])
    else:
        truths = [coarse_grain(frame, cells, kind, basin=fine) for frame in frames]
        moved = path(coarse, [coarse.deconvolve(truth, kind) for truth in truths])
    return coarse.masked(moved - path(fine, frames), 0.0) / np.sqrt(dt * (len(frames) - 1))
