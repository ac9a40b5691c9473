"""How the stencil engine lays out memory, and the records that its kernel works on.

The engine fills the records in as NumPy records, and Numba reads them as tuples.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import Annotated, Any, NamedTuple, get_args, get_type_hints

import numpy as np
from numpy.typing import DTypeLike

from saltflow.geometry import inversion
from saltflow.geometry.grid import Array

VECTOR_BYTES = 32
LANES = VECTOR_BYTES // 8  # in double precision; single has twice as many
STRIP = 2 * LANES  # columns in one sine transform: a vector of real and a vector of imaginary parts, or a cache line
PLANES = 6  # a row of cells is a run of blocks, each with one vector per triangle and corner
SPARE_ROWS = 3
MOST_LIFTS = 8
# A thread's scratch holds two rows of the carrier, four of the stretching, and a row of cells with room before it.
WALL_SCRATCH, SCRATCH_ROWS = 8, 18

# What one call of the kernel does.
REFRESH, FLOW, NOISY_FLOW, FROZEN_FLOW = range(4)


def aligned_zeros(*shape: int, dtype: DTypeLike = float) -> Array:
    """Zeros that start on a cache line."""
    size = math.prod(shape)
    memory = np.zeros(size + 2 * STRIP, dtype)
    first = (-memory.ctypes.data % 64) // memory.itemsize
    return memory[first : first + size].reshape(shape)


def row_pitch(cells: int, strip: int = STRIP) -> int:
    """An odd number of cache lines, so that a column spreads over all cache sets."""
    return strip * ((-(-cells // strip) + 1) | 1)


def row_slots(rows: int, threads: int) -> Array:
    """`[stage, row + 1]`: the slot of each row of cells, with slot 0 as the ghost row past either wall.

    The second stage overwrites rows of the first that are no longer needed, so a step touches two states, not three.
    """
    slots = np.zeros((3, rows + 2), dtype=np.int64)
    slots[0, 1:-1] = 1 + np.arange(rows)
    slots[1, 1:-1] = 1 + rows + np.arange(rows)
    for thread in range(threads):
        first, end = rows * thread // threads, rows * (thread + 1) // threads
        for row in range(first, end):
            spare = 1 + 2 * rows + SPARE_ROWS * thread + row - first
            slots[2, row + 1] = spare if row - first < SPARE_ROWS else slots[1, row - 1]
    return slots


def radices(length: int) -> list[int]:
    """Factors of the FFT length: odd primes, then fours, then at most one two."""
    twos = (length & -length).bit_length() - 1
    odd, factors, candidate = length >> twos, [], 3
    while odd > 1:
        if odd % candidate:
            candidate += 2
        else:
            factors.append(candidate)
            odd //= candidate
    return factors + [4] * (twos // 2) + [2] * (twos % 2)


def fft_plan(length: int) -> Array:
    """Where the in-place FFT leaves each frequency, then its radices, then a zero."""
    frequency, place, span = np.arange(length), np.zeros(length, dtype=np.int64), length
    for radix in radices(length):
        span //= radix
        frequency, digit = np.divmod(frequency, radix)
        place += digit * span
    return np.concatenate([place, radices(length), [0]]).astype(np.int64)


def trigonometric_table(length: int) -> Array:
    """The roots of unity as (real, imaginary) pairs, then sin(pi j / length)."""
    angle = np.pi * np.arange(length) / length
    return np.concatenate([np.exp(-2j * angle).view(float), np.sin(angle)])


def row_systems(rows: int, shift: float, order: int) -> tuple[Array, Array]:
    """Along x, each sine mode's system is a gain's inverse times (-1, 2 + excess, -1). Returns excesses and gains."""
    level, shortest = inversion.symbol(np.pi * np.arange(1, rows) / rows, np.array([0, np.pi]), shift, order).T
    coupling = np.ones(rows - 1) if order == 2 else (shortest - level) / 4
    coupling[coupling == 0] = 1e-16  # as it may be by round-off
    return level / coupling, 1 / coupling


def inverse_pivots(cells: int, rows: int | None = None, shift: float = 0.0, order: int = 2) -> Array:
    """`[sine mode along y, x]`: the factorised tridiagonal system of each mode."""
    rows = rows or cells
    pivots, diagonal = np.zeros((rows, cells)), 2 + row_systems(rows, shift, order)[0]
    for column in range(1, cells):
        pivots[1:, column] = 1 / (diagonal - pivots[1:, column - 1])
    return pivots


def ring_factors(cells: int, excess: Array, strip: int, dtype: DTypeLike) -> tuple[Array, Array]:
    """Round a ring, each mode's system is two recurrences with one ratio, one each way.

    Returns `[sine mode, (ratio, gain from going round for ever)]`, and for each strip the columns that a value reaches.
    """
    decay = 2 * np.arcsinh(np.sqrt(np.maximum(excess, -4 - excess) / 4))
    ratio = (np.sign(excess) * np.exp(-decay)).astype(dtype).astype(float)
    slowest = np.minimum.reduceat(decay, np.arange(0, len(decay), strip))
    reach = np.ceil(-np.log(np.finfo(np.dtype(dtype)).eps / 2) / slowest).clip(1, cells)
    return np.stack([ratio, 1 / (1 - ratio**cells)], axis=1), reach.astype(np.int64)


# Pointers. `Reals` have the precision of the run, and a field has a row every `pitch` of them.
Reals = Annotated[Any, "reals"]
Doubles = Annotated[Any, "float64"]
Integers = Annotated[Any, "int64"]
Indices = Annotated[Any, "int32"]


class Layer(NamedTuple):
    state: Reals
    psi: Reals  # less its `level`, so that it is zero on coast 0
    load: Reals
    modal: Reals  # where the mode of this number is solved: the `load` at order 2, and `psi` at order 4
    solved: Reals  # the other of the two, which gets the layer's solution
    seams: Reals  # each thread's share of the load on its first row, which the thread below also writes
    forcing: Reals
    forcing_pitch: int  # zero if all its rows are the same, which spares the cache
    rises: Reals  # [row, (eastward, northward)]: of the bottom and the `tilt`, from each vertex to the next
    has_bottom: int
    damping: float
    stress: float
    tilt: float  # the gradient of potential vorticity at rest, over cells
    flow: float  # the imposed speed, over cells
    stretches: int  # whether its row of the stretching matrix has anything in it
    stretching: Doubles
    level: Doubles
    current: Doubles
    edges: Doubles


class Mode(NamedTuple):
    """The tables of one vertical mode's solve, from `tables`. The rest is room to work in."""

    pivots: Reals
    gains: Reals  # of each sine mode's system
    settled: Integers
    lifts: int
    probes: Reals
    responses: Reals
    levels: Doubles
    amounts: Doubles  # [lift, row]: each row's part
    capacitance: Reals
    starts: Indices  # the sparse factor, by columns
    below: Indices
    factor: Doubles
    diagonal: Doubles
    unknowns: Indices  # that of each of the `vertices`
    values: Doubles


