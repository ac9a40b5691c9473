"""Where a merge's batches run."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from multiprocessing import get_context
from typing import Any

from saltflow.errors import SaltflowError
from saltflow.system import loaded


def _check_code(ask: Callable[[dict[str, int]], Iterable[list[str]]], fix: str) -> None:
    """The product is stamped with this process's code, so its workers must have run the same."""
    own = {name: value for name, value in loaded.checksums().items() if not name.startswith("saltflow.campaign")}
    try:
        others = [name for names in ask(own) for name in names]
    except (ImportError, AttributeError) as error:  # another release
        others = [str(error)]
    if others:
        raise SaltflowError(f"the Dask workers run other code than this job ({others[0]}); {fix}")


def _check_own_code(expected: dict[str, int]) -> None:
    if others := loaded.differing(expected):
        raise SaltflowError(f"{others[0]} was edited as the merge started; repeat the command")


@contextmanager
def dask_workers(address: str | None, workers: int) -> Iterator[tuple[int, dict[str, Any]]]:
    """How many batches to run at once, and where. Never Dask's threads: the NetCDF library is not thread-safe."""
    if address:
        from distributed import Client

        try:
            client = Client(address, set_as_default=False)
        except OSError as error:
            raise SaltflowError(
                f"no Dask scheduler answers at {address} ({error}); start it, or set dask.scheduler to null"
            ) from None
        with client:
            threads = client.nthreads()
            if not threads or max(threads.values()) > 1:
                raise SaltflowError(f"the Dask scheduler at {address} needs workers, each started with --nthreads 1")
            check = partial(_check_code, lambda own: client.run(loaded.differing, own).values(), "restart them")
            check()
            yield min(len(threads), workers * 8), {"scheduler": client}
            check()  # of workers that have joined since
    elif workers > 1:
        with ProcessPoolExecutor(workers, get_context("spawn"), _check_own_code, (loaded.checksums(),)) as pool:
            yield workers, {"scheduler": "processes", "pool": pool, "chunksize": 1}
    else:
        yield 1, {"scheduler": "synchronous"}
