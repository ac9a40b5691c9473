"""`saltflow.Sea`. It runs the `saltflow` command, in a process of its own, so a notebook's event loop plays no part."""

import json
import os
import re
import shlex
import signal
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
import xarray as xr

from saltflow.campaign.folders import INSTALLED, LIBRARY
from saltflow.campaign.state.ownership import MANIFEST
from saltflow.errors import InputError
from saltflow.interface.borrowing import lend
from saltflow.sources.opening import Paths, checked_source

_PROGRESS = re.compile(r"\d+ of \d+ steps")
_NOTICE = re.compile(r"^saltflow: (?!warning|not all|not done\.|done)(.*(?:\n .*)*)", re.MULTILINE)
_WARNING = re.compile(r"^(?:saltflow: w|  W)arning: (.*)", re.MULTILINE)


def _saltflow(folder: Path, *arguments: str) -> str:
    """What the command prints. Its progress takes one line, and its faults and warnings become Python's."""
    search = [] if INSTALLED else [str(LIBRARY.parent)]
    variables = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, [*search, os.environ.get("PYTHONPATH")]))}
    command, lines = [sys.executable, "-P", "-m", "saltflow", *arguments], []
    with tempfile.TemporaryFile("w+") as output:
        streams: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": subprocess.PIPE}
        process = subprocess.Popen(command, cwd=folder, env=variables, text=True, errors="replace", **streams)
        try:
            for line in process.stderr or ():
                lines.append(line)
                if _PROGRESS.match(line):
                    print(f"\rsaltflow: {line.strip():<60}", end="", flush=True)
        except KeyboardInterrupt:
            process.send_signal(signal.SIGINT)
            raise
        finally:
            process.communicate()
        output.seek(0)
        printed = output.read()
    if any(map(_PROGRESS.match, lines)):
        print()
    said = "".join(lines)
    if process.returncode:
        raise InputError((_NOTICE.findall(said) or ["".join(lines[-20:])])[-1])
    for warning in dict.fromkeys(_WARNING.findall(said)):
        warnings.warn(warning, stacklevel=3)
    return printed


def _absolute(paths: Paths) -> list[str]:
    return [os.path.abspath(os.path.expanduser(name)) for name in checked_source(paths).files] if paths else []


def _run_forecast(config: Mapping[str, Any]) -> list[str]:
    return ["run", "forecast", *(f"--config={key}={json.dumps(value, default=str)}" for key, value in config.items())]


class Sea:
    """The fitted model in a campaign's `results` folder, whether Python or the command line made it."""

    def __init__(self, results: str | os.PathLike[str]) -> None:
        self.results = Path(results).expanduser().resolve()
        if not (self.results / MANIFEST).is_file():
            raise InputError(f"{self.results} holds no campaign's results; name their folder, or use Sea.from_files")

    @classmethod
    def from_files(
        cls,
        files: Paths,
        results: str | os.PathLike[str] = "results/sea",
        *,
        observations: Paths = (),
        mesh: Paths = (),
        config: Mapping[str, Any] | None = None,
        **keys: Any,
    ) -> Self:
        """Fit a model to an ocean model's `files`, as `saltflow inspect` and then `saltflow run forecast` do.

        `observations`, `mesh` and the `keys`, such as `level` or `region`, are the options of `inspect`. Its proposal
        is kept as config.yaml in `results`, and `config` is laid over that, as `--config` is. A second call makes
        only what is new.
        """
        folder, arguments = Path(results).expanduser(), ["inspect", *_absolute(files)]
        for name, paths in (("observations", observations), ("mesh", mesh)):
            arguments += [f"--{name}", *_absolute(paths)] if paths else []
        for key, value in sorted(keys.items()):
            arguments.append(f"--set={key}={','.join(map(str, np.ravel(value)))}")
        proposal, heading = folder / "config.yaml", f"# saltflow {shlex.join(arguments)}\n"
        earlier = proposal.read_text() if proposal.is_file() else ""
        if not earlier.startswith(heading):
            if (folder / MANIFEST).exists() or (earlier and not earlier.startswith("# saltflow inspect")):
                raise InputError(f"{folder} is for other files or keys; name a new folder as `results`, or delete it")
            folder.mkdir(parents=True, exist_ok=True)
            proposal.write_text(heading + re.sub(r"(?m)^results: .*", "results: .", _saltflow(folder, *arguments)))
        _saltflow(folder, *_run_forecast(config or {}))
        return cls(folder)

    def forecast(self, start: Any = None, files: Paths = (), config: Mapping[str, Any] | None = None) -> xr.Dataset:
        """The delivered forecast as forecast.nc holds it: currents in m s-1, on dates. The results stay as they are.

        It starts from the last frame, or the last analysis, up to the date `start`. `files` on the source's grid give
        that frame in place of the source. `config` is laid over the campaign's, as `{"forecast.length": "5 days"}`.
        """
        chosen = {"forecast.today": start, "forecast.files": _absolute(files) or None}
        keys = {key: value for key, value in chosen.items() if value is not None} | dict(config or {})
        with tempfile.TemporaryDirectory(prefix="saltflow-") as scratch:
            home, arguments = lend(self.results, Path(scratch))
            _saltflow(home, *_run_forecast(keys), *arguments)
            return xr.load_dataset(Path(scratch, "forecast.nc"), decode_timedelta=False)