class Workspace(NamedTuple):
    cells: int
    rows: int
    pitch: int
    thread: int
    threads: int
    order: int
    sharpening: Reals  # the distinct rows of a field that is 1 / 24 in open water, and else zero
    sharpening_rows: Integers  # where each row starts there, from that before the first
    plain: int
    periodic: int
    is_channel: int
    varies: int  # 0 if the lifts are the same all along each row, so that they have one number for each
    layer_count: int  # and of modes
    layer_pitch: int  # from a field of one layer to that of the next
    layers: Annotated[Any, Layer]
    modes: Annotated[Any, Mode]
    of_loads: Doubles  # [mode, layer]: each mode's load, from those of `load_row`
    of_modes: Doubles  # [layer, mode]
    by_row: Doubles  # [row, mode]
    held: Indices  # the start and the length of each run of vertices where the solve does not give psi
    held_starts: Indices  # each row's first run
    land: Reals  # 1 in a dry cell
    land_pitch: int  # zero if there are none
    table: Reals
    scratch: Reals
    fluxes: Reals  # a vector for each thread
    amounts: Doubles  # this thread's: [mode, lift]
    outcome: Doubles  # the steps taken, and the largest Courant number met
    slots: Integers
    plan: Integers
    arrivals: Integers
    shore: int  # the points of a capacitance matrix
    points: int  # those, padded to whole strips
    shore_columns: Indices
    shore_rows: Indices  # of each point, counting only the rows that have any
    shore_sines: Reals  # [strip, such a row, mode of the strip]
    shore_parts: Reals  # [strip, point]
    shore_values: Reals  # this thread's
    charges: Reals
    unknown_count: int  # of the sparse factor, or 0 if transforms do the solve
    vertex_count: int
    vertices: Indices
    places: int  # on the rim, or 0 if it is closed
    given: Indices  # pairs of a vertex and the place whose psi it has
    given_starts: Indices  # each row's first pair
    loaded: Indices  # pairs of a vertex and a place whose psi adds to its load
    loaded_starts: Indices
    loaded_weights: Doubles  # for each pair, that of the layer's psi, and that of its A psi


@cache
def kinds_of(record: Any) -> dict[str, Any]:
    """For each member: int, float, or what it points to, which is a record or the name of a number type."""
    return {name: (get_args(kind) or [kind])[-1] for name, kind in get_type_hints(record, include_extras=True).items()}


def packed(record: Any, items: Sequence[dict[str, Any]], dtype: str) -> Array:
    """An array of records, which keeps alive the arrays that they point to. Members that are left out are zero."""
    kinds = kinds_of(record)
    members = [(name, "f8" if kind is float else "i8") for name, kind in kinds.items()]
    records = np.zeros(len(items), np.dtype(members, metadata={"owned": items}))
    for one, item in zip(records, items, strict=True):
        for name, value in item.items():
            kind = dtype if kinds[name] == "reals" else kinds[name]
            if isinstance(kind, str) and (value.dtype != kind or not value.flags.c_contiguous):
                raise TypeError(f"the kernel needs {name} as unbroken {kind}")
            one[name] = value if kind in (int, float) else value.ctypes.data
    return records
