"""The stencil engine: owns the arrays and hands them to the compiled kernel."""

import math
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from ctypes import c_void_p
from functools import partial

import numpy as np

from saltflow.model.engines.base import DEFAULT_OPTIONS, Options
from saltflow.model.engines.stencil import layout
from saltflow.model.engines.stencil.native import load_kernel
from saltflow.model.grid import Array, rows_of

_MIN_ROWS_PER_THREAD = 16


class StencilEngine:
    rank = 0

    def __init__(
        self, cells: int, damping: float, forcing: Array, threads: int, beta: float = 0.0, dtype: str = "float64"
    ) -> None:
        rows, lanes = rows_of(forcing), layout.VECTOR_BYTES // np.dtype(dtype).itemsize
        self._cells, self._rows, self._damping, self._beta = cells, rows, damping, beta
        self._threads = threads = max(1, min(threads, rows // _MIN_ROWS_PER_THREAD))
        strip, zeros = 2 * lanes, partial(layout.aligned_zeros, dtype=dtype)
        self._pitch = pitch = layout.row_pitch(cells, strip)
        self._kernel = load_kernel(dtype)
        # One block is large enough to get huge pages, which the sine transform needs as it strides down columns.
        field_rows = (rows // strip + 2) * strip
        state_rows = (2 + 2 * rows + layout.SPARE_ROWS * threads) * layout.PLANES
        block = zeros(state_rows + 4 * field_rows, pitch)
        self._state = block[:state_rows].reshape(-1, pitch // lanes, layout.PLANES, lanes)
        self._psi, self._load, padded_forcing, pivots = block[state_rows:].reshape(4, field_rows, pitch)
        padded_forcing[: rows + 1, : cells + 1] = forcing
        self._forcing_pitch = 0 if (forcing == forcing[0]).all() else pitch
        pivots[: rows - 1, :cells] = layout.inverse_pivots(cells, rows)[1:]
        settled = layout.settled_columns(pivots[: rows - 1, :cells], strip)
        pivots[:] = pivots.reshape(-1, strip, pitch).swapaxes(1, 2).reshape(pivots.shape)
        seams, table = zeros(threads, pitch), layout.trigonometric_table(rows).astype(dtype)
        self._scratch = zeros(threads, strip * max(2 * rows, pitch))
        self._outcome = np.zeros(2)
        shared = [self._state, self._psi, self._load, seams, padded_forcing, pivots, table, zeros(threads * lanes)]
        shared += [self._outcome, layout.row_slots(rows, threads), layout.fft_plan(rows), settled]
        shared += [np.zeros(1, dtype=np.int64)]
        self._arguments = [[array.ctypes.data_as(c_void_p) for array in (own, *shared)] for own in self._scratch]
        self._helpers: dict[int, ThreadPoolExecutor] = {}  # by process, since a forked child inherits no threads

    def _run(self, task: int, steps: int, dt: float, extra: Array | None = None, limit: float = math.inf) -> None:
        given = self._psi if extra is None else extra.astype(self._psi.dtype, copy=False)

        def run_share(thread: int) -> None:
            sizes = self._cells, self._rows, self._pitch, self._forcing_pitch
            numbers = dt, self._damping, self._beta, limit
            self._kernel(
                given.ctypes.data, *self._arguments[thread], *sizes, thread, self._threads, task, steps, *numbers
            )

        if self._threads > 1 and os.getpid() not in self._helpers:
            self._helpers = {os.getpid(): ThreadPoolExecutor(self._threads - 1)}
        shares = [self._helpers[os.getpid()].submit(run_share, thread) for thread in range(1, self._threads)]
        run_share(0)
        for share in shares:
            share.result()

    def _matching_parts(self, corners: Array) -> Iterator[tuple[Array, Array]]:
        """Views of the state and of a corner field that hold the same values: the full blocks, then the last."""
        rows, lanes = self._rows, self._state.shape[-1]
        state, (full, rest) = self._state[1 : rows + 1].swapaxes(2, 3), divmod(self._cells, lanes)
        by_cell = corners.reshape(rows, -1, layout.PLANES)
        yield state[:, :full], by_cell[:, : full * lanes].reshape(rows, full, lanes, layout.PLANES)
        yield state[:, full, :rest], by_cell[:, full * lanes :]

    def get_vorticity(self) -> Array:
        corners = np.empty((self._rows, self._cells, 2, 3))
        for state, part in self._matching_parts(corners):
            part[...] = state
        return corners

    def set_vorticity(self, corners: Array) -> None:
        for left_by_a_blow_up in (self._state, self._psi, self._scratch, self._load):
            left_by_a_blow_up.fill(0.0)
        for state, part in self._matching_parts(corners):
            state[...] = part
        self._run(layout.REFRESH, 1, 0.0)

    def snapshot(self) -> Array:
        kept, (full, rest) = self._state[1 : self._rows + 1].copy(), divmod(self._cells, self._state.shape[-1])
        kept[:, full, :, rest:] = kept[:, full + 1 :] = 0.0  # past the wall
        return kept

    def restore(self, snapshot: Array) -> None:
        self._state[1 : self._rows + 1] = snapshot
        self._run(layout.REFRESH, 1, 0.0)

    def get_streamfunction(self) -> Array:
        return self._psi[: self._rows + 1, : self._cells + 1].astype(float)

    def advance(self, dt: float, steps: int, noise: Array | None) -> None:
        self._run(layout.FLOW if noise is None else layout.NOISY_FLOW, steps, dt, noise)

    def advance_below(self, limit: float, dt: float, steps: int, noise: Array | None) -> tuple[int, float]:
        self._outcome.fill(0.0)
        self._run(layout.FLOW if noise is None else layout.NOISY_FLOW, steps, dt, noise, limit)
        return int(self._outcome[0]), float(self._outcome[1])

    def transport(self, streamfunction: Array, dt: float, steps: int) -> None:
        self._run(layout.FROZEN_FLOW, steps, dt, streamfunction)


def create(
    cells: int, damping: float, forcing: Array, threads: int, options: Options = DEFAULT_OPTIONS
) -> StencilEngine:
    return StencilEngine(cells, damping, forcing, threads, options.beta, options.dtype)
