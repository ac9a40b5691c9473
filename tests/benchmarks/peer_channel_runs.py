"""Runs of the two-layer channel by `stencil` and by pyqg-jax, and the converged one that they are scored against."""

import hashlib
import json
import math
import sys
import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import peer_channel_problem as problem
from peer_environment import files_of, run_peer
from scipy.signal import resample

from saltflow.system.paths import cache_folder

PEER = "pyqg-jax"
PHYSICS = {
    "L": 1.0,
    "beta": problem.BETA,
    "rek": problem.DRAG,
    "rd": problem.RADIUS,
    "delta": problem.THICKNESS[0] / problem.THICKNESS[1],
    "U1": problem.SHEAR,
    "U2": 0.0,
}


class Case(NamedTuple):
    days: int
    cells: int
    steps: int
    filterfac: float | None = None  # the strength of the peer's filter, which is 23.6 by default
    precision: str = "double"
    mirror: bool = True  # without it the peer has no walls, and joins north to south


# For each day: the reference, and a run with larger cells and steps that shows how far it has converged.
REFERENCES = {
    20: [Case(20, 96, 2000, 1), Case(20, 64, 1000, 1)],
    60: [Case(60, 192, 3600, 1), Case(60, 128, 1800, 1)],
}


@dataclass
class Run:
    case: Case
    psi: np.ndarray  # on the channel's vertices
    seconds: np.ndarray  # of CPU time, for each repeat
    wall: np.ndarray
    compiling: float | None = None


def run_stencil(case, order, runs):
    seconds, wall = [], []
    problem.started_solver(case.cells, case.precision, order).step(case.days / case.steps)  # the first call is slower
    for _ in range(runs):
        solver = problem.started_solver(case.cells, case.precision, order)
        started, clock = time.process_time(), time.perf_counter()
        solver.advance(case.days / case.steps, case.steps)
        psi = solver.streamfunction
        seconds.append(time.process_time() - started)
        wall.append(time.perf_counter() - clock)
    return Run(case, psi, np.array(seconds), np.array(wall))


def on_vertices(periodic):
    cells = periodic.shape[-1]
    return np.pad(periodic, [(0, 0), (0, 1), (0, 1)], "wrap")[:, : problem.HEIGHT * cells + 1]


def peer_inputs(cases, runs):
    keys, starts = [], {}
    for index, case in enumerate(cases):
        psi = problem.start(case.cells)
        starts[f"start{index}"] = problem.mirrored(psi) if case.mirror else psi[:, :-1, :-1]
        stepping = {"days": case.days, "steps": case.steps, "filterfac": case.filterfac}
        keys.append({"physics": PHYSICS, "precision": case.precision.upper(), "runs": runs, **stepping})
    return {"cases": json.dumps(keys), **starts}


def run_pyqg_jax(cases, runs):
    ends = run_peer(PEER, **peer_inputs(cases, runs))
    return [
        Run(case, on_vertices(ends[f"psi{i}"]), ends[f"seconds{i}"], ends[f"wall{i}"], float(ends[f"compiling{i}"]))
        for i, case in enumerate(cases)
    ]


def references(days):
    """The streamfunctions of `REFERENCES`, which are kept in the cache under a digest of all that made them."""
    inputs = peer_inputs(REFERENCES[days], runs=0)
    parts = [path.read_bytes() for path in files_of(PEER)] + [np.asarray(each).tobytes() for each in inputs.values()]
    path = cache_folder() / "benchmarks" / f"{PEER}-{hashlib.sha256(b''.join(parts)).hexdigest()[:16]}.npz"
    if not path.exists():
        print(f"making the reference for day {days}, once, in {path}", file=sys.stderr)
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(partial := path.with_suffix(".partial.npz"), *(run.psi for run in run_pyqg_jax(REFERENCES[days], 0)))
        partial.replace(path)
    with np.load(path) as stored:
        return list(stored.values())


def sampled(reference, cells):
    """Its Fourier series at the vertices of another grid. Resampling straight to a coarser one would cut the series."""
    stride = math.ceil((reference.shape[-1] - 1) / cells)
    fine = resample(problem.mirrored(reference), stride * cells, axis=2)
    return on_vertices(resample(fine, 2 * problem.HEIGHT * stride * cells, axis=1)[:, ::stride, ::stride])


def error(psi, reference):
    return problem.relative_error(psi, sampled(reference, psi.shape[-1] - 1))
