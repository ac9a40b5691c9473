"""SSPRK3 steps, and their compilation to an object file that needs nothing of Numba to run.

Every thread runs `advance` on its share of each phase and meets the others at barriers.
"""

import math
from typing import Any

import llvmlite.binding as llvm
from numba import cfunc, types

from saltflow.model.engines.stencil import layout, sides, simd
from saltflow.model.engines.stencil.advection import Row, advect_row, largest_flux, load_row
from saltflow.model.engines.stencil.layout import FROZEN_FLOW, LANES, NOISY_FLOW, PLANES, REFRESH, Layer, Workspace
from saltflow.model.engines.stencil.simd import Pointer, Vector, fma, kernel, lanes, load, offset, splat, store
from saltflow.model.engines.stencil.solve import solve


@kernel
def _cell_row(work: Workspace, layer: Layer, stage: int, row: int) -> Pointer:
    return offset(layer.state, work.slots[stage * (work.rows + 2) + row + 1] * PLANES * work.pitch)


@kernel
def _carrier_row(work: Workspace, layer: Layer, row: int, task: int, extra: Pointer, dt: float) -> Pointer:
    """One row of the streamfunction that carries the vorticity."""
    psi, on_wall = offset(layer.psi, row * work.pitch), row == 0 or row == work.rows
    has_extra, flow = task in (NOISY_FLOW, FROZEN_FLOW), 0.0 if task == FROZEN_FLOW else layer.flow
    if not (has_extra or flow) or (on_wall and not work.is_channel and not work.places):
        return psi
    carrier = offset(work.scratch, (row % 2) * work.pitch)
    own, added = (0.0, 1.0) if task == FROZEN_FLOW else (1.0, 1 / dt)
    extra_row = offset(extra, row * (work.cells + 1))
    if work.places:
        sides.open_carrier(work.cells, carrier, psi, own, extra_row, added)
        return carrier
    level, imposed = splat(psi, extra[0] if has_extra and not work.plain else 0.0), splat(psi, flow * row)
    for i in range(0, work.cells, lanes(psi)):
        value = splat(psi, own) * load(psi, i)
        if has_extra:
            # Off the walls, the last vector runs into the next row of `extra`, which exists; those lanes are set below.
            value = fma(splat(psi, added), (splat(psi, extra_row[0]) if on_wall else load(extra_row, i)) - level, value)
        store(carrier, i, value - imposed)
    if not work.periodic:
        carrier[0] = 0.0
    store(carrier, work.cells, splat(psi, carrier[0]))
    return carrier


@kernel
def _forcing_row(layer: Layer, row: int) -> Pointer:
    return offset(layer.forcing, row * layer.forcing_pitch)


@kernel
def _stretching_row(work: Workspace, number: int, row: int, weights: tuple[Vector, ...]) -> tuple[Pointer, Pointer]:
    """One row of the rate at which damping takes a layer's A psi, and one of the forcing with its part of that."""
    layer, above, below = work.layers[number], max(0, number - 1), min(work.layer_count - 1, number + 1)
    rate, source = offset(work.scratch, (2 + row % 2) * work.pitch), offset(work.scratch, (4 + row % 2) * work.pitch)
    stretching, weight = layer.stretching, -layer.damping / (work.cells * work.cells)
    a, b, c = stretching[above] * (above < number), stretching[number], stretching[below] * (below > number)
    upper, lower, at = work.layers[above], work.layers[below], row * work.pitch
    level = splat(rate, weight * (a * upper.level[0] + b * layer.level[0] + c * lower.level[0]))
    of_upper, of_own, of_lower = splat(rate, weight * a), splat(rate, weight * b), splat(rate, weight * c)
    forcing, moved = _forcing_row(layer, row), splat(rate, 4.0 if work.order == 2 else 1.0) * weights[2]
    for i in range(0, work.cells + lanes(rate), lanes(rate)):
        neighbours = fma(of_upper, load(upper.psi, at + i), fma(of_lower, load(lower.psi, at + i), level))
        value = store(rate, i, fma(of_own, load(layer.psi, at + i), neighbours))
        store(source, i, fma(moved, value, weights[3] * load(forcing, i)))
    return rate, source


@kernel
def _weights(like: Pointer, old: float, damped: float, moved: float, forced: float) -> tuple[Vector, ...]:
    new = 1.0 - old
    if lanes(like) != LANES:
        return splat(like, new), splat(like, -new * damped), splat(like, moved), splat(like, forced)
    return splat(like, old), splat(like, new * (1.0 - damped)), splat(like, moved), splat(like, forced)


@kernel
def _ssprk3(stage: int) -> tuple[float, float]:
    """The weight of the step's first state in this stage's result, and the part of the step that it starts from."""
    if stage == 0:
        return 0.0, 0.0
    return (0.75, 1.0) if stage == 1 else (1.0 - 2.0 / 3.0, 0.5)


@kernel
def _advect(work: Workspace, number: int, stage: int, task: int, extra: Pointer, dt: float) -> None:
    """One stage of one layer, and its load. REFRESH only forms the load."""
    cells, pitch, layer, target = work.cells, work.pitch, work.layers[number], (stage + 1) % 3
    (old, elapsed), sources = _ssprk3(stage), 0.0 if task == FROZEN_FLOW else 1.0
    new, damped = 1.0 - old, sources * layer.damping * dt
    weights = _weights(layer.psi, old, damped, new * dt * cells * cells, sources * new * dt)
    first, end = simd.share(work, work.rows)
    load_south = offset(layer.seams, work.thread * pitch)
    for i in range(0, cells, lanes(layer.psi)):
        store(load_south, i, splat(layer.psi, 0.0))
    # Damping acts on the relative vorticity, which is q + A psi.
    stretched, neighbour = damped != 0 and layer.stretches != 0, work.layers[max(0, number - 1)]
    south = _carrier_row(work, layer, first, task, extra, dt)
    rate, source = _stretching_row(work, number, first, weights) if stretched else (south, south)
    below = _cell_row(work, layer, stage, first - 1)
    for row in range(first, end):
        start = out = _cell_row(work, layer, 0, row)
        holds_current, load_north = work.is_channel != 0 and row == 0, offset(layer.load, (row + 1) * pitch)
        if task != REFRESH:
            north = _carrier_row(work, layer, row + 1, task, extra, dt)
            here, out, current = _cell_row(work, layer, stage, row), _cell_row(work, layer, target, row), 0.0
            if holds_current:
                current = sides.current_in(cells, here)
                here = sides.with_current(cells, here, -current, offset(work.scratch, layout.WALL_SCRATCH * pitch))
                current = old * sides.current_in(cells, start) + new * (1.0 - damped) * current
            if work.periodic:
                sides.join_ends(cells, here)
            rows = below, here, _cell_row(work, layer, stage, row + 1)
            if work.places:
                sides.surround(work, layer, rows, row, sources * dt * elapsed)
            forcing, rates = (_forcing_row(layer, row), _forcing_row(layer, row + 1)), (rate, rate)
            if stretched:
                next_rate, next_source = _stretching_row(work, number, row + 1, weights)
                forcing, rates, rate, source = (source, next_source), (rate, next_rate), next_rate, next_source
            soon = load_north, offset(layer.psi, (row + 2) * pitch), offset(neighbour.psi, (row + 2) * pitch)
            land = offset(work.land, row * work.land_pitch)
            along = offset(layer.rises, 2 * row * pitch)
            rises = along, offset(along, pitch), offset(along, 2 * pitch)
            fields = Row(rows, start, out, (south, north), forcing, rates, rises, land, work.order == 2, soon)
            terms = work.layer_count > 1, stretched, layer.has_bottom != 0
            advect_row(cells, fields, weights, layer.tilt, stage == 0, terms)
            if holds_current:
                current += sources * new * dt * layer.stress
                sides.with_current(cells, out, current - sides.current_in(cells, out), out)
            south, below = north, here
        if holds_current:
            layer.current[0] = sides.current_in(cells, out)
        load_row(cells, out, load_south, load_north, work.periodic)  # while the row is still in cache
        load_south = load_north


