"""Forecasts in a window that is cut from a fine run, beside those of the whole basin."""

import numpy as np

from saltflow import Basin, Solver
from saltflow.geometry import formula
from saltflow.model.physics import ETT, PAPER_FORCING, STEP_SCALE, steps_to_cover
from saltflow.model.stability import Watch


def advance(solver, duration, step):
    steps = steps_to_cover(duration, step)
    Watch(solver, duration / steps, 0.0, "the run", "").advance(steps)


def fine_frames(solver, count, every_ett):
    frames = [solver.streamfunction]
    for _ in range(count):
        advance(solver, every_ett * ETT, STEP_SCALE / solver.cells)
        frames.append(solver.streamfunction)
    return np.array(frames)


def cut(field, corner, width):
    """The square `width` wide whose south-west `corner` is this (x, y)."""
    cells = field.shape[-1] - 1
    x, y, count = (round(cells * each) for each in (*corner, width))
    return field[..., y : y + count + 1, x : x + count + 1]


def forecast_and_truth(frames, every_ett, cells, corner=(0, 0), width=1, *, given=True):
    """The deconvolved forecast from the first frame, knowing the window alone. Both are in the whole basin's units."""
    (x, y), frames = corner, cut(frames, corner, width) / width**2
    sides = {"west": x > 0, "east": x + width < 1, "south": y > 0, "north": y + width < 1}
    fine = Basin(frames.shape[-1] - 1, open_edges=sides)
    basin, truths = fine.coarser(round(cells * width)), fine.coarse_grain(frames, round(cells * width))
    solver = Solver(basin=basin, forcing=cut(formula.evaluate(PAPER_FORCING, cells), corner, width))
    starts, inflows = basin.deconvolve(truths), fine.coarse_inflow(frames, basin.cells)
    solver.vorticity = basin.state_of(starts[0], reaching_walls=True, inflow=inflows[0])
    flows = [solver.streamfunction]
    for frame, inflow in zip(starts[1:], inflows[1:], strict=True):
        if given:
            solver.steer(frame, every_ett * ETT, inflow)
        advance(solver, every_ett * ETT, STEP_SCALE / cells)
        flows.append(solver.streamfunction)
    return basin.reconvolve(np.array(flows)) * width**2, truths * width**2


def squared_errors(frames, every_ett, cells, corner, width):
    """`[(whole basin, given edges, held edges), lead]`: of the velocity, at the vertices inside the window."""
    errors = [cut(np.subtract(*forecast_and_truth(frames, every_ett, cells)), corner, width)]
    for given in (True, False):
        errors.append(np.subtract(*forecast_and_truth(frames, every_ett, cells, corner, width, given=given)))
    window = Basin(round(cells * width))
    return window.mean(np.square(window.velocity(np.array(errors)) / width).sum(axis=2), kept=2)
