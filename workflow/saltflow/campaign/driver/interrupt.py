"""Ctrl-C: stop the jobs, say how to go on, and end."""

import os
import signal
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn

import psutil

MESSAGE = "saltflow: stopped. Finished jobs are kept; repeat the same command to go on."
_STATUS = 130
_SECONDS_TO_CANCEL = 4.0


def _stop_children() -> None:
    children = psutil.Process().children(recursive=True)
    for stop in (psutil.Process.terminate, psutil.Process.kill):
        for child in children:
            with suppress(psutil.Error):
                stop(child)
        children = psutil.wait_procs(children, timeout=1)[1]


def on_interrupt(release: Callable[[], None] = lambda: None, *, submits: bool = False) -> None:
    def stop(_signal: int, _frame: Any) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        os.write(2, f"\n{MESSAGE}\n".encode())
        for stream in (1, 2):  # what follows would be reports of the jobs that were stopped
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        _stop_children()
        release()
        if not submits:
            os._exit(_STATUS)
        # Snakemake cancels what it submitted, but would then wait out its pause between two status checks.
        threading.Timer(_SECONDS_TO_CANCEL, os._exit, [_STATUS]).start()
        raise KeyboardInterrupt

    if threading.current_thread() is threading.main_thread() and signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
        signal.signal(signal.SIGINT, stop)


def abandon(message: str) -> NoReturn:
    """End at once, with none of Snakemake's tidying."""
    os.write(2, f"{message}\n".encode())
    _stop_children()
    os._exit(1)