@kernel
def _extra_of(work: Workspace, extra: Pointer, number: int) -> Pointer:
    return offset(extra, number * (work.rows + 1) * (work.cells + 1))


@kernel
def _courant_number(work: Workspace, task: int, extra: Pointer, dt: float) -> float:
    """That of the next step."""
    (first, end), fluxes, largest = simd.share(work, work.rows), work.fluxes, splat(work.fluxes, 0.0)
    for number in range(work.layer_count):
        layer, own_extra = work.layers[number], _extra_of(work, extra, number)
        south = _carrier_row(work, layer, first, task, own_extra, dt)
        for row in range(first, end):
            north = _carrier_row(work, layer, row + 1, task, own_extra, dt)
            if work.places:  # on the northern and eastern rim, the upper triangles have edges of their own
                west = 0 if row == work.rows - 1 else work.cells - 1
                largest = largest_flux(work.cells - west, offset(north, west), offset(south, west + 1), largest)
            south, largest = north, largest_flux(work.cells, south, north, largest)
    store(fluxes, work.thread * lanes(fluxes), largest)
    simd.barrier(work)
    flux = 0.0
    for i in range(work.threads * lanes(fluxes)):
        flux = max(flux, fluxes[i])
    return dt * (work.cells * work.cells) * flux


def advance(workspace: Pointer, extra: Pointer, task: int, steps: int, dt: float, limit: float) -> None:
    """The engine's one entry point. `extra` is the noise of each step, or the frozen streamfunction.

    With a finite `limit`, it stops before a step whose Courant number is over that.
    """
    work: Workspace = workspace[0]
    for step in range(steps):
        step_extra = _extra_of(work, extra, step * work.layer_count if task == NOISY_FLOW else 0)
        if limit < math.inf:
            courant = _courant_number(work, task, step_extra, dt)
            if work.thread == 0:
                work.outcome[0], work.outcome[1] = step + (courant <= limit), max(work.outcome[1], courant)
            if not courant <= limit:
                return
        for stage in range(1 if task == REFRESH else 3):
            for turn in range(work.layer_count):
                # Down the layers and then up, so that a stage starts on the one that is still in the cache.
                number = work.layer_count - 1 - turn if (step + stage) % 2 else turn
                _advect(work, number, stage, task, _extra_of(work, step_extra, number), dt)
            simd.barrier(work)
            if work.places and stage == 2 and task != FROZEN_FLOW:
                sides.move_edges(work, dt)
            if task != FROZEN_FLOW or (step == steps - 1 and stage == 2):
                solve(work, dt * _ssprk3((stage + 1) % 3)[1])


def _numba_type(kind: Any, dtype: str) -> Any:
    """Of a member of a record in `layout`."""
    if kind in (int, float):
        return types.int64 if kind is int else types.float64
    if isinstance(kind, str):
        return types.CPointer(getattr(types, dtype if kind == "reals" else kind))
    members = [_numba_type(member, dtype) for member in layout.kinds_of(kind).values()]
    return types.CPointer(types.NamedTuple(members, kind))


def compile_object(machine: Any, symbol: str, dtype: str = "float64") -> bytes:
    signature = types.void(*(_numba_type(kind, dtype) for kind in (Workspace, "reals", int, int, float, float)))
    compiled = cfunc(signature, error_model="numpy", forceinline=True)(advance)
    module = llvm.parse_assembly(compiled.inspect_llvm())
    for function in module.functions:
        if function.name == compiled.native_name:
            function.name = symbol
        elif not function.is_declaration:
            function.linkage = "internal"
    passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=2))
    passes.getModulePassManager().run(module, passes)
    needed = {f.name for f in module.functions if f.is_declaration and not f.name.startswith("llvm.")}
    if needed - {"sched_yield"}:
        raise RuntimeError(f"the stencil kernels must not raise or allocate, but they call {sorted(needed)}")
    return bytes(machine.emit_object(module))
