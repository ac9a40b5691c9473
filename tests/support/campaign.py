"""Drives real campaigns through the saltflow command."""

import os
import re
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import xarray as xr
import yaml

from saltflow.campaign.checks.validation import plan_from
from saltflow.campaign.config import overlays

ROOT = Path(__file__).resolve().parents[2]
TINY = ROOT / "config" / "tiny.yaml"
ONE_ENSEMBLE = {"ensembles": [{"name": "n8_v90", "cells": 8, "variance": 0.9, "members": 4}]}


def plan_of(*layers, configs=(TINY,)):
    return plan_from([*map(overlays.read_file, configs), *layers])


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


class Campaign:
    """A working folder in which config/tiny.yaml runs, with `overlay.yaml` laid over it."""

    def __init__(self, folder, root=ROOT):
        self.folder, self.results, self.root = folder, folder / "results" / "tiny", root
        self.environment, self.started = {}, []
        folder.mkdir(parents=True, exist_ok=True)
        if not (folder / TINY.name).exists():
            shutil.copy(TINY, folder)

    def command(self, *arguments, overlay=None, files=("tiny.yaml", "overlay.yaml"), plain=False):
        (self.folder / "overlay.yaml").write_text(yaml.safe_dump(overlay or {}))
        program = ["snakemake", "--snakefile", str(self.root / "Snakefile")] if plain else ["saltflow", "run"]
        return [sys.executable, "-m", *program, *map(str, arguments), "--configfile", *map(str, files)]

    def _options(self):
        environment = os.environ | {"PYTHONPATH": str(self.root / "workflow")} | self.environment
        return {"cwd": self.folder, "env": environment, "text": True, "stderr": subprocess.STDOUT}

    def call(self, command, succeeds=True):
        done = subprocess.run(command, stdout=subprocess.PIPE, timeout=600, **self._options())
        assert (done.returncode == 0) == succeeds, done.stdout[-6000:]
        return done

    def run(self, *arguments, succeeds=True, **options):
        return self.call(self.command(*arguments, **options), succeeds)

    def start(self, *arguments, **options):
        with (self.folder / "started.log").open("w") as log:
            command = self.command(*arguments, **options)
            # A test run in the background would hand on its deafness to Ctrl-C.
            command = ["env", "--default-signal=INT", *command]
            self.started.append(subprocess.Popen(command, stdout=log, start_new_session=True, **self._options()))
            return self.started[-1]

    def kill_started(self):
        for process in self.started:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)

    def planned(self, *arguments, **options):
        """Jobs by rule, from a dry run."""
        return job_counts(self.run(*arguments, "--dry-run", "--quiet", "rules", **options).stdout)

    def edit_library(self, name, addition="EDITED = True"):
        """From now on this campaign runs a copy of the code, with a line added to one file."""
        if self.root == ROOT:
            self.root = self.folder.parent / "edited"
            for part in ("workflow", "config", "envs"):
                shutil.copytree(ROOT / part, self.root / part)
            shutil.copy(ROOT / "Snakefile", self.root)
        path = self.root / "workflow" / "saltflow" / name
        path.write_text(f"{(ROOT / 'workflow' / 'saltflow' / name).read_text()}\n{addition}\n")
        return path

    def copied_to(self, folder):
        shutil.copytree(self.folder, folder)
        return Campaign(folder)

    def times(self, *folders):
        return {path: path.stat().st_mtime_ns for name in folders for path in (self.results / name).rglob("*.nc")}

    def load(self, name):
        return xr.load_dataset(self.results / name)


def job_counts(output):
    if "Nothing to be done" in output:
        return {}
    table = output.split("Job stats:")[1].split("total")[0]
    return {rule: int(count) for rule, count in re.findall(r"^(\w+) +(\d+) *$", table, re.MULTILINE) if rule != "all"}


def wait_for(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


def assert_same_values(one, other, tolerance=0.0):
    """Every variable agrees to `tolerance` of its largest value."""
    assert set(one.variables) == set(other.variables)
    for name in one.variables:
        scale = np.abs(np.nan_to_num(one[name].values)).max()
        np.testing.assert_allclose(other[name], one[name], rtol=0, atol=tolerance * scale, err_msg=name)


def release(commit, folder):
    """The code of an earlier commit."""
    folder.mkdir(exist_ok=True)
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", commit])
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder
