"""Runs the merge script on any number of made-up members."""

import json
import os
import resource
import subprocess
import sys

import numpy as np

from saltflow.calibration.unsmoothing import Unsmoother
from saltflow.campaign.launch.job import USAGE_PREFIX
from saltflow.files import particle, truth, unsmoothed
from saltflow.geometry import grid
from saltflow.geometry.basin import Basin
from saltflow.model.schedule import Schedule
from support.campaign import ROOT
from support.fields import rough

DISTINCT = 7


def make_members(folder, count, cells, leads):
    """Returns the streamfunctions of the distinct members; later members are links to those."""
    fields = (100 + rough(cells, 1, (DISTINCT, leads))).astype("f4")
    truth.write(
        folder / "truth.nc", {}, rough(cells), Schedule(2.5, 1, 1, 1), range(leads), [], lambda step: rough(cells, step)
    )
    target = truth.read_snapshots(folder / "truth.nc", 1)
    basin = Basin(cells)
    flow = np.ones((3, *basin.shape))
    unsmoothed.write_unsmoother(folder / "unresolved.nc", {}, Unsmoother(basin, "helmholtz", 1.0, flow))
    unsmoothed.write_truth(folder / "record.nc", {}, basin, np.arange(leads, dtype=float), [flow] * leads)
    for member in range(count):
        path = folder / "start_0" / f"member_{member}.nc"
        if member < DISTINCT:
            particle.write(path, {}, 1.0, 1.0, target, ((psi, grid.to_corners(psi)) for psi in fields[member]))
        else:
            os.link(path.with_name(f"member_{member % DISTINCT}.nc"), path)
    return fields[np.arange(min(count, 500)) % DISTINCT].astype(float)


def merge(folder, count, scheduler="", workers=1):
    """With 256 open files allowed. Returns the finished process; the product is folder/merged.nc."""
    settings = json.dumps({"ensemble": {"members": count}, "starts": [0], "model": {"every_ett": 1}})
    command = [sys.executable, ROOT / "workflow/scripts/merge_ensemble.py", "--settings", settings, "--folder", folder]
    command += ["--targets", folder / "truth.nc", f"--scheduler={scheduler}", f"--workers={workers}"]
    command += ["--unresolved", folder / "unresolved.nc", "--unsmoothed-truths", folder / "record.nc"]
    return subprocess.run(
        [*command, "--output", folder / "merged.nc"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256)),
        capture_output=True,
        text=True,
        timeout=900,
    )


def usage(done):
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.split(USAGE_PREFIX)[1])
