"""Shortens Snakemake's log to one line for each finished job, and to the end of its own log for a failed one."""

import logging
import re
import shutil
from pathlib import Path

_HIDDEN_EVENTS = ("job_info", "group_info", "job_started", "workflow_started")
_CHATTER = ("Select jobs to execute", "Execute ", "RuleException:\nCalledProcessError")
_LOG_LINES = 15
_NEARLY_FULL_MB = 100


def _end_of(log: Path) -> str:
    if not log.is_file():
        return ""
    lines = log.read_text(errors="replace").splitlines()
    if (free_mb := shutil.disk_usage(log).free / 1e6) < _NEARLY_FULL_MB:
        # The job may have had no room to say so itself.
        lines.append(f"The disk has {free_mb:.0f} MB free. Make room, then repeat the command.")
    return "\n".join([f"  {log}:", *(f"    {line}" for line in lines[-_LOG_LINES:])])


def _slurm_errors(log: Path) -> str:
    lines = log.read_text(errors="replace").splitlines() if log.is_file() else []
    said = [line for line in lines if re.match(r"(\[.*?\] )?(slurmstepd|srun|saltflow|error)\b.*:", line)] or lines
    return "\n".join([f"  {log}:", *(f"    {line}" for line in said[-_LOG_LINES:])]) if said else ""


class BriefLog(logging.Filter):
    def __init__(self) -> None:
        super().__init__()
        self._last_rule = ""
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
            from_scheduler = from_scheduler.split("    sbatch call:")[0].strip() if "SLURM" in from_scheduler else ""
            own, *others = map(Path, details["log"])
            logs = [_end_of(own), *map(_slurm_errors, others)]
            message = "\n".join(
                filter(None, [f"saltflow: a {details['rule_name']} job failed. {from_scheduler}", *logs])
            )
            if details["jobid"] in self._reported and not from_scheduler:  # Snakemake repeats each error as it exits
                return False
            self._reported.add(details["jobid"])
            details.update(event=None, msg=message)
        elif event == "job_started":
            self._reported.difference_update(details.get("jobs", ()))
        return event not in _HIDDEN_EVENTS and not text.startswith(_CHATTER)
