"""Tables of cost by stage: estimated before a run, and measured after it."""

import json
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import astuple
from pathlib import Path

from saltflow.campaign.checks.constraints import warnings
from saltflow.campaign.launch.job import USAGE_PREFIX
from saltflow.campaign.planning.plan import Plan
from saltflow.campaign.stages import kinds
from saltflow.campaign.stages.job import Job, paths_of
from saltflow.campaign.stages.registry import RULES, all_jobs
from saltflow.campaign.stages.sizes import rank_warnings
from saltflow.errors import at, moment


def _table(header: list[str], rows: dict[str, list[float]]) -> str:
    """Columns are jobs, then sums, then the largest memory."""
    ordered = {rule: rows[rule] for rule in RULES if rule in rows and rows[rule][0]}
    *sums, memory = zip(*ordered.values(), strict=True)
    ordered["total"] = [*map(sum, sums), max(memory)]
    lines = [f"{'stage':<20}" + "".join(f"{name:>13}" for name in header)]
    for rule, (jobs, *amounts, peak) in ordered.items():
        lines.append(f"{rule:<20}{jobs:>13.0f}" + "".join(f"{amount:>13.3f}" for amount in amounts) + f"{peak:>13.0f}")
    return "\n".join(lines)


def _by_rule(plan: Plan) -> dict[str, list[Job]]:
    jobs = defaultdict(list)
    for job in all_jobs(plan):
        jobs[job.rule].append(job)
    return jobs


def timeline(plan: Plan) -> str:
    record, until = plan.config.fine.record_ett, plan.until_ett
    text = f"The record runs from {moment(0, plain='{}')} to {moment(record, 10)}. Calibration ends {at(until, 10)}."
    if plan.last_frame_ett > record + 1e-4 * plan.config.fine.snapshot_every_ett and not kinds.outlooks(plan):
        text += f" The source goes on to {moment(plan.last_frame_ett, 10)}, which the newest forecast can start from."
    return plan.wording.line(text)


def doubts(plan: Plan) -> list[str]:
    return [f"Warning: {warning}." for warning in warnings(plan)]


def estimate(plan: Plan) -> str:
    rows: dict[str, list[float]] = {}
    for rule, jobs in _by_rule(plan).items():
        seconds, memory, disk = zip(*(astuple(job.cost()) for job in jobs), strict=True)
        rows[rule] = [len(jobs), sum(seconds) / 3600, sum(disk) / 1000, max(memory)]
    table = _table(["jobs", "core-hours", "disk GB", "MB a job"], rows)
    dates = [timeline(plan)] if plan.clock else []
    return "\n".join([table, *dates, *rank_warnings(plan), *doubts(plan)])


def _usages(logs: Iterable[Path]) -> list[list[dict[str, float]]]:
    """For each finished job, the usage of each of its ranks."""
    texts = (log.read_text(errors="replace").splitlines() for log in logs)
    found = (
        [json.loads(line.removeprefix(USAGE_PREFIX)) for line in text if line.startswith(USAGE_PREFIX)]
        for text in texts
    )
    return [ranks for ranks in found if ranks]


def measured(plan: Plan) -> str:
    rows = {}
    for rule, planned in _by_rule(plan).items():
        if jobs := _usages(job.log for job in planned if job.log.is_file()):
            rows[rule] = [
                len(jobs),
                sum(max(rank["seconds"] for rank in ranks) for ranks in jobs) / 3600,
                sum(rank["cpu_seconds"] for ranks in jobs for rank in ranks) / 3600,
                sum(path.stat().st_size for path in paths_of(planned) if path.is_file()) / 1e9,
                max(sum(rank["peak_mb"] for rank in ranks) for ranks in jobs),
            ]
    if not rows:
        return f"no job has finished in {plan.results} yet"
    return _table(["jobs", "job hours", "core-hours", "disk GB", "MB a job"], rows)
