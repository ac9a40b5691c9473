"""Shortens Snakemake's log to one line for each finished job, and to the end of its own log for a failed one."""

import logging
import shutil
from pathlib import Path

_HIDDEN_EVENTS = ("job_info", "group_info", "job_started", "workflow_started")
_CHATTER = ("Select jobs to execute", "Execute ", "RuleException:\nCalledProcessError")
_LOG_LINES = 15
_NEARLY_FULL_MB = 100


def _end_of(log: Path) -> str:
    lines = log.read_text(errors="replace").splitlines() if log.is_file() else []
    if log.is_file() and (free_mb := shutil.disk_usage(log).free / 1e6) < _NEARLY_FULL_MB:
        # The job may have had no room to say so itself.
        lines.append(f"The disk has {free_mb:.0f} MB free. Make room, then repeat the command.")
    return "\n".join([f"  {log}:", *(f"    {line}" for line in lines[-_LOG_LINES:])])


class BriefLog(logging.Filter):
    def __init__(self) -> None:
        super().__init__()
        self._last_rule = ""
        self._reported: set[tuple[int, str]] = set()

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
            logs = "\n".join(_end_of(Path(log)) for log in details["log"])
            if (details["jobid"], logs) in self._reported:  # Snakemake repeats each error as it exits
                return False
            self._reported.add((details["jobid"], logs))
            from_scheduler = text if "SLURM" in text else ""
            details.update(event=None, msg=f"saltflow: a {details['rule_name']} job failed. {from_scheduler}\n{logs}")
        return event not in _HIDDEN_EVENTS and not text.startswith(_CHATTER)
