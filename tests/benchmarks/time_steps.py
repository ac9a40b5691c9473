"""Times one engine at one size: time_steps.py ENGINE CELLS THREADS. Each rank prints a line of JSON."""

import json
import resource
import sys
import time

from saltflow import Solver
from saltflow.model import grid

engine, cells, threads = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
dt = 1.28 / cells
if engine == "plain":
    from plain_firedrake import PlainFiredrake

    solver = PlainFiredrake(cells, dt)
else:
    solver = Solver(cells, engine, threads=threads)
solver.advance(dt, 3)
energy = solver.energy() if engine == "plain" else grid.energy(solver.streamfunction)
steps, times = max(3, int((2e7 if engine == "stencil" else 3e5) / cells**2)), []
for _ in range(5):
    started = time.perf_counter()
    solver.advance(dt, steps)
    times.append((time.perf_counter() - started) / steps)
peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
sys.stdout.write(json.dumps({"ms": 1e3 * sorted(times)[2], "mb": peak_mb, "energy": energy}) + "\n")
