"""Members spread over threads. All random numbers come with the tasks, so who runs one makes no difference."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from saltflow.assimilation.flow import Flow, Runner, Task
from saltflow.errors import InputError
from saltflow.model import checks
from saltflow.model.grid import Array

Team = Callable[[Sequence[Task]], list[Array]]


def shares(tasks: Sequence[Task], count: int) -> list[Sequence[Task]]:
    return [tasks[len(tasks) * part // count : len(tasks) * (part + 1) // count] for part in range(count)]


@contextmanager
def on_threads(flow: Flow, threads: int) -> Iterator[Team]:
    if checks.whole_number("threads", threads, 1, 1024) > 1 and flow.engine == "firedrake":
        raise InputError("Firedrake cannot share a process between threads; set threads to 1, and use ranks")
    runners = [Runner(flow) for _ in range(threads)]
    with ThreadPoolExecutor(threads) as pool:

        def run(tasks: Sequence[Task]) -> list[Array]:
            spread = pool.map if threads > 1 else map
            parts = spread(lambda runner, share: [runner(task) for task in share], runners, shares(tasks, threads))
            return [state for part in parts for state in part]

        yield run
