"""Running the fine model over a range of steps."""

from collections.abc import Iterable, Iterator

from saltflow.model.grid import Array
from saltflow.model.solver import Solver
from saltflow.model.stability import STEPS_BETWEEN_CHECKS, Watch

REMEDY = "Lower fine.step_scale (halving it keeps every time on a step), or weaken the forcing or the start."


def visit(solver: Solver, watch: Watch, dt: float, first: int, stops: Iterable[int]) -> Iterator[tuple[int, Array]]:
    """Advance from step `first`, yielding the streamfunction at each stop. The last stop is always checked."""
    ordered, step, checked = sorted(set(stops)), first, first
    for stop in ordered:
        while step < stop:
            steps = min(stop, checked + STEPS_BETWEEN_CHECKS) - step
            solver.advance(dt, steps)
            step += steps
            if step in (checked + STEPS_BETWEEN_CHECKS, ordered[-1]):
                watch.check(step * dt)
                checked = step
        yield stop, solver.streamfunction
