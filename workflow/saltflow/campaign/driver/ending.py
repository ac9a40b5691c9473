"""A run's last lines. They never let an earlier result pass for a current one."""

import math
import os
import re
import shlex
import sys
from collections.abc import Mapping
from pathlib import Path

from saltflow.campaign.checks import constraints
from saltflow.campaign.planning.plan import Plan
from saltflow.campaign.stages.delivery.latest import LatestMember, WriteForecast
from saltflow.campaign.stages.job import paths_of
from saltflow.campaign.stages.registry import all_jobs
from saltflow.campaign.stages.report import Claims, Report, plots
from saltflow.campaign.stages.verification import products
from saltflow.campaign.state import reading
from saltflow.campaign.state.audit import Audit
from saltflow.errors import moment
from saltflow.files import warnings

_CONFIG_FLAGS = r"--config(files?)?|-C"
_PLACE_FLAGS = r"--(directory|snakefile|(workflow-)?profile|executor|cores|jobs)|-[dsecj]"
_MOST_NAMED = 3


def run_command() -> str:
    return os.environ.get("SALTFLOW_COMMAND", "saltflow run")  # which ./run sets


def whole_run_command() -> str:
    """This run's command, with only what names its config and says where it runs."""
    words, wanted = [], 0.0
    for word in sys.argv[1:]:
        if flag := re.match(r"--[\w-]+|-[A-Za-z]", word):
            is_kept = re.fullmatch(_PLACE_FLAGS, flag[0])
            wanted = math.inf if re.fullmatch(_CONFIG_FLAGS, flag[0]) else (1 + (flag[0] == word) if is_kept else 0)
        if wanted > 0:
            words.append(word)
            wanted -= 1
    program = "snakemake" if "snakemake" in Path(sys.argv[0]).parts[-2:] else run_command()
    return f"{program} {shlex.join(words)}".strip()


def stale_results(plan: Plan, audit: Audit) -> list[Path]:
    """The forecast, report, tables, products and figures that are there, but that this config would not give now."""
    planned = set(all_jobs(plan)) if plan.noise_only else None
    jobs = [WriteForecast(plan), Report(plan), Claims(plan), *products(plan), *plots(plan)]
    there = [job for job in jobs if any(path.exists() for path in job.outputs())]
    stale = [job for job in there if (planned and job not in planned) or audit.verdict(job).stale]
    return [path for path in paths_of(stale) if path.exists()]


def staleness_lines(plan: Plan, stale: list[Path]) -> list[str]:
    if not stale:
        return []
    names = ", ".join(str(path.relative_to(plan.results)) for path in stale[:_MOST_NAMED])
    more = f" and {len(stale) - _MOST_NAMED} more" if len(stale) > _MOST_NAMED else ""
    if plan.noise_only and plan.report in stale:
        remedy = "This config makes only the noise and the newest forecast, and no report."
    else:
        remedy = f"To remake them: {whole_run_command()}"
    return [f"  Stale, from an earlier run: {names}{more}.", f"  {remedy}"]


def _forecast_dates(plan: Plan) -> str:
    found = reading.read(WriteForecast(plan).path)
    span = found and found.settings and found.settings.get("span_ett")
    dates = plan.wording.line(f"from {moment(span[0], 10)} to {moment(span[1], 10)}") if span else "unreadable"
    return f"{dates}; only later observations move it on" if LatestMember(plan, 0).analysis else dates


def nothing_new(plan: Plan) -> str:
    return f"nothing is new, so {WriteForecast(plan).path} is still the forecast {_forecast_dates(plan)}."


def finish(plan: Plan, kept: Mapping[str, int] | None = None, audit: Audit | None = None) -> None:
    """`kept` counts, by rule, the jobs that were planned but not needed."""
    stale = stale_results(plan, audit or Audit())
    forecast = WriteForecast(plan).path
    current = [path for path in (*paths_of(products(plan)), forecast) if path not in stale]
    lines = [f"  Warning: {each}" for each in dict.fromkeys([*constraints.warnings(plan), *warnings.of(current)])]
    if kept:
        counts = ", ".join(f"{count} {rule}" for rule, count in kept.items())
        lines.append(f"  Kept, since their inputs came out the same: {counts}.")
    for what, path in {"report": plan.report, "figures": plan.figures, "NetCDF products": plan.products}.items():
        if path.exists():
            count = sum(each.is_relative_to(path) for each in stale)
            mark = " (stale)" if path in stale else f" ({count} stale)" if count else ""
            lines.append(f"  {what + ':':<17}{path}{mark}")
    if forecast.exists():
        lines.append(f"  {'forecast:':<17}{forecast}, {_forecast_dates(plan)}{' (stale)' if forecast in stale else ''}")
    heading = f"\nsaltflow: done. The results are in {plan.results}"
    print("\n".join([heading, *lines, *staleness_lines(plan, stale)]), file=sys.stderr)
