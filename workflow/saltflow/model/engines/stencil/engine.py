"""The stencil engine: owns the arrays and hands them to the compiled kernel."""

import math
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from saltflow.model.engines.stencil import layout
from saltflow.model.engines.stencil.native import load_kernel
from saltflow.model.grid import Array, rows_of

_MIN_ROWS_PER_THREAD = 16


class StencilEngine:
    rank = 0

    def __init__(self, cells: int, damping: float, forcing: Array, threads: int, beta: float = 0.0) -> None:
        rows = rows_of(forcing)
        self._cells, self._rows, self._damping, self._beta = cells, rows, damping, beta
        self._threads = threads = max(1, min(threads, rows // _MIN_ROWS_PER_THREAD))
        self._pitch = pitch = layout.row_pitch(cells)
        self._kernel = load_kernel()
        # One block is large enough to get huge pages, which the sine transform needs as it strides down columns.
        field_rows, state_rows = rows + layout.LANES, (2 + 2 * rows + layout.SPARE_ROWS * threads) * layout.PLANES
        block = layout.aligned_zeros(state_rows + 4 * field_rows, pitch)
        self._state = block[:state_rows].reshape(-1, layout.PLANES, pitch)
        self._psi, load_vector, padded_forcing, pivots = block[state_rows:].reshape(4, field_rows, pitch)
        padded_forcing[: rows + 1, : cells + 1] = forcing
        pivots[:rows, :cells] = layout.inverse_pivots(cells, rows)
        seams, table = layout.aligned_zeros(threads, pitch), layout.trigonometric_table(rows)
        self._reals = [self._state, self._psi, load_vector, seams, padded_forcing, pivots, table]
        self._integers = [layout.row_slots(rows, threads), layout.fft_plan(rows), np.zeros(1, dtype=np.int64)]
        self._scratch = layout.aligned_zeros(threads, 2 * layout.STRIP * rows + 2 * pitch)
        self._fluxes, self._outcome = np.zeros(threads * layout.LANES), np.zeros(2)
        self._helpers: dict[int, ThreadPoolExecutor] = {}  # by process, since a forked child inherits no threads

    def _run(self, task: int, steps: int, dt: float, extra: Array | None = None, limit: float = math.inf) -> None:
        def run_share(thread: int) -> None:
            arrays = [*self._reals, self._scratch[thread], self._psi if extra is None else extra]
            arrays += [self._fluxes, self._outcome, *self._integers]
            sizes = self._cells, self._rows, self._pitch, thread, self._threads
            numbers = dt, self._damping, self._beta, limit
            self._kernel(*(array.ctypes.data for array in arrays), *sizes, task, steps, *numbers)

        if self._threads > 1 and os.getpid() not in self._helpers:
            self._helpers = {os.getpid(): ThreadPoolExecutor(self._threads - 1)}
        shares = [self._helpers[os.getpid()].submit(run_share, thread) for thread in range(1, self._threads)]
        run_share(0)
        for share in shares:
            share.result()

    def get_vorticity(self) -> Array:
        cells, rows = self._cells, self._rows
        return self._state[1 : rows + 1, :, :cells].transpose(0, 2, 1).copy().reshape(rows, cells, 2, 3)

    def set_vorticity(self, corners: Array) -> None:
        cells, rows = self._cells, self._rows
        for left_by_a_blow_up in (self._state, self._psi, self._scratch, self._reals[2]):
            left_by_a_blow_up.fill(0.0)
        self._state[1 : rows + 1, :, :cells] = corners.reshape(rows, cells, layout.PLANES).transpose(0, 2, 1)
        self._run(layout.REFRESH, 1, 0.0)

    def get_streamfunction(self) -> Array:
        return self._psi[: self._rows + 1, : self._cells + 1].copy()

    def advance(self, dt: float, steps: int, noise: Array | None) -> None:
        self._run(layout.FLOW if noise is None else layout.NOISY_FLOW, steps, dt, noise)

    def advance_below(self, limit: float, dt: float, steps: int, noise: Array | None) -> tuple[int, float]:
        self._outcome.fill(0.0)
        self._run(layout.FLOW if noise is None else layout.NOISY_FLOW, steps, dt, noise, limit)
        return int(self._outcome[0]), float(self._outcome[1])

    def transport(self, streamfunction: Array, dt: float, steps: int) -> None:
        self._run(layout.FROZEN_FLOW, steps, dt, streamfunction)


def create(
    cells: int, damping: float, forcing: Array, threads: int, beta: float = 0.0, _distributed: bool = True
) -> StencilEngine:
    return StencilEngine(cells, damping, forcing, threads, beta)
