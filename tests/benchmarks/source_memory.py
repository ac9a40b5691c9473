"""Peak memory of reading a source, at a usual record and at ten times that: python tests/benchmarks/source_memory.py"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import netCDF4
import numpy as np
import yaml

from saltflow.campaign.checks.validation import plan_from

COLUMNS, ROWS, CELL, DAY = 80, 60, 15e3, 86400.0
USUAL_FRAMES = 500


def write(path, frames):
    x, y = np.pi * np.linspace(0, 1, COLUMNS + 1), np.pi * np.linspace(0, 1, ROWS + 1)[:, None]
    with netCDF4.Dataset(path, "w") as file:
        along = {"time": DAY * np.arange(frames), "xF": CELL * np.arange(COLUMNS + 1), "yF": CELL * np.arange(ROWS + 1)}
        along |= {"xC": along["xF"][1:] - CELL / 2, "yC": along["yF"][1:] - CELL / 2}
        for name, values in along.items():
            file.createDimension(name, None if name == "time" else len(values))
            file.createVariable(name, "f8", (name,))[:] = values
            file[name].units = "s" if name == "time" else "m"
        u, v = (
            file.createVariable("u", "f8", ("time", "yC", "xF")),
            file.createVariable("v", "f8", ("time", "yF", "xC")),
        )
        u.units = v.units = "m/s"
        for frame in range(frames):
            psi = 2e4 * np.sin(y) * (np.sin(x) + np.cos(frame / 9) * np.sin(2 * x) * np.cos(y))
            u[frame], v[frame] = -np.diff(psi, axis=0) / CELL, np.diff(psi, axis=1) / CELL


def peak_mb(folder, *arguments):
    process = subprocess.Popen([sys.executable, *arguments], cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert not status
    return round(usage.ru_maxrss / 1024)


def measure(folder, frames):
    write(folder / "flow.nc", frames)
    config = {"source": {"files": str(folder / "flow.nc"), "ett_seconds": 10 * DAY}, "results": str(folder / "results")}
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    plan = plan_from([config])
    mean = "import saltflow; saltflow.open_flow('flow.nc').mean('time').compute()"
    peaks = {
        "open_flow, mean over time": peak_mb(folder, "-c", mean),
        "inspect": peak_mb(folder, "-m", "saltflow", "inspect", "flow.nc"),
    }
    peak_mb(folder, "-m", "saltflow", "run", "fine_run", plan.fine_start, "--cores", "1", "--quiet")
    print(f"{frames} frames, {(folder / 'flow.nc').stat().st_size / 1e6:.0f} MB; peaks in MB: {peaks}", flush=True)
    subprocess.run([sys.executable, "-m", "saltflow", "run", "--usage"], cwd=folder, check=True)


if __name__ == "__main__":
    for count in (USUAL_FRAMES, 10 * USUAL_FRAMES):
        with tempfile.TemporaryDirectory() as name:
            measure(Path(name), count)
