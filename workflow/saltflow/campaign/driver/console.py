"""What a user sees of a run, and how it stops: notices, errors, Ctrl-C, and Snakemake's log in brief."""

import logging
import os
import re
import shutil
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NoReturn

import psutil

from saltflow.errors import SaltflowError

MESSAGE = "saltflow: stopped. Finished jobs are kept; repeat the same command to go on."
_STATUS = 130
_SECONDS_TO_CANCEL = 4.0
_HIDDEN_EVENTS = ("job_info", "group_info", "group_error", "job_started", "workflow_started")
_CHATTER = ("Select jobs to execute", "Execute ", "RuleException:\nCalledProcessError", "Exception in run_job")
_LOG_LINES = 15
_NEARLY_FULL_MB = 100


def say(notice: str) -> None:
    print(f"saltflow: {notice}", file=sys.stderr, flush=True)


@contextmanager
def plain_errors() -> Iterator[None]:
    try:
        yield
    except (SaltflowError, OSError) as error:
        advice = " Make room, then repeat the command." if "No space left" in str(error) else ""
        say(f"{error}{advice}")  # not left to sys.exit, whose message Snakemake's scheduler would swallow
        sys.exit(1)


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


def _excerpt(log: Path, lines: list[str]) -> str:
    return "\n".join([f"  {log}:", *(f"    {line}" for line in lines[-_LOG_LINES:])])


def _end_of(log: Path) -> str:
    if not log.is_file():
        return ""
    lines = log.read_text(errors="replace").splitlines()
    if (free_mb := shutil.disk_usage(log).free / 1e6) < _NEARLY_FULL_MB:
        # The job may have had no room to say so itself.
        lines.append(f"The disk has {free_mb:.0f} MB free. Make room, then repeat the command.")
    return _excerpt(log, lines)


def _slurm_errors(log: Path) -> str:
    lines = log.read_text(errors="replace").splitlines() if log.is_file() else []
    said = [line for line in lines if re.match(r"(\[.*?\] )?(slurmstepd|srun|saltflow|error)\b.*:", line)] or lines
    return _excerpt(log, said) if said else ""


class BriefLog(logging.Filter):
    """Shortens Snakemake's log to one line for each finished job, and to the end of its own log for a failed one."""

    def __init__(self) -> None:
        super().__init__()
        self._last_rule = self._last_refusal = ""
        self._reported: set[int] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        details, text = record.__dict__, str(record.msg)
        event = details.get("event")
        if event == "job_finished":
            self._last_rule = text.rpartition(" ")[2].rstrip(")")
            return False
        if event == "progress":
            done, total = details["done"], details["total"]
            details.update(event=None, msg=f"{done} of {total} steps ({100 * done // total}%) done: {self._last_rule}")
        elif event == "job_error" and details.get("log"):
            # The first is the job's own. SLURM's says why a job never started, or was killed.
            from_scheduler = (details.get("rule_msg") or "").split("For further error details")[0]
            from_scheduler = from_scheduler.strip() if "SLURM" in from_scheduler else ""
            own, *others = map(Path, details["log"])
            heading = f"saltflow: a {details['rule_name']} job failed. {from_scheduler}"
            parts = [heading, _end_of(own), *map(_slurm_errors, others)]
            if details["jobid"] in self._reported and not from_scheduler:  # Snakemake repeats each error as it exits
                return False
            self._reported.add(details["jobid"])
            if "refused" in from_scheduler:  # as are all jobs of its kind
                if heading == self._last_refusal:
                    return False
                self._last_refusal = heading
            details.update(event=None, msg="\n".join(part for part in parts if part))
        elif event == "group_error":  # its first member has told of it, and the others follow if they started
            for member in details["job_error_info"][1:]:
                has_started = any(log.is_file() and log.stat().st_size for log in map(Path, member["log"]))
                (self._reported.discard if has_started else self._reported.add)(member["jobid"])
        elif event == "job_started":
            self._reported.difference_update(details.get("jobs", ()))
        return event not in _HIDDEN_EVENTS and not text.startswith(_CHATTER)
