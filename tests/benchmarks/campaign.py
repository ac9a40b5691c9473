"""A particle job, the merge and the dry run at scale: .venv/bin/python tests/benchmarks/campaign.py"""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from saltflow.campaign.stages.settings import JobSettings

from saltflow import Solver
from saltflow.campaign import environment
from saltflow.files import modes, truth
from saltflow.model.schedule import Schedule
from support import merging
from support.campaign import ROOT, Campaign, plan_of
from support.fields import gentle_flow, rough, some_modes

PAPER = ROOT / "config" / "paper.yaml"


def timed(action):
    started = time.perf_counter()
    result = action()
    return time.perf_counter() - started, result


def particle_job(folder):
    """The paper's member at 64 cells, with made-up inputs of the real size."""
    flow, noise = gentle_flow(64), some_modes(64, [1.0] * 120)
    noise.eigenvalues[:] = 1
    truth.write(folder / "truth.nc", {}, rough(64) / 100, Schedule(2.5, 1, 1, 1), range(21), range(183), lambda _: flow)
    modes.write(folder / "modes.nc", {}, noise, noise.zeta[:, None].repeat(2, axis=1), 1.0)
    command = [*environment.python_command("stencil"), environment.SCRIPTS / "run_particle.py"]
    command += ["--settings", JobSettings(plan_of(configs=[PAPER])).particle("n64_v90", 73, 0), "--output", "member.nc"]
    command += ["--target", "truth.nc", "--history", "truth.nc", "--calibration", "modes.nc"]
    solver = Solver(64)
    runs = [timed(lambda: subprocess.run(command, cwd=folder, capture_output=True, text=True)) for _ in range(7)]
    stepping = statistics.median(timed(lambda: solver.advance(0.02, 2500))[0] for _ in range(3))
    whole, memory = statistics.median(seconds for seconds, _ in runs), merging.usage(runs[-1][1])["peak_mb"]
    print(f"particle job: {whole:.2f} s and {memory} MB; its 2500 steps alone, without noise, take {stepping:.2f} s")


def merge_memory(folder):
    merging.make_members(folder, 5000, 64, 21)
    for count in (500, 5000):
        print(f"merge of {count} members, 256 open files: {merging.usage(merging.merge(folder, count))}")


def dry_runs(folder):
    for starts in (1, 10):
        overlay = {"forecast": {"starts": starts}}
        seconds, jobs = timed(lambda: Campaign(folder).planned(overlay=overlay, files=[PAPER, "overlay.yaml"]))  # noqa: B023
        print(f"dry run with {jobs['particle']} particle jobs: {seconds:.1f} s")


if __name__ == "__main__":
    environment.prepare_for_jobs()
    for benchmark in (particle_job, merge_memory, dry_runs):
        if benchmark.__name__ in sys.argv or len(sys.argv) == 1:
            with tempfile.TemporaryDirectory() as temporary:
                benchmark(Path(temporary))
