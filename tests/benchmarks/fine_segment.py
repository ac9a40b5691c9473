"""Repeats a finished segment of the paper's fine run on two Firedrake ranks, and compares the two.

.venv/bin/python tests/benchmarks/fine_segment.py results/paper/fine
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

from saltflow.campaign.launch import command as environment

folder = Path(sys.argv[1])
finished = xr.open_dataset(folder / "segments" / "0001.nc")
settings = json.loads(finished.attrs["saltflow_settings"]) | {"engine": "firedrake"}
environment.prepare_for_jobs()
environment.ensure_firedrake()
with tempfile.TemporaryDirectory() as temporary:
    output = Path(temporary) / "segment.nc"
    command = [*environment.python_command("firedrake", 2), environment.SCRIPTS / "run_fine.py", "--threads", "1"]
    command += ["--start", folder / "start.nc", "--previous", folder / "segments" / "0000.nc", "--output", output]
    subprocess.run([*command, "--settings", json.dumps(settings)], check=True)
    with xr.open_dataset(output) as repeated:
        for name in ("vorticity", "streamfunction"):
            difference = np.abs(repeated[name] - finished[name]).max() / np.abs(finished[name]).max()
            print(f"{name}: the largest difference is {float(difference):.1e} of the largest value")
