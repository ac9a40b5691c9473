"""The rows of a basin that one MPI rank holds, and what needs all the ranks. Without MPI, it is every row."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from saltflow.geometry import grid, state
from saltflow.geometry.coasts import Coasts
from saltflow.geometry.grid import Array
from saltflow.geometry.layers import Layers, mixed

Index = tuple[Any, ...]
_CORNERS = np.ones(3)


def share(count: int, comm: Any) -> range:
    """This rank's part of `count` things. The last rank's is never empty."""
    rank, size = (comm.rank, comm.size) if comm else (0, 1)
    return range(count * rank // size, count * (rank + 1) // size)


def _squares(*arrays: Array) -> float:
    return sum(float(np.vdot(array, array)) for array in arrays)


class Band:
    """`vertices` and `corners` pick its part of a field. A row of vertices between two bands is in both.

    Methods take such parts, and every rank must call them.
    """

    def __init__(self, coasts: Coasts, layers: Layers, comm: Any = None) -> None:
        self._coasts, self._layers, self.comm = coasts, layers, comm
        self.rank: int = comm.rank if comm else 0
        self.rows = rows = share(coasts.rows, comm)
        self.vertices: Index = np.s_[..., rows.start : rows.stop + 1, :]
        self.corners: Index = np.s_[..., rows.start : rows.stop, :, :, :]
        self._wet = coasts.wet[rows.start : rows.stop]

    def _of_all(self, value: Any) -> list[Any]:
        return self.comm.allgather(value) if self.comm else [value]

    def total(self, value: Any) -> Any:
        return sum(self._of_all(value))

    def largest(self, values: Array) -> float:
        """In size."""
        return float(np.max(self._of_all(np.maximum(values.max(initial=0), -values.min(initial=0)))))

    def _unshared(self, field: Array) -> tuple[Index, Array]:
        if field.ndim > 3:
            return self.corners, field
        count = len(self.rows) + (self.rows.stop == self._coasts.rows)
        return np.s_[..., self.rows.start : self.rows.start + count, :], field[..., :count, :]

    def whole(self, field: Array) -> Array:
        """The vertex or corner field of the whole basin, on every rank."""
        parts = self._of_all(self._unshared(field)[1])
        return field if len(parts) == 1 else np.concatenate(parts, axis=-4 if field.ndim > 3 else -2)

    def send(self, field: Array) -> None:
        """To rank 0, which calls `received`."""
        self.comm.ssend(self._unshared(field), dest=0)

    def received(self, own: Array) -> Iterator[tuple[Index, Array]]:
        """On rank 0, each band of a field in turn, with its place in the whole."""
        for rank in range(self.comm.size if self.comm else 1):
            place, values = self.comm.recv(source=rank) if rank else self._unshared(own)
            if values.size:
                yield place, values

    @np.errstate(all="ignore")  # a run that has blown up is told so by its caller
    def norm(self, corners: Array) -> float:
        """The exact L2 norm over the water, without a channel's current. Layers count by their thickness."""
        if self.rows and not self.rows.start:
            corners = state.with_current(self._coasts, corners, 0.0)
        triangles = np.reshape(corners, (self._layers.count, 2 * self._wet.size, 3))
        if self._coasts.has_land:
            triangles = triangles.compress(self._wet.repeat(2), axis=1)
        squares = [np.vdot(layer, layer) + np.square(layer @ _CORNERS).sum() for layer in triangles]
        return float(np.sqrt(self.total(self._layers.shares @ squares) / 24)) / self._coasts.cells

    @cached_property
    def _area(self) -> Array:
        """Of the band's water that each vertex stands for."""
        return grid.lumped_mass(self._wet) / self._coasts.cells**2

    def _by_layer(self, streamfunction: Array) -> Array:
        return np.asarray(streamfunction, float).reshape(self._layers.count, *streamfunction.shape[-2:])

    def kinetic_energy(self, streamfunction: Array) -> float:
        """For each unit of depth."""
        by_layer = []
        for psi in self._by_layer(streamfunction):
            north, east = np.diff(psi, axis=0), np.diff(psi, axis=1)
            # An edge on the band's rim has only one of its triangles in the band.
            on_rim = _squares(north[:, 0], north[:, -1], east[0], east[-1])
            by_layer.append(_squares(north, east) / 2 - on_rim / 4)
        return float(self.total(self._layers.shares @ by_layer))

    def energy(self, streamfunction: Array) -> float:
        """Kinetic and potential, for each unit of depth."""
        kinetic, layers = self.kinetic_energy(streamfunction), self._layers
        if not layers.stretching.any():
            return kinetic
        psi = self._by_layer(streamfunction)
        if not self._coasts.is_open:  # each layer keeps its volume
            volumes = self.total((psi * self._area).sum(axis=(1, 2), keepdims=True))
            psi = psi - volumes / self.total(self._area.sum())
        by_layer = (psi * mixed(layers.stretching, psi) * self._area).sum(axis=(1, 2)) / 2
        return kinetic + float(self.total(layers.shares @ by_layer))
