"""What the calibration found: the noise's spectra and modes, and the paper's Lagrangian test of them."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
import xarray as xr

from saltflow.calibration.eofs import decompose
from saltflow.calibration.modes import Modes, count_modes
from saltflow.calibration.trajectories import travel
from saltflow.files.netcdf import describing
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array
from saltflow.model.physics import ETT
from saltflow.products.variables import (
    DURATION_ETT,
    FLOW,
    LENGTH,
    PURE,
    SPEED,
    coordinates,
    described,
    numbering,
    points_at,
)

VARIANCE_LEVELS = (0.5, 0.7, 0.9)
LEADING_MODES = 4
VARIANCE = 0.9
_TESTED_CELLS = 16


def summarise_modes(
    modes: Modes, divergence_free_share: float, whole_record: Array, basin: Basin | None = None
) -> xr.Dataset:
    basin = Basin.of(modes.zeta, basin)
    spectra = {
        "": ("mode", modes.eigenvalues, "calibration period"),
        "_whole": ("mode_whole", decompose(whole_record, basin)[0], "whole record"),
    }
    variables, axes = {}, coordinates(**basin.axes)
    for suffix, (dimension, eigenvalues, period) in spectra.items():
        axes |= numbering(dimension, np.arange(1, len(eigenvalues) + 1), f"mode number, {period}")
        shares = eigenvalues / eigenvalues.sum()
        variables[f"variance_share{suffix}"] = described(dimension, shares, f"share of variance, {period}", PURE)
        counts = [count_modes(eigenvalues, level) for level in VARIANCE_LEVELS]
        meaning = f"modes that hold the variance, {period}"
        variables[f"modes_needed{suffix}"] = described("variance", counts, meaning, PURE)
    leading = modes.zeta[:LEADING_MODES]
    moves, weights = whole_record.reshape(-1, basin.weights.size), basin.weights.ravel() / basin.weights.sum()
    speed = np.sqrt(2 * np.einsum("sp,sp,p->", moves, moves, weights) / len(moves) / modes.step)
    times, in_ett = modes.correlation_times / ETT, replace(DURATION_ETT, si_name="correlation_time")
    variables |= {
        "correlation_ett": described("mode", times, "correlation time, in eddy turnover times", in_ett),
        "zeta": described(("leading_mode", *basin.axes), leading, "streamfunction of the mode", FLOW["noise"]),
        "divergence_free_share": described((), divergence_free_share, "share of the variance that zeta keeps", PURE),
        "unresolved_speed": described((), speed, "root mean square unresolved speed, whole record", SPEED),
        "samples_whole": described((), len(whole_record), "number of samples in the whole record", PURE),
    }
    axes |= numbering("variance", VARIANCE_LEVELS, "share of the variance")
    axes |= numbering("leading_mode", np.arange(1, len(leading) + 1), "mode number")
    return xr.Dataset(variables, axes, describing(basin))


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
        afloat = fine.in_water(fine_starts)
        starts, fine_starts = starts[:, afloat], fine_starts[:, afloat]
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
    vector, by_path = ("sample_ett", "component", *layer, "point"), ("sample_ett", "path", "component", *layer, "point")
    within = "1 where the true end is within the paths' range in x and y"
    variables = {
        "filtered_move": described(vector, filtered, "displacement by the smoothed flow", LENGTH),
        "true_end": described(vector, true_ends, "end of the true path, from that of the smoothed one", LENGTH),
        "stochastic_end": described(by_path, ends.astype("f4"), "the same for each stochastic path", LENGTH),
        "captured": described(("sample_ett", *layer, "point"), captured.astype("i1"), within, PURE),
        "captured_share": described(("sample_ett", *layer), captured.mean(axis=-1), "share of points captured", PURE),
    }
    axes = coordinates(sample_ett=list(windows), component=[0, 1], **{name: fine.axes[name] for name in layer})
    axes |= numbering("path", np.arange(paths), "path number") | points_at(starts, "point number", "the start")
    return xr.Dataset(variables, axes, {"cells": coarse.cells, "rows": coarse.rows, **describing(coarse)})
