"""Both engines beside plain Firedrake: .venv/bin/python tests/benchmarks/engines.py [CELLS ...]"""

import json
import math
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from saltflow import Solver
from saltflow.campaign import environment

CASES = {
    "plain Firedrake": ("plain", 1, 1),
    "`firedrake`, 1 rank": ("firedrake", 1, 1),
    "`firedrake`, 2 ranks": ("firedrake", 2, 1),
    "`stencil`, 1 thread": ("stencil", 1, 1),
    "`stencil`, 2 threads": ("stencil", 1, 2),
}
# The least that three separate stages can move: 5 reads and 3 writes of the 6 vorticity values of a cell, and in each
# stage a read of the forcing and a write and a read of both the load and the streamfunction.
BYTES_PER_CELL_STEP = 8 * (8 * 6 + 3 * 5)


def copy_bandwidth():
    """Bytes read and written per second by one core, copying arrays far larger than its caches."""
    source, target, times = np.ones(2**26), np.ones(2**26), []
    for _ in range(5):
        started = time.perf_counter()
        np.copyto(target, source)
        times.append(time.perf_counter() - started)
    return 2 * source.nbytes / min(times)


def measure(engine, ranks, threads, cells):
    python = environment.python_command("stencil" if engine == "stencil" else "firedrake", ranks)
    command = [*python, Path(__file__).with_name("time_steps.py"), engine, str(cells), str(threads)]
    by_rank = [json.loads(line) for line in subprocess.check_output(command, text=True).splitlines()]
    return max(rank["ms"] for rank in by_rank), sum(rank["mb"] for rank in by_rank), by_rank[0]["energy"]


def main():
    environment.prepare_for_jobs()
    environment.ensure_firedrake()
    Solver(4)  # so that no measured process compiles
    print(
        "| cells | engine | ms a step | speed-up | peak MB | time over the bandwidth limit |\n|---|---|---|---|---|---|"
    )
    bandwidth = float(subprocess.check_output([sys.executable, __file__, "bandwidth"]))
    for cells in map(int, sys.argv[1:] or (64, 128, 256, 512)):
        limit_ms, baseline = 1e3 * BYTES_PER_CELL_STEP * cells**2 / bandwidth, None
        for name, case in CASES.items():
            ms, mb, energy = measure(*case, cells)
            baseline = baseline or (ms, energy)
            assert math.isclose(energy, baseline[1], rel_tol=1e-10), f"{name} computes something else"
            print(
                f"| {cells} | {name} | {ms:.3g} | {baseline[0] / ms:.1f} | {mb:.0f} | {ms / limit_ms:.1f} |", flush=True
            )
    print(f"\nOne core copies {bandwidth / 1e9:.1f} GB/s.")


if __name__ == "__main__":
    # A child inherits its parent's peak memory, so the large arrays live in a process of their own.
    print(copy_bandwidth()) if sys.argv[1:] == ["bandwidth"] else main()
