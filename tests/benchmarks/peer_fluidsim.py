"""Runs fluidsim, in its own environment: peer_fluidsim.py START.npz END.npz

The basin and its mirror images in two walls make a periodic square of side 2, in which the walls are streamlines.
"""

import sys
import time

import numpy as np
from fluidsim.solvers.ns2d.solver import Simul


def simulation(vorticity, dt):
    params = Simul.create_default_params()
    params.oper.nx = params.oper.ny = len(vorticity)
    params.oper.Lx = params.oper.Ly = 2.0
    params.oper.type_fft = "fft2d.with_pyfftw"
    params.init_fields.type = "in_script"
    params.time_stepping.USE_CFL, params.time_stepping.deltat0, params.time_stepping.deltat_max = False, dt, dt
    params.output.HAS_TO_SAVE, params.output.periods_print.print_stdout = False, 0
    return Simul(params)


def solve(vorticity, dt, steps, runs):
    """The streamfunction at the end, and the CPU seconds of each run's steps."""
    cells, seconds = len(vorticity) - 1, []
    for axis in (0, 1):
        vorticity = np.concatenate([vorticity, -vorticity.take(range(cells - 1, 0, -1), axis)], axis)
    sim = simulation(vorticity, dt)
    for _ in range(runs):
        sim.state.init_from_rotfft(sim.oper.fft(np.ascontiguousarray(vorticity)))
        started = time.process_time()
        for _ in range(steps):
            sim.time_stepping.one_time_step_computation()
        seconds.append(time.process_time() - started)
    streamfunction = sim.oper.ifft(-sim.state.get_var("rot_fft") / sim.oper.K2_not0)
    return streamfunction[: cells + 1, : cells + 1], seconds


given, ends = np.load(sys.argv[1]), {}
for case, (dt, steps, runs) in enumerate(given["cases"]):
    ends[f"psi{case}"], ends[f"seconds{case}"] = solve(given[f"start{case}"], dt, int(steps), int(runs))
np.savez(sys.argv[2], **ends)
