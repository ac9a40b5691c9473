"""Lagrangian paths through a window of consecutive streamfunctions. Positions are `[(x, y), ...]`."""

from itertools import pairwise

import numpy as np
from scipy.ndimage import map_coordinates

from saltflow.calibration import coarse
from saltflow.errors import InputError
from saltflow.model import checks, grid
from saltflow.model.grid import Array

RESOLVED_FLOWS = ("filtered", "deconvolved")


def path_velocity(streamfunction: Array) -> Array:
    """Vertex velocities with no component through the walls."""
    velocity = grid.vertex_velocity(streamfunction)
    velocity[0, :, [0, -1]] = 0
    velocity[1, [0, -1], :] = 0
    return velocity


def sample(velocity: Array, positions: Array) -> Array:
    """Bilinear interpolation of a `[2, y, x]` vertex field."""
    indices = grid.cells_of(velocity) * positions[::-1]
    return np.stack([map_coordinates(component, indices, order=1, mode="nearest") for component in velocity])


def travel(velocities: list[Array], dt: float, starts: Array) -> Array:
    """How far each start moves, by classical Runge-Kutta through frames `dt` apart."""
    moved = np.zeros_like(starts)
    for before, after in pairwise(velocities):
        here, midway = starts + moved, (before + after) / 2
        k1 = sample(before, here)
        k2 = sample(midway, here + dt / 2 * k1)
        k3 = sample(midway, here + dt / 2 * k2)
        k4 = sample(after, here + dt * k3)
        moved += dt / 6 * (k1 + 2 * (k2 + k3) + k4)
    return moved


def displacement(window: Array, dt: float, cells: int, kind: str = "helmholtz", resolved: str = "filtered") -> Array:
    """One calibration sample, `[component, y, x]` on the `cells` grid.

    It is the resolved path minus the fine path from each coarse vertex, over the root of the time taken. `window` is
    `[frame, y, x]`: fine streamfunctions `dt` apart that span one coarse step. The resolved flow is the `filtered`
    one, or the `deconvolved` truth.
    """
    checks.one_of("resolved", resolved, RESOLVED_FLOWS)
    checks.real_number("dt", dt)
    if np.ndim(window) != 3 or len(window) < 2:
        raise InputError(f"window must be [frame, y, x] with at least two frames, not of shape {np.shape(window)}")
    frames = [checks.closed_streamfunction("window", frame) for frame in window]
    if resolved == "filtered":
        smoothed = [coarse.smooth(frame, cells, kind) for frame in frames]
    else:
        smoothed = [coarse.deconvolve(coarse.coarse_grain(frame, cells, kind), kind) for frame in frames]
    starts = np.stack(grid.vertices(cells, grid.height_of(frames[0])))
    # Where the coarse rows are rounded, the coarse basin is the fine one stretched along y.
    stretch = np.array([1.0, coarse.coarse_rows(frames[0], cells) / cells / grid.height_of(frames[0])])[:, None, None]

    def path(flow: list[Array], scale: Array | float) -> Array:
        return scale * travel([path_velocity(psi) for psi in flow], dt, starts / scale)

    difference = path(smoothed, stretch if resolved == "filtered" else 1.0) - path(frames, stretch)
    return difference / np.sqrt(dt * (len(frames) - 1))
