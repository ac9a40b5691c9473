"""Tables of cost by stage: estimated before a run, and measured after it."""

import json
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from saltflow.campaign.config.plan import Plan
from saltflow.campaign.job import USAGE_PREFIX
from saltflow.campaign.stages.costs import RULES, Cost, Costs

_OUTPUTS = {
    "truth": "truth/*/*.nc",
    "displacements": "displacements/*/*.nc",
    "calibration": "calibration/n*.nc",
    "particle": "particles/*/*/*.nc",
    "merge": "products/ensemble_*.nc",
    "scores": "products/scores_*.nc",
    "flow": "products/flow_*.nc",
    "modes": "products/modes_*.nc",
    "plot": "figures/*.png",
    "html_report": "report.html",
}
_FINE_OUTPUTS = {"spin_up": "spin_up/*.nc", "fine_segment": "segments/*.nc", "import_segment": "segments/*.nc"}


def _table(header: list[str], rows: dict[str, list[float]]) -> str:
    """Columns are jobs, then sums, then the largest memory."""
    ordered = {rule: rows[rule] for rule in RULES if rule in rows and rows[rule][0]}
    *sums, memory = zip(*ordered.values(), strict=True)
    ordered["total"] = [*map(sum, sums), max(memory)]
    lines = [f"{'stage':<15}" + "".join(f"{name:>13}" for name in header)]
    for rule, (jobs, *amounts, peak) in ordered.items():
        lines.append(f"{rule:<15}{jobs:>13.0f}" + "".join(f"{amount:>13.3f}" for amount in amounts) + f"{peak:>13.0f}")
    return "\n".join(lines)


def estimate(plan: Plan) -> str:
    jobs: dict[str, list[tuple[int, Cost]]] = defaultdict(list)
    for rule, count, cost in Costs(plan).all_jobs():
        jobs[rule].append((count, cost))
    rows = {
        rule: [
            sum(count for count, _ in costs),
            sum(count * cost.core_seconds for count, cost in costs) / 3600,
            sum(count * cost.disk_mb for count, cost in costs) / 1000,
            max(cost.memory_mb for _, cost in costs),
        ]
        for rule, costs in jobs.items()
    }
    return _table(["jobs", "core-hours", "disk GB", "MB a job"], rows)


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
    for rule in RULES:
        if jobs := _usages((plan.logs / rule).rglob("*.log")):
            folder, patterns = (plan.fine_folder, _FINE_OUTPUTS) if rule in _FINE_OUTPUTS else (plan.results, _OUTPUTS)
            rows[rule] = [
                len(jobs),
                sum(max(rank["seconds"] for rank in ranks) for ranks in jobs) / 3600,
                sum(rank["cpu_seconds"] for ranks in jobs for rank in ranks) / 3600,
                sum(path.stat().st_size for path in folder.glob(patterns[rule])) / 1e9 if rule in patterns else 0.0,
                max(sum(rank["peak_mb"] for rank in ranks) for ranks in jobs),
            ]
    if not rows:
        return f"no job has finished in {plan.results} yet"
    return _table(["jobs", "job hours", "core-hours", "disk GB", "MB a job"], rows)
