"""Where a merge's batches run."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context
from typing import Any

from saltflow.errors import SaltflowError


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
            yield min(len(threads), workers * 8), {"scheduler": client}
    elif workers > 1:
        with ProcessPoolExecutor(workers, mp_context=get_context("spawn")) as pool:
            yield workers, {"scheduler": "processes", "pool": pool, "chunksize": 1}
    else:
        yield 1, {"scheduler": "synchronous"}
