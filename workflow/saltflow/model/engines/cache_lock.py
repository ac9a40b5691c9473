"""Lets one job at a time fill a cache, on any file system."""

import random
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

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


def made_once(path: Path, what: str, read: Callable[[Path], Any], make: Callable[[], Any], keep: Any) -> Any:
    """What `read` finds at `path`. If that is nothing, one job calls `make`, and hands what it gets to `keep`."""
    if found := read(path):
        return found
    with cache_lock(path, lambda: read(path)):
        if not (found := read(path)):
            found = make()
            try:
                keep(found)
            except OSError as error:
                warnings.warn(
                    f"cannot cache {what} in {path.parent} ({error.strerror}), so every job sets it up again; "
                    "set XDG_CACHE_HOME to a writable folder",
                    stacklevel=2,
                )
    return found
