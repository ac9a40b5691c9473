"""How the stencil engine lays out memory, and the tables that its kernels read."""

import math

import numpy as np
from numpy.typing import DTypeLike

from saltflow.model.grid import Array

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


def inverse_pivots(cells: int, rows: int | None = None, shift: float = 0.0) -> Array:
    """`[sine mode along y, x]`: the factorised tridiagonal system of each mode."""
    rows = rows or cells
    pivots = np.zeros((rows, cells))
    diagonal = 2 + 4 * np.sin(np.pi * np.arange(1, rows) / (2 * rows)) ** 2 + shift
    for column in range(1, cells):
        pivots[1:, column] = 1 / (diagonal - pivots[1:, column - 1])
    return pivots


def ring_factors(cells: int, rows: int, shift: float, strip: int, dtype: DTypeLike) -> tuple[Array, Array]:
    """Round a ring, each mode's system is two recurrences with one ratio, one each way.

    Returns `[sine mode, (ratio, gain from going round for ever)]`, and for each strip the columns that a value reaches.
    """
    decay = 2 * np.arcsinh(np.sqrt(np.sin(np.pi * np.arange(1, rows) / (2 * rows)) ** 2 + shift / 4))
    ratio = np.exp(-decay).astype(dtype).astype(float)
    reach = np.ceil(-np.log(np.finfo(np.dtype(dtype)).eps / 2) / decay[::strip]).clip(1, cells)
    return np.stack([ratio, 1 / (1 - ratio**cells)], axis=1), reach.astype(np.int64)


def settled_columns(pivots: Array, strip: int) -> Array:
    """For each strip of rows of `[sine mode, x]` pivots, the first column from which none of them changes."""
    last_change = ((pivots != pivots[:, -1:]) * np.arange(pivots.shape[1])).max(axis=1)
    return np.maximum.reduceat(last_change, np.arange(0, len(pivots), strip)).astype(np.int64) + 1
