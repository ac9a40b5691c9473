"""The paper's Lagrangian test: do stochastic paths over one coarse step surround the true one?"""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np
import xarray as xr

from saltflow.calibration import coarse
from saltflow.calibration.trajectories import path_velocity, sample, travel
from saltflow.files.product import coordinates, described
from saltflow.model import grid
from saltflow.model.grid import Array

VARIANCE = 0.9
_TESTED_CELLS = 16


def stratonovich_paths(velocities: list[Array], xi: Array, dt: float, starts: Array, increments: Array) -> Array:
    """`[path, component, point]`: how far dx = u dt + sum(xi o dW) moves each start, by Heun's method.

    `increments` is `[path, step, mode]`, with a step between each two of `velocities`.
    """
    moves = np.zeros((len(increments), *starts.shape))
    for moved, brownian in zip(moves, increments, strict=True):
        kicks = np.tensordot(brownian.astype(xi.dtype), xi, axes=1)
        for (before, after), kick in zip(pairwise(velocities), kicks, strict=True):
            here = starts + moved
            guess = dt * sample(before, here) + sample(kick, here)
            moved += (guess + dt * sample(after, here + guess) + sample(kick, here + guess)) / 2
    return moves


def lagrangian_test(
    windows: Mapping[float, Array], dt: float, xi: Array, kind: str, paths: int, seed: int
) -> xr.Dataset:
    """`windows` maps a time in ett to the fine streamfunctions of one coarse step from it."""
    cells, rows, random = grid.cells_of(xi), grid.rows_of(xi), np.random.default_rng(seed)
    along_y, along_x = (
        np.union1d(grid.interior_indices(count, _TESTED_CELLS), quarters)
        for count, quarters in zip((rows, cells), grid.observation_indices(cells, rows), strict=True)
    )
    indices = np.stack(np.meshgrid(along_x, along_y)).reshape(2, -1)
    starts = indices / cells
    # Where the coarse rows are rounded, the fine basin is a little taller or shorter.
    fine_starts = starts * [[1.0], [grid.height_of(next(iter(windows.values()))) / grid.height_of(xi)]]
    filtered, true, stochastic = [], [], []
    for window in windows.values():
        smooth = [path_velocity(coarse.smooth(frame, cells, kind)) for frame in window]
        increments = np.sqrt(dt) * random.standard_normal((paths, len(window) - 1, len(xi)))
        filtered.append(travel(smooth, dt, fine_starts))
        true.append(travel([path_velocity(frame) for frame in window], dt, fine_starts))
        stochastic.append(stratonovich_paths(smooth, xi, dt, fine_starts, increments))
    ends, true_ends = np.array(stochastic) - np.array(filtered)[:, None], np.array(true) - filtered
    captured = ((ends.min(axis=1) <= true_ends) & (true_ends <= ends.max(axis=1))).all(axis=1)
    vector = ("sample_ett", "component", "point")
    variables = {
        "filtered_move": described(vector, filtered, "displacement by the filtered flow"),
        "true_end": described(vector, true_ends, "end of the true path, from that of the filtered one"),
        "stochastic_end": described(
            ("sample_ett", "path", *vector[1:]), ends.astype("f4"), "the same for each stochastic path"
        ),
        "captured": described(
            ("sample_ett", "point"), captured.astype("i1"), "1 where the true end is within the paths' range in x and y"
        ),
        "captured_share": described("sample_ett", captured.mean(axis=1), "share of points captured"),
    }
    axes = coordinates(sample_ett=list(windows), component=[0, 1])
    axes |= {
        f"point_{name}": described("point", values, f"{name} of the start")
        for name, values in zip("xy", starts, strict=True)
    }
    axes |= {
        name: described(name, np.arange(count), f"{name} number")
        for name, count in (("path", paths), ("point", starts.shape[1]))
    }
    return xr.Dataset(variables, axes, {"cells": cells, "rows": rows})
