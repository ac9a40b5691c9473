"""How the threads share work, and wait for each other."""

from numba import types

from saltflow.model.engines.stencil.simd import atomic_add, kernel
from saltflow.model.engines.stencil.workspace import Workspace

_sched_yield = types.ExternalFunction("sched_yield", types.int32())


@kernel
def share(work: Workspace, count: int) -> tuple[int, int]:
    return count * work.thread // work.threads, count * (work.thread + 1) // work.threads


@kernel
def barrier(work: Workspace) -> None:
    if work.threads > 1:
        everyone = (atomic_add(work.arrivals, 1) // work.threads + 1) * work.threads
        while atomic_add(work.arrivals, 0) < everyone:
            _sched_yield()
