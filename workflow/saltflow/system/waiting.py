"""A long wait says what it is for, ever less often. What a job says also reaches the console of its run."""

import atexit
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from saltflow.errors import SaltflowError
from saltflow.system import atomic

PATIENCE_SECONDS = 10.0
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 60.0, 3600.0
_NOTICES = "SALTFLOW_NOTICES"  # how the files begin in which jobs leave notices for their run
_OWN_NOTICES = f"notice-{os.urandom(6).hex()}"
_due: dict[str, tuple[float, float]] = {}  # by topic: when it may be said again, and the pause after that


def remind(notice: str, topic: str | None = None) -> None:
    """May be called at every look. Notices that differ only in a count should share a topic."""
    now, topic = time.monotonic(), topic or notice
    due, pause = _due.get(topic, (now, _FIRST_PAUSE_SECONDS))
    if now < due:
        return
    _due[topic] = now + pause, min(2 * pause, _LONGEST_PAUSE_SECONDS)
    with suppress(OSError, SaltflowError):
        print(f"saltflow: {notice}", file=sys.stderr, flush=True)
        if (start := os.environ.get(_NOTICES)) and not start.endswith(_OWN_NOTICES):
            atomic.write_text(Path(f"{start}-{os.urandom(6).hex()}"), notice)


def every(seconds: float, look: Callable[[], None]) -> threading.Event:
    """Look in the background, until the event is set."""

    def repeat() -> None:
        while not done.wait(seconds):
            look()

    done = threading.Event()
    threading.Thread(target=repeat, daemon=True).start()
    return done


@contextmanager
def waiting_for(what: str, patience: float | None = None) -> Iterator[None]:
    """Around a call that may block."""
    done = every(patience or PATIENCE_SECONDS, lambda: remind(f"waiting for {what}"))
    try:
        yield
    finally:
        done.set()


def relay_notices(folder: Path) -> None:
    """From the jobs that this process starts, on any machine that shares the folder."""
    start = folder.absolute() / _OWN_NOTICES
    os.environ[_NOTICES] = str(start)

    def relay() -> None:
        with suppress(OSError):
            for path in start.parent.glob(f"{start.name}-*"):
                remind(f"a job says: {path.read_text(encoding='utf-8')}")
                path.unlink()

    every(1, relay)
    atexit.register(relay)
