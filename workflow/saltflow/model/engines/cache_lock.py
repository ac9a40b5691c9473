"""Lets one job at a time fill a kernel cache, on any file system."""

import random
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from saltflow.system import waiting
from saltflow.system.leases import Lease

_LONGEST_PAUSE_SECONDS = 0.5


@contextmanager
def cache_lock(path: Path, is_made: Callable[[], object]) -> Iterator[None]:
    """Wait until `path` is made, or no other job is at work on it. In an unwritable folder, do not wait."""
    began = time.monotonic()
    with ExitStack() as held:
        with suppress(OSError):
            while not is_made():
                lease = Lease(path.parent, path.stem, f"making {path.name}", binding=False)
                held.callback(lease.release)
                if not (holders := lease.others(path.stem)):
                    break
                # Two that ask together both stand back, and for different times.
                held.close()
                if time.monotonic() - began > waiting.PATIENCE_SECONDS:
                    first = min(holders, key=lambda holder: holder.since)
                    waiting.remind(f"waiting for another job to fill the cache {path.parent} ({first})")
                time.sleep(random.SystemRandom().uniform(0, _LONGEST_PAUSE_SECONDS))
        yield
