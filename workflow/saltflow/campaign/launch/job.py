"""A job's process: its script's `main` as a command line, under the run's lock, and stamping what it writes."""

import argparse
import gc
import inspect
import json
import os
import resource
import shlex
import sys
import time
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import asdict, dataclass, replace
from functools import cache
from pathlib import Path
from types import CodeType
from typing import Any, NoReturn, is_typeddict

from saltflow.campaign.stages.job import ADDED_SETTINGS, Job, Settings
from saltflow.campaign.state import fingerprint, reading
from saltflow.campaign.state.lock import RunLock, join_run
from saltflow.errors import SaltflowError
from saltflow.files import stamp
from saltflow.files.stamp import Stamp
from saltflow.system.loaded import SOURCES

IN_A_RUN = "SALTFLOW_IN_A_RUN"  # a run sets it for its jobs, so a command that was pasted lacks it
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK")
USAGE_PREFIX = "usage of this job: "


@dataclass(frozen=True)
class JobContext:
    """What a run tells a job besides its arguments."""

    made: Stamp
    beside: list[str]  # the outputs that cannot hold a stamp themselves
    code: list[str]  # the files that the script loads by name
    revision: int | None
    leases: list[str]  # of the run
    folder: str | None  # to lock, if there is no run
    scales: Mapping[str, Any] | None = None  # by which an error tells its times

    @classmethod
    def for_job(cls, job: Job, made: Stamp, leases: list[Path], *, locks: bool = True) -> "JobContext":
        beside = [str(path) for path in job.outputs() if path.suffix != ".nc"]
        folder = str(job.plan.fine_folder if job.in_fine_folder else job.plan.results) if locks else None
        code = [str(path) for path in fingerprint.loaded_by_name(job)]
        return cls(made, beside, code, job.revision, [str(path) for path in leases], folder, job.plan.scales)

    def as_json(self) -> str:
        return json.dumps(asdict(self), sort_keys=True)

    @classmethod
    def from_json(cls, text: str) -> "JobContext":
        values = json.loads(text)
        return cls(**values | {"made": Stamp(**values["made"])})

    def _take_lease(self) -> None:
        leases = [*map(Path, self.leases)]
        if IN_A_RUN in os.environ or (leases and all(map(Path.exists, leases))):
            join_run(leases, Path(sys.argv[0]).name)
        elif self.folder and all(os.environ.get(name, "0") == "0" for name in _RANK_VARIABLES):
            RunLock().hold({Path(self.folder): True}, f"{shlex.quote(sys.argv[0])}, by hand")

    def _with_own_inputs(self, arguments: Mapping[str, Any]) -> Stamp:
        """By hand, the inputs may have changed since the command was printed. Any that it omits are unknown."""

        def content(given: Any) -> str | None:
            paths = [given] if isinstance(given, Path) else given or []
            ours = paths and all(isinstance(path, Path) and path.suffix == ".nc" for path in paths)
            return reading.joined(map(reading.content_of, paths), dear=bool(self.revision)) if ours else None

        inputs = {role: content(arguments.get(role)) for role in self.made.inputs}
        if inputs == self.made.inputs and all(inputs.values()):
            return self.made
        return replace(self.made, inputs=inputs, recipe="")

    @contextmanager
    def honoured(self, script: CodeType, arguments: Mapping[str, Any]) -> Iterator[None]:
        """The stamps name the code that this process has run, whatever is on disk by then."""
        self._take_lease()
        path, on_disk = Path(script.co_filename), cache(Path.read_bytes)
        is_as_loaded = compile(on_disk(path), path, "exec", dont_inherit=True) == script

        def vouch(made: Stamp) -> Stamp:
            files = [path, *map(Path, self.code)]
            code = fingerprint.identity(files, self.revision, lambda each: SOURCES.get(str(each)) or on_disk(each))
            code = code if is_as_loaded else "edited as it started"
            return made if code == made.code else replace(made, code=code, recipe="")

        by_hand = self.folder and IN_A_RUN not in os.environ
        stamp.being_made = vouch(self._with_own_inputs(arguments) if by_hand else self.made)
        stamp.vouch = vouch
        try:
            yield
        except SaltflowError as error:
            from saltflow.products.units import Units  # only a job that fails pays for the import

            error.args = (Units(self.scales).told(error.marked),)
            raise
        for name in self.beside:
            stamp.write_beside(Path(name), vouch(stamp.being_made))


class _GivenSettings(Settings):
    """A command of an earlier release lacks the settings that were added since. They read as what it meant."""

    def __missing__(self, key: str) -> Any:
        return ADDED_SETTINGS[key]


_OPTIONS: dict[Any, dict[str, Any]] = {
    Settings: {"type": lambda text: _GivenSettings(json.loads(text)), "required": True},
    list[Path]: {"type": Path, "nargs": "*", "default": []},
    Path | None: {"type": Path, "nargs": "?"},
}


def _usage(started: float) -> str:
    own, children = (resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    cpu_seconds = own.ru_utime + own.ru_stime + children.ru_utime + children.ru_stime
    seconds, peak_mb = time.monotonic() - started, max(own.ru_maxrss, children.ru_maxrss) / 1024
    return json.dumps({"seconds": round(seconds, 3), "cpu_seconds": round(cpu_seconds, 3), "peak_mb": round(peak_mb)})


def _fail() -> NoReturn:
    # An ordinary exit would wait in PETSc's clean-up for ranks that are themselves waiting for this one.
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi and mpi.COMM_WORLD.size > 1:
        mpi.COMM_WORLD.Abort(1)
    sys.exit(1)


def _parser(main: Callable[..., None]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=sys.modules[main.__module__].__doc__)
    for name, parameter in inspect.signature(main).parameters.items():
        kind = Settings if is_typeddict(parameter.annotation) else parameter.annotation
        option = _OPTIONS.get(kind, {"type": kind, "required": True})
        parser.add_argument(f"--{name.replace('_', '-')}", **option)
    parser.add_argument("--ticket", type=JobContext.from_json, help="what a run tells its job besides")
    return parser


def run_job(main: Callable[..., None]) -> None:
    started = time.monotonic() - time.process_time()  # counts the imports, which are all computation
    if not gc.isenabled():
        gc.freeze()  # what was imported stays, so later collections need not look at it
        gc.enable()
    arguments = vars(_parser(main).parse_args())
    del sys.argv[1:]  # or PETSc would take them for its own
    ticket, script = arguments.pop("ticket"), inspect.currentframe().f_back.f_code  # type: ignore[union-attr]
    try:
        with ticket.honoured(script, arguments) if ticket else nullcontext():
            main(**arguments)
    except (SaltflowError, OSError) as error:
        print(f"saltflow: {error}", file=sys.stderr, flush=True)
        _fail()
    except Exception:
        traceback.print_exc()
        _fail()
    print(USAGE_PREFIX + _usage(started))
