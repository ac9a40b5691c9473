"""Times one engine at one size: time_steps.py ENGINE CELLS THREADS PRECISION CLOCK. Each rank prints a line of JSON.

It runs on every release, so it uses only what 0.1.0 offered.
"""

import json
import resource
import sys
import time

from saltflow.grid import energy as energy_of

from saltflow import Solver

engine, cells, threads, precision, clock = sys.argv[1:]
del sys.argv[1:]
cells, clock = int(cells), getattr(time, clock)
dt = 1.28 / cells
if engine == "plain":
    from plain_firedrake import PlainFiredrake

    solver = PlainFiredrake(cells, dt)
else:
    solver = Solver(cells, engine, threads=int(threads), **({} if precision == "double" else {"precision": precision}))
solver.advance(dt, 2)
energy = solver.energy() if engine == "plain" else energy_of(solver.streamfunction)
steps, times = max(1, int((2e6 if engine == "stencil" else 1e5) / cells**2)), []
for _ in range(5):
    started = clock()
    solver.advance(dt, steps)
    times.append(1e3 * (clock() - started) / steps)
peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
sys.stdout.write(json.dumps({"ms": times, "mb": peak_mb, "energy": energy}) + "\n")
