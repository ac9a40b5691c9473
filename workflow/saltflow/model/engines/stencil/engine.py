"""The stencil engine: owns the arrays and hands them to the compiled kernel."""

import math
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from saltflow.geometry.band import Band
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array
from saltflow.model.engines.base import Engine, in_a_box
from saltflow.model.engines.stencil import layout
from saltflow.model.engines.stencil.layout import Layer, Mode, Workspace, packed
from saltflow.model.engines.stencil.native import load_kernel
from saltflow.model.engines.stencil.tables import tables_for
from saltflow.model.physics import Physics

_MIN_ROWS_PER_THREAD = 16
_OF_THE_BASIN = "cells", "rows", "order", "plain", "periodic", "is_channel", "layer_count"  # members of `Workspace`


class Stencil(Engine):
    rank = 0

    def __init__(self, basin: Basin, _band: Band, physics: Physics, dtype: str = "float64", threads: int = 1) -> None:
        super().__init__(basin, physics)
        self._cells, self._rows, self._dtype = basin.cells, basin.rows, dtype
        rows, count, lanes = basin.rows, basin.layer_count, layout.VECTOR_BYTES // np.dtype(dtype).itemsize
        self._threads = threads = max(1, min(threads, rows // _MIN_ROWS_PER_THREAD))
        strip, zeros = 2 * lanes, partial(layout.aligned_zeros, dtype=dtype)
        self._pitch = pitch = layout.row_pitch(basin.cells, strip)
        self._kernel = load_kernel(dtype)
        # One block is large enough to get huge pages, which the sine transform needs as it strides down columns.
        field_rows = (rows // strip + 2) * strip
        state_rows = (2 + 2 * rows + layout.SPARE_ROWS * threads) * layout.PLANES
        block = zeros(count, state_rows + 3 * field_rows, pitch)
        self._state = block[:, :state_rows].reshape(count, -1, pitch // lanes, layout.PLANES, lanes)
        self._psi, self._load, self._forcing = block[:, state_rows:].reshape(count, 3, field_rows, pitch).swapaxes(0, 1)
        self._scratch = zeros(threads, max(2 * rows * strip, layout.SCRATCH_ROWS * pitch))
        self._levels, self._outcome = np.zeros((count, 1)), np.zeros(2)
        self._layers = packed(Layer, [self._layer(number, own) for number, own in enumerate(self.by_layer)], dtype)
        self._workspaces = self._workspaces_of_threads()
        self.set_wind(np.reshape(physics.forcing, (count, rows + 1, -1)), physics.stress)
        self._helpers: dict[int, ThreadPoolExecutor] = {}  # by process, since a forked child inherits no threads

    def _layer(self, number: int, physics: Physics) -> dict[str, Any]:
        stack, tilt = self.basin.stack, physics.beta / self._cells
        load, psi, is_sharpened = self._load[number], self._psi[number], self.basin.order == 4
        rises = layout.aligned_zeros(0 if physics.bottom is None else self._rows + 1, 2, self._pitch, dtype=self._dtype)
        if physics.bottom is not None:
            rises[:, 0, : self._cells] = np.diff(physics.bottom)
            rises[:-1, 1, : self._cells + 1] = np.diff(physics.bottom, axis=0) + tilt
        return {
            "state": self._state[number],
            "psi": psi,
            "load": load,
            "modal": psi if is_sharpened else load,
            "solved": load if is_sharpened else psi,
            "seams": layout.aligned_zeros(self._threads, self._pitch, dtype=self._dtype),
            "forcing": self._forcing[number],
            "rises": rises,
            "has_bottom": physics.bottom is not None,
            "damping": physics.damping,
            "tilt": tilt,
            "flow": stack.flow[number] / self._cells,
            "stretches": stack.stretching[number].any(),
            "stretching": stack.stretching[number].copy(),
            "level": self._levels[number],
            "current": np.zeros(1),
            "edges": self.edges[number],
        }

    def _workspaces_of_threads(self) -> list[Array]:
        basin, rows, count, dtype = self.basin, self._rows, self.basin.layer_count, self._dtype
        zeros, vertical = partial(layout.aligned_zeros, dtype=dtype), basin.stack.modes
        shared, by_mode = tables_for(basin, basin.order, self._pitch, dtype)
        unknown_count, points = len(by_mode[0].get("diagonal", ())), shared.get("points", 0)
        modes = [
            tables | {"values": np.zeros(unknown_count), "amounts": np.zeros((layout.MOST_LIFTS, rows + 1))}
            for tables in by_mode
        ]
        common = {name: getattr(basin, name) for name in _OF_THE_BASIN} | {
            "pitch": self._pitch,
            "threads": self._threads,
            "varies": basin.wet is not None or not basin.periodic,
            "layer_pitch": self._psi.strides[0] // self._psi.itemsize,
            "of_loads": np.ascontiguousarray(vertical.of_layers / (-24 * self._cells**2)),
            "of_modes": np.ascontiguousarray(vertical.to_layers),
            "by_row": np.zeros((rows + 1, count)),
            "land_pitch": self._pitch if basin.coasts.has_land else 0,
            "layers": self._layers,
            "modes": packed(Mode, modes, dtype),
            "table": layout.trigonometric_table(rows).astype(dtype),
            "fluxes": zeros(self._threads, layout.STRIP),
            "outcome": self._outcome,
            "slots": layout.row_slots(rows, self._threads),
            "plan": layout.fft_plan(rows),
            "arrivals": np.zeros(1, dtype=np.int64),
            "shore_parts": zeros(len(shared.get("shore_sines", ())), points),
            "charges": zeros(points),
            "unknown_count": unknown_count,
            "places": self.edges.shape[-1],
        }
        own = [
            {"scratch": scratch, "shore_values": zeros(points), "amounts": np.zeros((count, layout.MOST_LIFTS))}
            for scratch in self._scratch
        ]
        return [packed(Workspace, [shared | common | each | {"thread": k}], dtype) for k, each in enumerate(own)]

    def _run(self, task: int, steps: int, dt: float, extra: Array | None = None, limit: float = math.inf) -> None:
        given = self._psi if extra is None else extra.astype(self._psi.dtype, copy=False)

        def run_share(thread: int) -> None:
            self._kernel(self._workspaces[thread].ctypes.data, given.ctypes.data, task, steps, dt, limit)

        if self._threads > 1 and os.getpid() not in self._helpers:
            self._helpers = {os.getpid(): ThreadPoolExecutor(self._threads - 1)}
        shares = [self._helpers[os.getpid()].submit(run_share, thread) for thread in range(1, self._threads)]
        run_share(0)
        for share in shares:
            share.result()

    def _matching_parts(self, corners: Array) -> Iterator[tuple[Array, Array]]:
        """Views of the state and of a corner field that hold the same values: the full blocks, then the last."""
        count, rows, lanes = len(self._state), self._rows, self._state.shape[-1]
        state, (full, rest) = self._state[:, 1 : rows + 1].swapaxes(3, 4), divmod(self._cells, lanes)
        by_cell = corners.reshape(count, rows, -1, layout.PLANES)
        yield state[:, :, :full], by_cell[:, :, : full * lanes].reshape(count, rows, full, lanes, layout.PLANES)
        yield state[:, :, full, :rest], by_cell[:, :, full * lanes :]

    def get_vorticity(self) -> Array:
        corners = np.empty((*self.basin.shape[:-2], self._rows, self._cells, 2, 3))
        for state, part in self._matching_parts(corners):
            part[...] = state
        return corners

    def set_vorticity(self, corners: Array) -> None:
        for left_by_a_blow_up in (self._state, self._psi, self._scratch, self._load):
            left_by_a_blow_up.fill(0.0)
        for state, part in self._matching_parts(corners):
            state[...] = part
        self._run(layout.REFRESH, 1, 0.0)

    def set_wind(self, forcing: Array, stress: float) -> None:
        self._forcing[:, : self._rows + 1, : self._cells + 1] = forcing
        self._layers["forcing_pitch"] = self._pitch * (forcing != forcing[:, :1]).any(axis=(1, 2))
        self._layers["stress"][0] = stress

    def snapshot(self) -> Array:
        kept, (full, rest) = self._state[:, 1 : self._rows + 1].copy(), divmod(self._cells, self._state.shape[-1])
        kept[:, :, full, :, rest:] = kept[:, :, full + 1 :] = 0.0  # past the wall
        return kept

    def restore(self, snapshot: Array) -> None:
        self._state[:, 1 : self._rows + 1] = snapshot
        self._run(layout.REFRESH, 1, 0.0)

    def get_streamfunction(self) -> Array:
        psi = self._psi[:, : self._rows + 1, : self._cells + 1].astype(float)
        if self.basin.layers:
            psi += self._levels[:, None]
        return self.basin.scheme.streamfunction_of(psi).reshape(self.basin.shape)

    def advance_below(self, limit: float, dt: float, steps: int, noise: Array | None) -> tuple[int, float]:
        self._outcome.fill(0.0)
        self._run(layout.FLOW if noise is None else layout.NOISY_FLOW, steps, dt, noise, limit)
        return int(self._outcome[0]), float(self._outcome[1])

    def transport(self, streamfunction: Array, dt: float, steps: int) -> None:
        self._run(layout.FROZEN_FLOW, steps, dt, streamfunction)


class StencilEngine(Stencil):
    def __init__(self, cells: int, damping: float, forcing: Array, threads: int) -> None:
        super().__init__(*in_a_box(cells, damping, forcing), threads=threads)


ENGINE, create = Stencil, StencilEngine
