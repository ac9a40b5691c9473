"""Runs pyqg-jax, in its own environment: peer_pyqg_jax.py START.npz END.npz

Its equations and signs are those of docs/basins.md. It steps by third-order Adams-Bashforth, its best scheme.
"""

# ruff: noqa: E402

import json
import os
import sys
import time

# XLA makes a thread for each core that the process may use.
os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

import jax
import numpy as np
from pyqg_jax.qg_model import QGModel
from pyqg_jax.state import Precision
from pyqg_jax.steppers import AB3Stepper, SteppedModel

jax.config.update("jax_enable_x64", True)  # it solves for psi in double precision, whatever that of its state


def state_of(model, psi):
    spectrum = np.fft.rfft2(psi)
    stretching = np.multiply.outer([model.F1, -model.F2], spectrum[0] - spectrum[1])
    state = model.create_initial_state(jax.random.key(0))
    return state.update(qh=(-np.asarray(model.wv2) * spectrum - stretching).astype(state.qh.dtype))


def solve(psi, physics, days, steps, filterfac, precision, runs):
    """The streamfunction at the end, the CPU seconds of compiling, and the CPU and wall seconds of each run."""
    _, rows, cells = psi.shape
    model = QGModel(nx=cells, ny=rows, W=rows / cells, filterfac=filterfac, precision=Precision[precision], **physics)
    stepped = SteppedModel(model, AB3Stepper(days / steps))
    start = stepped.initialize_stepper_state(state_of(model, psi))

    @jax.jit
    def run(state):
        end, _ = jax.lax.scan(lambda now, _: (stepped.step_model(now), None), state, length=steps)
        return stepped.get_full_state(end).p

    started = time.process_time()
    compiled = run.lower(start).compile()
    compiling, seconds, wall = time.process_time() - started, [], []
    end = compiled(start).block_until_ready()  # the first call is slower
    for _ in range(runs):
        started, clock = time.process_time(), time.perf_counter()
        compiled(start).block_until_ready()
        seconds.append(time.process_time() - started)
        wall.append(time.perf_counter() - clock)
    return {"psi": np.asarray(end, float), "compiling": compiling, "seconds": seconds, "wall": wall}


given, ends = np.load(sys.argv[1]), {}
for index, case in enumerate(json.loads(given["cases"].item())):
    ends |= {f"{name}{index}": value for name, value in solve(given[f"start{index}"], **case).items()}
np.savez(sys.argv[2], **ends)
