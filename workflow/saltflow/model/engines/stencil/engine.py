"""The stencil engine: owns the arrays and hands them to the compiled kernel."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from saltflow.model.engines.stencil import layout
from saltflow.model.engines.stencil.native import load_kernel
from saltflow.model.grid import Array

_MIN_ROWS_PER_THREAD = 16


class StencilEngine:
    rank = 0

    def __init__(self, cells: int, damping: float, forcing: Array, threads: int) -> None:
        self._cells, self._damping = cells, damping
        self._threads = threads = max(1, min(threads, cells // _MIN_ROWS_PER_THREAD))
        self._pitch = pitch = layout.row_pitch(cells)
        self._kernel = load_kernel()
        # One block is large enough to get huge pages, which the sine transform needs as it strides down columns.
        field_rows, state_rows = cells + layout.LANES, (2 + 2 * cells + layout.SPARE_ROWS * threads) * layout.PLANES
        block = layout.aligned_zeros(state_rows + 4 * field_rows, pitch)
        self._state = block[:state_rows].reshape(-1, layout.PLANES, pitch)
        self._psi, load_vector, padded_forcing, pivots = block[state_rows:].reshape(4, field_rows, pitch)
        padded_forcing[: cells + 1, : cells + 1] = forcing
        pivots[:cells, :cells] = layout.inverse_pivots(cells)
        seams, table = layout.aligned_zeros(threads, pitch), layout.trigonometric_table(cells)
        self._reals = [self._state, self._psi, load_vector, seams, padded_forcing, pivots, table]
        self._integers = [layout.row_slots(cells, threads), layout.fft_plan(cells), np.zeros(1, dtype=np.int64)]
        self._scratch = layout.aligned_zeros(threads, 2 * layout.STRIP * cells + 2 * pitch)
        self._helpers = ThreadPoolExecutor(max(1, threads - 1))

    def _run(self, task: int, steps: int, dt: float, extra: Array | None = None) -> None:
        def run_share(thread: int) -> None:
            arrays = [*self._reals, self._scratch[thread], self._psi if extra is None else extra, *self._integers]
            sizes = self._cells, self._pitch, thread, self._threads
            self._kernel(*(array.ctypes.data for array in arrays), *sizes, task, steps, dt, self._damping)

        shares = [self._helpers.submit(run_share, thread) for thread in range(1, self._threads)]
        run_share(0)
        for share in shares:
            share.result()

    def get_vorticity(self) -> Array:
        cells = self._cells
        return self._state[1 : cells + 1, :, :cells].transpose(0, 2, 1).copy().reshape(cells, cells, 2, 3)

    def set_vorticity(self, corners: Array) -> None:
        cells = self._cells
        for left_by_a_blow_up in (self._state, self._psi, self._scratch, self._reals[2]):
            left_by_a_blow_up.fill(0.0)
        self._state[1 : cells + 1, :, :cells] = corners.reshape(cells, cells, layout.PLANES).transpose(0, 2, 1)
        self._run(layout.REFRESH, 1, 0.0)

    def get_streamfunction(self) -> Array:
        return self._psi[: self._cells + 1, : self._cells + 1].copy()

    def advance(self, dt: float, steps: int, noise: Array | None) -> None:
        self._run(layout.FLOW if noise is None else layout.NOISY_FLOW, steps, dt, noise)

    def transport(self, streamfunction: Array, dt: float, steps: int) -> None:
        self._run(layout.FROZEN_FLOW, steps, dt, streamfunction)


def create(cells: int, damping: float, forcing: Array, threads: int) -> StencilEngine:
    return StencilEngine(cells, damping, forcing, threads)
