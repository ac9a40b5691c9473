"""Running the fine model over a range of steps."""

from collections.abc import Iterable, Iterator

from saltflow.model.grid import Array
from saltflow.model.solver import Solver
from saltflow.model.stability import Watch

REMEDY = "Lower fine.step_scale (halving it keeps every time on a step), or weaken the forcing or the start."


def visit(solver: Solver, watch: Watch, dt: float, first: int, stops: Iterable[int]) -> Iterator[tuple[int, Array]]:
    """Advance from step `first`, yielding the streamfunction of the solver's band at each stop.

    The last stop is always checked. `watch` takes the steps, so it must have been made with this `solver` and `dt`.
    """
    ordered, step = sorted(set(stops)), first
    for stop in ordered:
        watch.advance(stop - step, check=stop == ordered[-1])
        step = max(step, stop)
        yield stop, solver.band_streamfunction
