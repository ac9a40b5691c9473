"""The `saltflow` command."""

import argparse
import gc
import hashlib
import json
import logging
import os
import shlex
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from saltflow import __version__
from saltflow.campaign.checks.validation import plan_from
from saltflow.campaign.command_line import costs, inspection
from saltflow.campaign.config import overlays
from saltflow.campaign.driver import console
from saltflow.campaign.driver.run import AGAIN, ORIGIN_KEY, origin_of
from saltflow.campaign.folders import ROOT
from saltflow.campaign.planning.plan import Plan
from saltflow.errors import InputError, SaltflowError
from saltflow.system import leases
from saltflow.system.atomic import write_text
from saltflow.system.paths import WORK_FOLDER

FOLDER_CONFIG = Path("config.yaml")
_SECOND_RUN = "SALTFLOW_SECOND_RUN"
_OBJECTS_BETWEEN_COLLECTIONS = 50_000  # a DAG is built of many objects that all stay


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="saltflow", description="Stochastic Lie transport campaigns.")
    parser.add_argument("--version", action="version", version=f"saltflow {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("init", help="make a campaign folder with a config to edit").add_argument("folder", type=Path)
    inspection.add_arguments(
        commands.add_parser("inspect", help="say what another model's files hold, and propose a config")
    )
    run = commands.add_parser(
        "run",
        help="run the campaign",
        allow_abbrev=False,
        epilog="Other arguments go to Snakemake, such as -n for a dry run, --cores 4, "
        "-p for its full log, or targets (put these first).",
    )
    many: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
    run.add_argument(
        "--configfile", "--configfiles", type=Path, metavar="FILE", help="overlays; later ones win", **many
    )
    run.add_argument("--config", "-C", metavar="KEY=VALUE", help="single keys, such as fine.cells=128", **many)
    run.add_argument("--directory", "-d", type=Path, help="work in this folder")
    run.add_argument("--estimate", action="store_true", help="show expected core-hours and disk by stage, and stop")
    run.add_argument("--usage", action="store_true", help="show what the finished jobs used, and stop")
    return parser


def initialise(folder: Path) -> None:
    copies = {folder / FOLDER_CONFIG: ROOT / "config" / "config.yaml"}
    for source in [*ROOT.glob("config/*.yaml"), *ROOT.glob("workflow/profiles/slurm/*")]:
        if source not in copies.values():
            copies[folder / source.relative_to(ROOT)] = source
    if existing := [target for target in copies if target.exists()]:
        raise InputError(f"{existing[0]} exists already, and nothing was changed; name a new folder")
    for target, source in copies.items():
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source, target)
    print(f"Edit {folder / FOLDER_CONFIG}, then: cd {shlex.quote(str(folder))} && saltflow run")


def _freeze(plan: Plan, files: list[Path]) -> Path:
    """Cluster jobs read the config again when they start; a frozen copy keeps later edits from reaching them."""
    text = json.dumps(plan.config.model_dump() | {ORIGIN_KEY: origin_of(files)}, indent=1, ensure_ascii=False)
    path = WORK_FOLDER / f"config-{hashlib.sha256(text.encode()).hexdigest()[:12]}.json"
    if not path.exists() or path.read_bytes() != text.encode():
        write_text(path, text)
    return path


def _snakemake_options(passed_on: list[str]) -> tuple[Any, Any]:
    """Snakemake's parser, and what it makes of the arguments and of their profiles."""
    from snakemake import cli  # takes a second, so a bad config is refused first

    own = ["--snakefile", str(ROOT / "Snakefile")]
    if not any(argument.startswith("--workflow-profile") for argument in passed_on):
        own += ["--workflow-profile", str(ROOT / "workflow" / "profiles" / "default")]
    parser, options = cli.parse_args([*own, *passed_on])
    if options.executor in (None, "local", "dryrun", "touch") and options.cores is None and options.jobs is None:
        options.cores = len(os.sched_getaffinity(0))
    return parser, options


def _run_snakemake(frozen: Path, parser: Any, options: Any) -> bool:
    from snakemake import cli  # as above

    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    options.configfile, options.config, options.directory = [frozen], None, None
    if not (options.dryrun or options.quiet is not None or options.verbose or options.printshellcmds):
        logging.getLogger("snakemake.logging").addFilter(console.BriefLog())
    return bool(cli.args_to_api(options, parser))


@contextmanager
def _snakemakes_errors() -> Iterator[None]:
    try:
        yield
    except (SaltflowError, OSError):
        raise
    except Exception as error:
        from snakemake.exceptions import print_exception  # as above

        print_exception(error)
        sys.exit(1)


def run(arguments: argparse.Namespace, passed_on: list[str]) -> None:
    files, assignments, directory, parsed = arguments.configfile, arguments.config, arguments.directory, None
    if "SNAKEMAKE_PROFILE" in os.environ or any(word.startswith(("--prof", "--workflow-prof")) for word in passed_on):
        # A profile is found from where the command was typed. Its config lies under that of the command.
        with _snakemakes_errors():
            parsed = _snakemake_options(passed_on)
        _, options = parsed
        files, assignments = [*(options.configfile or []), *files], [*(options.config or []), *assignments]
        directory = directory or options.directory
    files = [Path(path).absolute() for path in files]
    if directory:
        Path(directory).mkdir(parents=True, exist_ok=True)
        os.chdir(directory)
    if FOLDER_CONFIG.is_file() and FOLDER_CONFIG.absolute() not in files:
        files.insert(0, FOLDER_CONFIG.absolute())
    plan = plan_from([*map(overlays.read_file, files), *map(overlays.read_assignment, assignments)])
    if arguments.estimate or arguments.usage:
        print(costs.estimate(plan) if arguments.estimate else costs.measured(plan))
        return
    console.on_interrupt()
    with _snakemakes_errors():
        if not _run_snakemake(_freeze(plan, files), *(parsed or _snakemake_options(passed_on))):
            sys.exit(1)


def _run_to_the_end(arguments: argparse.Namespace, passed_on: list[str]) -> None:
    """A deleted file that is made again may come out otherwise. What rested on it then takes a second run."""
    folder, variables = Path.cwd(), os.environ | {_SECOND_RUN: "1"}
    try:
        run(arguments, passed_on)
    except SystemExit as stop:
        if stop.code == AGAIN and _SECOND_RUN not in os.environ:
            console.say("repeating it")
            os.chdir(folder)
            leases.release_all()
            os.execve(sys.executable, sys.orig_argv, variables)
        raise


def main() -> None:
    parser = _parser()
    arguments, passed_on = parser.parse_known_args()
    with console.plain_errors():
        if arguments.command == "run":
            _run_to_the_end(arguments, passed_on)
        elif passed_on:
            parser.error(f"unrecognized arguments: {' '.join(passed_on)}")
        elif arguments.command == "inspect":
            inspection.main(arguments)
        else:
            initialise(arguments.folder)
