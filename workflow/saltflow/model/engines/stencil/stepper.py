"""SSPRK3 steps. Every thread runs `advance` on its share of each phase and meets the others at barriers."""

import math
from typing import NamedTuple

from numba import types

from saltflow.model.engines.stencil.advection import advect_row, largest_flux, load_row
from saltflow.model.engines.stencil.layout import FROZEN_FLOW, LANES, NOISY_FLOW, PLANES, REFRESH
from saltflow.model.engines.stencil.simd import (
    Pointer,
    Vector,
    atomic_add,
    fma,
    kernel,
    lanes,
    load,
    offset,
    splat,
    store,
)
from saltflow.model.engines.stencil.sine import sine_transform
from saltflow.model.engines.stencil.tridiagonal import solve_rows

_sched_yield = types.ExternalFunction("sched_yield", types.int32())


class Workspace(NamedTuple):
    cells: int
    rows: int
    pitch: int
    forcing_pitch: int  # zero if all its rows are the same, which spares the cache
    thread: int
    threads: int
    tilt: float  # beta / cells
    state: Pointer
    psi: Pointer
    load: Pointer
    seams: Pointer  # each thread's share of the load on its first row, which the thread below also writes
    forcing: Pointer
    pivots: Pointer
    table: Pointer
    scratch: Pointer
    slots: Pointer
    plan: Pointer
    settled: Pointer
    arrivals: Pointer


@kernel
def _share(work: Workspace, count: int) -> tuple[int, int]:
    return count * work.thread // work.threads, count * (work.thread + 1) // work.threads


