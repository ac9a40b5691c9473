"""The paper's particle jobs, from process start to file, on made-up inputs of the real size."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
from side_by_side import ROOT, parser, ratios, row, spanned, variables

sys.path.insert(0, str(ROOT / "tests"))

from saltflow import Solver
from saltflow.campaign.launch import boot
from saltflow.campaign.launch.command import job_variables, start_fork_server
from saltflow.campaign.launch.job import JobContext
from saltflow.campaign.stages.ensemble import Particle
from saltflow.files import modes, truth
from saltflow.files.stamp import Stamp
from saltflow.model.schedule import Schedule
from saltflow.model.solver import ENGINES
from support.campaign import plan_of
from support.fields import gentle_flow, some_modes

MODES = {64: 120, 128: 140, 256: 150}  # about what 90% of the variance takes in the paper's calibration period


def make_inputs(folder, cells):
    flow, noise = gentle_flow(cells), some_modes(cells, [1.0] * MODES[cells])
    noise.eigenvalues[:] = 1
    noise.zeta[:] /= 100  # no step is to be split
    forcing = Solver(cells).forcing / 10
    truth.write(folder / "truth.nc", {}, forcing, Schedule(2.5, 1, 1, 1), range(21), range(8), lambda _: flow)
    modes.write(folder / "modes.nc", {}, noise, np.zeros((MODES[cells], 2, *flow.shape)), 1.0)
    (folder / "run.json").touch()


def start(checkout, folder, settings, output="member.nc", **more_variables):
    command = [checkout / ".venv/bin/python", *["-P", boot.__file__] * (checkout == ROOT)]
    command += [checkout / "workflow/scripts/run_particle.py", "--output", output]
    command += ["--target", "truth.nc", "--history", "truth.nc", "--calibration", "modes.nc"]
    if checkout == ROOT:
        command += ["--ticket", JobContext(Stamp("", "", "", {}), [], [], None, ["run.json"], None).as_json()]
    command += ["--settings", json.dumps(settings)]
    environment = variables(checkout) | (job_variables() | more_variables if checkout == ROOT else {})
    return subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL)


def run(checkout, folder, settings, server=""):
    """Wall seconds and CPU seconds; the latter leave out a forked job."""
    started, before = time.perf_counter(), os.times()
    if start(checkout, folder, settings, **{boot.SERVER_VARIABLE: server}).wait():
        sys.exit("the job failed")
    return time.perf_counter() - started, sum(os.times()[2:4]) - sum(before[2:4])


def main():
    asking = parser(__doc__)
    asking.add_argument("cells", type=int, nargs="*", default=list(MODES))
    asked = asking.parse_args()
    cases = {"earlier": (asked.against.resolve(), "double")} if asked.against else {}
    cases |= {precision: (ROOT, precision) for precision in ("double", "single")}
    servers = {} if asked.cpu_time else {"single, forked": f"{start_fork_server()} {ENGINES['stencil']}"}
    cases |= dict.fromkeys(servers, (ROOT, "single"))
    plan = plan_of(configs=[ROOT / "config" / "paper.yaml"])
    for checkout, precision in cases.values():  # so that no measured job compiles the kernels
        warm = f"import saltflow; saltflow.Solver(4{', precision=' + repr(precision) if checkout == ROOT else ''})"
        subprocess.run([checkout / ".venv/bin/python", "-c", warm], env=variables(checkout), check=True)
    row("cells", "job", "seconds", "speed-up", heading=True)
    for cells in asked.cells:
        seconds, settings = defaultdict(list), Particle(plan, f"n{cells}_v90", 73, 0).settings() | {"variance": 1.0}
        with tempfile.TemporaryDirectory() as temporary:
            make_inputs(Path(temporary), cells)
            for server in servers.values():  # its first job pays for the imports
                run(ROOT, temporary, settings | {"precision": "single"}, server)
            for _ in range(asked.runs if cells < 256 else min(asked.runs, 2)):
                for name, (checkout, precision) in cases.items():
                    times = run(checkout, temporary, settings | {"precision": precision}, servers.get(name, ""))
                    seconds[name].append(times[asked.cpu_time])
        for name, values in seconds.items():
            row(cells, name, spanned(values), ratios(next(iter(seconds.values())), values))


if __name__ == "__main__":
    main()
