"""Where a merge's batches run."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context
from typing import Any

from saltflow.errors import SaltflowError
from saltflow.system import loaded


def _check_code(jobs_code: dict[str, int], client: Any = None) -> None:
    """The product is stamped with the job's code, so a worker must run the same: each of a client's, or this one."""
    code = {name: value for name, value in jobs_code.items() if not name.startswith("saltflow.campaign")}
    try:
        answers = client.run(loaded.differing, code).values() if client else [loaded.differing(code)]
    except (ImportError, AttributeError) as error:  # another release
        answers = [[str(error)]]
    if others := [name for names in answers for name in names]:
        fix = "restart them" if client else "repeat the command"
        raise SaltflowError(f"the Dask workers run other code than this job ({others[0]}); {fix}")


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
            _check_code(loaded.checksums(), client)
            yield min(len(threads), workers * 8), {"scheduler": client}
            _check_code(loaded.checksums(), client)  # of workers that have joined since
    elif workers > 1:
        with ProcessPoolExecutor(workers, get_context("spawn"), _check_code, (loaded.checksums(),)) as pool:
            yield workers, {"scheduler": "processes", "pool": pool, "chunksize": 1}
    else:
        yield 1, {"scheduler": "synchronous"}