@kernel
def _barrier(work: Workspace) -> None:
    if work.threads > 1:
        everyone = (atomic_add(work.arrivals, 1) // work.threads + 1) * work.threads
        while atomic_add(work.arrivals, 0) < everyone:
            _sched_yield()


@kernel
def _cell_row(work: Workspace, stage: int, row: int) -> Pointer:
    return offset(work.state, work.slots[stage * (work.rows + 2) + row + 1] * PLANES * work.pitch)


@kernel
def _carrier_row(work: Workspace, row: int, task: int, extra: Pointer, dt: float) -> Pointer:
    """One row of the streamfunction that carries the vorticity."""
    psi = offset(work.psi, row * work.pitch)
    if (task != NOISY_FLOW and task != FROZEN_FLOW) or row == 0 or row == work.rows:
        return psi
    carrier = offset(work.scratch, (row % 2) * work.pitch)
    own, added = (1.0, 1 / dt) if task == NOISY_FLOW else (0.0, 1.0)
    extra_row = offset(extra, row * (work.cells + 1))
    # The last vector runs into the next row of `extra`, which exists; those lanes are cleared below.
    for i in range(0, work.cells, lanes(work.psi)):
        store(carrier, i, fma(splat(psi, added), load(extra_row, i), splat(psi, own) * load(psi, i)))
    carrier[0] = 0.0
    store(carrier, work.cells, splat(work.psi, 0.0))
    return carrier


@kernel
def _advect(
    work: Workspace, source: int, target: int, weights: tuple[Vector, ...], task: int, extra: Pointer, dt: float
) -> None:
    pitch = work.pitch
    first, end = _share(work, work.rows)
    load_south = offset(work.seams, work.thread * pitch)
    for i in range(0, work.cells, lanes(work.psi)):
        store(load_south, i, splat(work.psi, 0.0))
    south = _carrier_row(work, first, task, extra, dt)
    for row in range(first, end):
        north = _carrier_row(work, row + 1, task, extra, dt)
        rows = _cell_row(work, source, row - 1), _cell_row(work, source, row), _cell_row(work, source, row + 1)
        start, out = _cell_row(work, 0, row), _cell_row(work, target, row)
        forcing, load_north = offset(work.forcing, row * work.forcing_pitch), offset(work.load, (row + 1) * pitch)
        advect_row(
            work.cells, work.forcing_pitch, rows, start, out, south, north, forcing, weights, work.tilt, source == 0
        )
        load_row(work.cells, out, load_south, load_north)  # while the row is still in cache
        south, load_south = north, load_north


@kernel
def _courant_number(work: Workspace, fluxes: Pointer, task: int, extra: Pointer, dt: float) -> float:
    """That of the next step. `fluxes` has room for a vector from each thread."""
    first, end = _share(work, work.rows)
    south, largest = _carrier_row(work, first, task, extra, dt), splat(work.psi, 0.0)
    for row in range(first, end):
        north = _carrier_row(work, row + 1, task, extra, dt)
        south, largest = north, largest_flux(work.cells, south, north, largest)
    store(fluxes, work.thread * lanes(fluxes), largest)
    _barrier(work)
    flux = 0.0
    for i in range(work.threads * lanes(fluxes)):
        flux = max(flux, fluxes[i])
    return dt * (work.cells * work.cells) * flux


@kernel
def _clear_walls(work: Workspace, field: Pointer, column: int) -> None:
    if column == 0:
        for row in range(1, work.rows):
            field[row * work.pitch] = 0.0
    for past in range(work.cells, column + 2 * lanes(work.psi)):
        for row in range(1, work.rows):
            field[row * work.pitch + past] = 0.0


@kernel
def _join_seams(work: Workspace, column: int) -> None:
    for thread in range(1, work.threads):
        row = work.rows * thread // work.threads
        for i in range(column, column + 2 * lanes(work.psi)):
            work.load[row * work.pitch + i] += work.seams[thread * work.pitch + i]


@kernel
def _solve_poisson(work: Workspace) -> None:
    cells, rows, pitch = work.cells, work.rows, work.pitch
    strip = 2 * lanes(work.psi)
    first, end = _share(work, (cells + strip - 1) // strip)
    for forward in (True, False):
        target = work.load if forward else work.psi
        for column in range(first * strip, end * strip, strip):
            if forward:
                _join_seams(work, column)
                _clear_walls(work, work.load, column)
            source = offset(work.load, column)
            sine_transform(rows, pitch, source, offset(target, column), work.scratch, work.plan, work.table)
            _clear_walls(work, target, column)
        _barrier(work)
        if forward:
            # K psi = -(area / 12) load, and the two transforms multiply by 2 rows.
            scale = -1.0 / (48.0 * cells * cells * rows)
            low, high = _share(work, (rows + strip - 2) // strip)
            for row in range(strip * low, strip * high, strip):
                values, pivots = offset(work.load, (row + 1) * pitch), offset(work.pivots, row * pitch)
                solve_rows(cells, pitch, values, pivots, scale, work.scratch, work.settled[row // strip])
            _barrier(work)


def advance(
    extra: Pointer,
    scratch: Pointer,
    state: Pointer,
    psi: Pointer,
    load_vector: Pointer,
    seams: Pointer,
    forcing: Pointer,
    pivots: Pointer,
    table: Pointer,
    fluxes: Pointer,
    outcome: Pointer,
    slots: Pointer,
    plan: Pointer,
    settled: Pointer,
    arrivals: Pointer,
    cells: int,
    rows: int,
    pitch: int,
    forcing_pitch: int,
    thread: int,
    threads: int,
    task: int,
    steps: int,
    dt: float,
    damping: float,
    beta: float,
    limit: float,
) -> None:
    """The engine's one entry point. `extra` is the noise of each step, or the frozen streamfunction.

    With a finite `limit`, it stops before a step whose Courant number is over that. `outcome` holds the number of steps
    taken and the largest Courant number met.
    """
    work = Workspace(
        cells, rows, pitch, forcing_pitch, thread, threads, beta / cells, state, psi, load_vector, seams, forcing,
        pivots, table, scratch, slots, plan, settled, arrivals,
    )  # fmt: skip
    sources = 0.0 if task == FROZEN_FLOW else 1.0
    for step in range(steps):
        step_extra = offset(extra, step * (rows + 1) * (cells + 1) if task == NOISY_FLOW else 0)
        if limit < math.inf:
            courant = _courant_number(work, fluxes, task, step_extra, dt)
            if thread == 0:
                outcome[0], outcome[1] = step + (courant <= limit), max(outcome[1], courant)
            if not courant <= limit:
                return
        # REFRESH is a stage of zero length: it leaves the state as it is and forms its load vector.
        for stage in range(1 if task == REFRESH else 3):
            old = 0.0 if stage == 0 else 0.75 if stage == 1 else 1.0 - 2.0 / 3.0
            new = 1.0 - old
            kept, moved, forced = new * (1.0 - sources * damping * dt), new * dt * cells * cells, sources * new * dt
            if lanes(state) != LANES:
                old, kept = new, -new * sources * damping * dt
            weights = splat(state, old), splat(state, kept), splat(state, moved), splat(state, forced)
            _advect(work, stage, (stage + 1) % 3, weights, task, step_extra, dt)
            _barrier(work)
            if task != FROZEN_FLOW or (step == steps - 1 and stage == 2):
                _solve_poisson(work)
