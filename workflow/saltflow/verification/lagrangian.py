"""The paper's Lagrangian test: do stochastic paths over one coarse step surround the true one?"""

from collections.abc import Mapping
from functools import partial
from itertools import pairwise

import numpy as np
import xarray as xr

from saltflow.calibration.trajectories import travel
from saltflow.files.netcdf import describing
from saltflow.files.product import coordinates, described
from saltflow.model.basin import Basin
from saltflow.model.grid import Array

VARIANCE = 0.9
_TESTED_CELLS = 16


def stratonovich_paths(
    velocities: list[Array],
    xi: Array,
    dt: float,
    starts: Array,
    increments: Array,
    fine: Basin | None = None,
    coarse: Basin | None = None,
) -> Array:
    """`[path, component, point]`: how far dx = u dt + sum(xi o dW) moves each start, by Heun's method.

    `increments` is `[path, step, mode]`, with a step between each two of `velocities`. With layers, `starts` and the
    result have a layer axis before the point's.
    """
    moves = np.zeros((len(increments), *starts.shape))
    flow_at, kick_at = (partial(Basin.of(*on).sample, by_layer=True) for on in ((velocities[0], fine), (xi, coarse)))
    for moved, brownian in zip(moves, increments, strict=True):
        kicks = np.tensordot(brownian.astype(xi.dtype), xi, axes=1)
        for (before, after), kick in zip(pairwise(velocities), kicks, strict=True):
            here = starts + moved
            guess = dt * flow_at(before, here) + kick_at(kick, here)
            moved += (guess + dt * flow_at(after, here + guess) + kick_at(kick, here + guess)) / 2
    return moves


def lagrangian_test(
    windows: Mapping[float, Array],
    dt: float,
    xi: Array,
    kind: str,
    paths: int,
    seed: int,
    fine: Basin | None = None,
    coarse: Basin | None = None,
) -> xr.Dataset:
    """`windows` maps a time in ett to the fine streamfunctions of one coarse step from it."""
    fine, coarse = Basin.of(next(iter(windows.values())), fine), Basin.of(xi, coarse)
    starts, random = coarse.lattice(_TESTED_CELLS), np.random.default_rng(seed)
    # Where the coarse rows are rounded, the fine basin is a little taller or shorter.
    fine_starts = starts * [[1.0], [fine.height / coarse.height]]
    if fine.wet is not None:
        starts = starts[:, (afloat := fine.in_water(fine_starts))]
        fine_starts = fine_starts[:, afloat]
    if fine.layers:
        fine_starts = np.stack([fine_starts] * fine.layer_count, axis=1)
    layer, velocity = tuple(fine.axes)[:-2], partial(fine.velocity, along_walls=True, imposed=True)
    filtered, true, stochastic = [], [], []
    for window in windows.values():
        smooth = [velocity(fine.smooth(frame, coarse.cells, kind)) for frame in window]
        increments = np.sqrt(dt) * random.standard_normal((paths, len(window) - 1, len(xi)))
        filtered.append(travel(smooth, dt, fine_starts, fine))
        true.append(travel([velocity(frame) for frame in window], dt, fine_starts, fine))
        stochastic.append(stratonovich_paths(smooth, xi, dt, fine_starts, increments, fine, coarse))
    ends, true_ends = np.array(stochastic) - np.array(filtered)[:, None], np.array(true) - filtered
    captured = ((ends.min(axis=1) <= true_ends) & (true_ends <= ends.max(axis=1))).all(axis=1)
    vector = ("sample_ett", "component", *layer, "point")
    variables = {
        "filtered_move": described(vector, filtered, "displacement by the smoothed flow"),
        "true_end": described(vector, true_ends, "end of the true path, from that of the smoothed one"),
        "stochastic_end": described(
            ("sample_ett", "path", *vector[1:]), ends.astype("f4"), "the same for each stochastic path"
        ),
        "captured": described(
            ("sample_ett", *layer, "point"),
            captured.astype("i1"),
            "1 where the true end is within the paths' range in x and y",
        ),
        "captured_share": described(("sample_ett", *layer), captured.mean(axis=-1), "share of points captured"),
    }
    axes = coordinates(sample_ett=list(windows), component=[0, 1], **{name: fine.axes[name] for name in layer})
    axes |= {
        f"point_{name}": described("point", values, f"{name} of the start")
        for name, values in zip("xy", starts, strict=True)
    }
    axes |= {
        name: described(name, np.arange(count), f"{name} number")
        for name, count in (("path", paths), ("point", starts.shape[1]))
    }
    return xr.Dataset(variables, axes, {"cells": coarse.cells, "rows": coarse.rows, **describing(coarse)})
