"""What happens once in a run: before its jobs, and after them."""

import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from saltflow.campaign import environment
from saltflow.campaign.config.plan import Plan
from saltflow.campaign.config.validation import checked_plan
from saltflow.campaign.stages.gallery import figure_jobs
from saltflow.campaign.state import ownership
from saltflow.errors import SaltflowError

ORIGIN_KEY = "_origin"  # `saltflow run` merges the config files itself, and passes their names under this key


@contextmanager
def plain_errors() -> Iterator[None]:
    try:
        yield
    except (SaltflowError, OSError) as error:
        sys.exit(f"saltflow: {error}")


def load(config: Mapping[str, Any]) -> Plan:
    with plain_errors():
        plan = checked_plan({key: value for key, value in config.items() if key != ORIGIN_KEY})
        environment.prepare_for_jobs()
    # Snakemake follows the chain of segments recursively.
    sys.setrecursionlimit(max(sys.getrecursionlimit(), 1000 + 10 * (plan.spin_up_segments + len(plan.segments()))))
    return plan


def origin_of(config_files: Iterable[Path | str]) -> list[str]:
    return [os.path.relpath(path) for path in config_files]


def begin(plan: Plan, config: Mapping[str, Any], config_files: Iterable[Path | str]) -> None:
    figures = [plan.figures / f"{name}.png" for job in figure_jobs(plan) for name in job.figures]
    with plain_errors():
        if plan.uses_firedrake:
            environment.ensure_firedrake()
        origin = config.get(ORIGIN_KEY, origin_of(config_files))
        for notice in ownership.claim(plan, origin, [*map(plan.product, plan.product_names), *figures]):
            print(f"saltflow: {notice}", file=sys.stderr)


def finish(plan: Plan) -> None:
    places = {"report": plan.report, "figures": plan.figures, "NetCDF products": plan.products}
    lines = [f"  {what + ':':<17}{path}" for what, path in places.items() if path.exists()]
    print("\n".join([f"\nsaltflow: done. The results are in {plan.results}", *lines]), file=sys.stderr)
