"""What happens once in a run: before its jobs, and after them."""

import os
import py_compile
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NoReturn

from saltflow.campaign.checks.validation import plan_from
from saltflow.campaign.checks.warnings import warnings as doubts
from saltflow.campaign.folders import LIBRARY
from saltflow.campaign.planning.plan import Plan
from saltflow.campaign.stages.job import Job, paths_of
from saltflow.campaign.stages.record import segments
from saltflow.campaign.stages.report import plots
from saltflow.campaign.stages.verification import products
from saltflow.campaign.state.audit import Fault
from saltflow.campaign.state.ownership import Ownership
from saltflow.errors import InputError, SaltflowError
from saltflow.files import warnings
from saltflow.system import loaded

AGAIN = os.EX_TEMPFAIL  # the exit status of a run that a second one would finish
ORIGIN_KEY = "_origin"  # `saltflow run` merges the config files itself, and passes their names under this key


@contextmanager
def plain_errors() -> Iterator[None]:
    try:
        yield
    except (SaltflowError, OSError) as error:
        advice = " Make room, then repeat the command." * ("No space left" in str(error))
        say(f"{error}{advice}")  # not left to sys.exit, whose message Snakemake's scheduler would swallow
        sys.exit(1)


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


def _compile_library() -> None:
    """Under PYTHONDONTWRITEBYTECODE each of thousands of jobs would compile it anew."""
    was, sys.dont_write_bytecode = sys.dont_write_bytecode, False
    for path in map(str, LIBRARY.rglob("*.py")):
        with suppress(OSError, SyntaxError):  # which the job that needs the file will report
            if path in loaded.FIRST:
                py_compile.compile(path, invalidation_mode=py_compile.PycInvalidationMode.CHECKED_HASH, quiet=2)
            else:
                loaded.Loader(path, path).get_code(path)
    sys.dont_write_bytecode = was


def warnings_before(plan: Plan) -> list[str]:
    return [*map(plan.wording.line, doubts(plan))]


def begin_with(plan: Plan, ownership: Ownership) -> None:
    with plain_errors():
        for notice in ownership.claim(paths_of([*products(plan), *plots(plan)])):
            say(notice)
        if plan.config.source:
            for notice in plan.record.remember([plan.results, *[plan.fine_folder] * (not ownership.shares_fine_run)]):
                say(notice)
    _compile_library()


def need_source_files(job: Job, why: str) -> None:
    if absent := job.archived_inputs():
        fix = "put it back" + ", or accept the code with --touch" * (why == Fault.CODE)
        raise InputError(f"{job.path} {why}, but {absent[0]} has been archived; {fix}")


def stop_unfinished(why: str, *, again: bool) -> NoReturn:
    say(f"not done: something changed while the campaign ran, and {why}. Repeat the command.")
    sys.exit(AGAIN if again else 1)


def finish(plan: Plan, kept: Mapping[str, int] | None = None) -> None:
    """`kept` counts, by rule, the jobs that were planned but not needed."""
    concerns = dict.fromkeys([*warnings_before(plan), *warnings.of(paths_of(products(plan)))])
    lines = [f"  Warning: {concern}" for concern in concerns]
    if kept:
        counts = ", ".join(f"{count} {rule}" for rule, count in kept.items())
        lines.append(f"  Kept, since their inputs came out the same: {counts}.")
    places = {"report": plan.report, "figures": plan.figures, "NetCDF products": plan.products}
    lines += [f"  {what + ':':<17}{path}" for what, path in places.items() if path.exists()]
    print("\n".join([f"\nsaltflow: done. The results are in {plan.results}", *lines]), file=sys.stderr)
