"""What happens once in a run: before its jobs, and after them."""

import compileall
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from saltflow.campaign.checks.validation import plan_from
from saltflow.campaign.folders import LIBRARY
from saltflow.campaign.planning.plan import Plan
from saltflow.campaign.stages.job import paths_of
from saltflow.campaign.stages.record import segments
from saltflow.campaign.stages.report import plots
from saltflow.campaign.stages.verification import products
from saltflow.campaign.state import ownership
from saltflow.errors import SaltflowError

ORIGIN_KEY = "_origin"  # `saltflow run` merges the config files itself, and passes their names under this key


@contextmanager
def plain_errors() -> Iterator[None]:
    try:
        yield
    except (SaltflowError, OSError) as error:
        advice = " Make room, then repeat the command." * ("No space left" in str(error))
        sys.exit(f"saltflow: {error}{advice}")


def say(notice: str) -> None:
    print(f"saltflow: {notice}", file=sys.stderr, flush=True)


def load_layers(layers: Sequence[Mapping[str, Any]]) -> Plan:
    with plain_errors():
        plan = plan_from([{key: value for key, value in layer.items() if key != ORIGIN_KEY} for layer in layers])
    # Snakemake follows the chain of segments recursively.
    sys.setrecursionlimit(max(sys.getrecursionlimit(), 10_000 + 10 * (plan.spin_up_segments + len(segments(plan)))))
    return plan


def origin_of(config_files: Iterable[Path | str]) -> list[str]:
    return [os.path.relpath(path) for path in config_files]


def begin(plan: Plan, config: Mapping[str, Any], config_files: Iterable[Path | str]) -> None:
    with plain_errors():
        origin = config.get(ORIGIN_KEY, origin_of(config_files))
        for notice in ownership.claim(plan, origin, paths_of([*products(plan), *plots(plan)])):
            say(notice)
    # Under PYTHONDONTWRITEBYTECODE each of thousands of jobs would compile the library anew.
    compileall.compile_dir(LIBRARY, quiet=2)


def finish(plan: Plan) -> None:
    places = {"report": plan.report, "figures": plan.figures, "NetCDF products": plan.products}
    lines = [f"  {what + ':':<17}{path}" for what, path in places.items() if path.exists()]
    print("\n".join([f"\nsaltflow: done. The results are in {plan.results}", *lines]), file=sys.stderr)
