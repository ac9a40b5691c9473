"""The filter's basis for streamfunctions, and its observation operator.

The waves are those of the whole rectangle, in each layer. They give any of the basin's streamfunctions back, but with
land they are more than it needs. So a sum of them stands for the flow nearest to it that crosses no coast.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from saltflow.errors import InputError
from saltflow.geometry import edges, grid, inversion, operators, places, series
from saltflow.geometry.coasts import Coasts, along
from saltflow.geometry.grid import Array
from saltflow.geometry.layers import mixed
from saltflow.geometry.state import States

_REACH = 3  # vertices to each side of a station, where the water is that wide
_NODES = np.arange(1 - _REACH, _REACH + 1)
_VALUES_AT_ONCE = 2**20
_PART_OF_A_WAVE = 0.5  # the half wavelengths that a constant or a slope counts as


def _sines(positions: Array, count: int, length: float, differentiated: Array) -> Array:
    numbers = np.pi * np.arange(1, count) / length
    waves = np.sqrt(2 / count) * np.sin(np.outer(positions, numbers) + np.pi / 2 * differentiated[:, None])
    waves[differentiated] *= numbers
    return waves


def _numbers(count: int, kind: str) -> Array:
    """The half wavelengths that each of the `_matrices`' waves fits into its axis."""
    lines = [_PART_OF_A_WAVE] * {"open": 2, "across": 1}.get(kind, 0)
    return (np.arange(count) + 1) // 2 * 2 if kind == "ring" else np.r_[lines, 1:count]


@lru_cache(maxsize=8)
def _matrices(count: int, kind: str) -> dict[str, Array]:
    """Sines, after a slope `across` a channel, or a constant and a slope if `open`. A `ring` has Fourier's waves."""
    x = grid.axis(count)
    waves, distinct = _sines(x % 1, count, 1.0, np.zeros(count + 1, bool)), slice(1, -1)
    if kind == "ring":  # the mean, then each wavelength's cosine and sine
        numbers, distinct = _numbers(count, kind), slice(-1)
        waves = np.cos(np.pi * np.outer(x % 1, numbers) + np.pi / 2 * (numbers == np.r_[1, 1:count]))
        waves /= np.linalg.norm(waves[distinct], axis=0)
    elif kind == "across":  # a uniform current, with the energy that `stiffness` gives it
        current = 2 * math.sin(math.pi / (4 * count)) * math.sqrt(count) * x
        waves, distinct = np.column_stack([current, waves]), slice(1, None)
    elif kind == "open":
        lines = [line / np.linalg.norm(line) for line in (np.ones(count + 1), x - 0.5)]
        waves, distinct = np.column_stack([*lines, waves]), slice(None)
    inverse = np.zeros(waves.T.shape)
    inverse[:, distinct] = np.linalg.inv(waves[distinct])
    return {"waves": waves, "transpose": waves.T, "inverse": inverse}


@dataclass(frozen=True)
class Stations:
    """The observation operator: reads the flow, or its exact derivatives, from the coefficients of its waves."""

    _along_y: Array
    _along_x: Array

    def read(self, coefficients: Array) -> Array:
        """`[..., observation]`."""
        if coefficients.ndim > 2:  # one at a time stays in the cache
            return np.array([self.read(each) for each in coefficients])
        return np.einsum("ox,ox->o", self._along_y @ coefficients, self._along_x)

    def variances(self, wave_variances: Array) -> Array:
        """Of each observed value, if the waves are independent."""
        return (np.square(self._along_y) @ wave_variances * np.square(self._along_x)).sum(axis=1)

    def waves(self, chosen: Array) -> Array:
        """`[observation, wave]`: what each of the waves marked in `chosen` gives, at unit amplitude."""
        along_y, along_x = np.nonzero(chosen)
        return self._along_y[:, along_y] * self._along_x[:, along_x]


class Waves:
    """Coefficients are `[..., layer, y wave, x wave]`, the longest first, with no layer axis if the basin has none.

    Between walls the waves are orthonormal. In a channel the first row holds a uniform current, and then zeros. With
    open edges, a wave in the first two rows or columns reaches the rim.
    """

    def __init__(self, basin: States) -> None:
        kinds = ("across", "ring") if basin.periodic else ("open", "open") if basin.open_edges else ("walls", "walls")
        self.basin, self._axes = basin, list(zip((basin.rows, basin.cells), kinds, strict=True))
        self._y, self._x = (_numbers(*axis) for axis in self._axes)

    def _times(self, matrix: str, values: Array) -> Array:
        along_y, along_x = (_matrices(*axis)[matrix] for axis in self._axes)
        return along_y @ values @ along_x.T

    def _used(self, coefficients: Array) -> Array:
        if self.basin.periodic:
            coefficients[..., 0, 1:] = 0
        return coefficients

    def of(self, streamfunction: Array) -> Array:
        if self.basin.plain:  # a fit may ask this of a fine grid, where the FFT is quicker
            return series.sine_coefficients(streamfunction)
        if not self.basin.open_edges:
            streamfunction = np.subtract(streamfunction, streamfunction[..., :1, :1], dtype=float)
        return self._used(self._times("inverse", streamfunction))

    def on_vertices(self, coefficients: Array) -> Array:
        basin, coasts = self.basin, self.basin.coasts
        psi = self._times("waves", self._used(np.array(coefficients)))
        given = edges.spread(coasts, along(psi)) if coasts.is_open else np.zeros(())
        if coasts.has_land:
            psi = given + inversion.poisson(coasts, inversion.stiffness(psi - given))
        elif coasts.is_open:
            psi = np.where(coasts.free, psi, given)
        elif coasts.periodic:  # BLAS may round equal values differently
            psi = coasts.sealed(psi)
        return basin.levelled(psi) if basin.layers else psi

    def products_with(self, field: Array) -> Array:
        """The sum over the vertices of `field` times each wave: the transpose of `on_vertices`."""
        coasts, layers, load = self.basin.coasts, self.basin.layers, field.astype(float)
        if layers and not coasts.is_open:
            sums = field.sum(axis=(-2, -1), keepdims=True)
            load -= mixed(layers.modes.stretched.T, sums) * coasts.mass / coasts.mass.sum()
        if coasts.has_land:
            load[..., 0, 0] -= load.sum(axis=(-2, -1))  # coast 0 is held, and takes up the balance
            load = inversion.stiffness(inversion.poisson(coasts, load))
        elif coasts.is_open:
            load *= coasts.free
        if coasts.is_open:
            sources = edges.sources(coasts)
            vertices = along(np.arange(sources.size).reshape(sources.shape))[sources[sources >= 0]]
            givers: Any = ..., *np.unravel_index(vertices, sources.shape)
            np.add.at(load, givers, (field - load)[..., sources >= 0])
        return self._used(self._times("transpose", load))

    @property
    def stiffness(self) -> Array:
        """Twice the kinetic energy of each wave, at unit amplitude."""
        return inversion.symbol(np.pi * self._y / self.basin.rows, np.pi * self._x / self.basin.cells, 0.0, 2)

    @property
    def shortness(self) -> Array:
        """Each wave's wavenumber, over that of a wave two cells long."""
        return np.hypot(self._y[:, None] / self.basin.rows, self._x / self.basin.cells)

    @property
    def enclosed(self) -> Array:
        """Whether each wave lets nothing through an open edge, as noise must not."""
        return np.outer(self._y >= 1, self._x >= 1) | (not self.basin.open_edges)

    def solve(self, corners: Array) -> Array:
        """The coefficients of the streamfunction of a state."""
        if self.basin.plain and self.basin.order == 2:
            return self.of(operators.load(corners)) / -self.stiffness
        return self.of(self.basin._solve(corners))

    def spectrum(self, coefficients: Array) -> Array:
        """The kinetic energy, `[..., shell]`, where shell k holds the waves whose wavenumber rounds to (k + 1) pi."""
        energies = 0.5 * self.stiffness * coefficients**2
        numbers = np.hypot(self._y[:, None] / self.basin.height, self._x)
        shells = np.maximum(np.rint(numbers).astype(int).ravel() - 1, 0)
        sums = [np.bincount(shells, row) for row in energies.reshape(-1, shells.size)]
        return np.reshape(sums, (*energies.shape[:-2], -1))

    def stations(self, x: Array, y: Array, is_u: Array, is_v: Array, height: float, layer: Array | int = 0) -> Stations:
        """Those that read neither u nor v read the streamfunction. The rows are stretched to fill `height`."""
        basin, layers = self.basin, np.broadcast_to(layer, len(x))
        if basin.plain:
            if layers.any():
                raise InputError("this basin has no layers, so every observation must be of layer 0")
            along_y = np.where(is_u, -1, 1)[:, None] * _sines(y, basin.rows, height, is_u)
            return Stations(along_y, _sines(x, basin.cells, 1.0, is_v))
        if not np.isin(layers, range(count := basin.layer_count)).all():
            raise InputError(f"each observation's layer must be a whole number from 0 (the top) to {count - 1}")
        place = places.locate(basin.coasts, (x, y), height)
        reaches = _reaches(basin.coasts, place)
        along_y = _lagrange(place.north, reaches, is_u) * np.where(is_u, -basin.rows / height, 1)[:, None]
        along_x = _lagrange(place.east, reaches, is_v) * np.where(is_v, basin.cells, 1)[:, None]
        rows = (place.row[:, None] + _NODES).clip(0, basin.rows) + layers.astype(int)[:, None] * (basin.rows + 1)
        columns = (place.column[:, None] + _NODES) % basin.coasts.width
        return SeaStations(along_y, along_x, self, rows[:, :, None] * (basin.cells + 1) + columns[:, None])


class Vertices(Waves):
    """The basis in which a streamfunction is its own coefficients, for any basin but the plain box.

    Its stations read one with no transform.
    """

    def of(self, streamfunction: Array) -> Array:
        return streamfunction

    def on_vertices(self, coefficients: Array) -> Array:
        return coefficients

    def products_with(self, field: Array) -> Array:
        return field


def _lagrange(fractions: Array, reaches: Array, differentiated: Array) -> Array:
    """`[station, node]`: the weights of the polynomial through each station's nodes, or of its slope."""
    weights = np.zeros((len(fractions), len(_NODES)))
    for reach in range(1, _REACH + 1):
        used, chosen = slice(_REACH - reach, _REACH + reach), reaches == reach
        basis = np.linalg.inv(polynomial.polyvander(_NODES[used], 2 * reach - 1))
        values, slopes = (polynomial.polyval(fractions[chosen], each) for each in (basis, polynomial.polyder(basis)))
        weights[chosen, used] = np.where(differentiated[chosen], slopes, values).T
    return weights


def _reaches(coasts: Coasts, place: places.Place) -> Array:
    """How many vertices to each side have only water between them."""
    rimmed, reaches = coasts.rimmed(coasts.wet, False), np.ones(len(place.row), int)
    for reach in range(2, _REACH + 1):
        steps = np.arange(1 - reach, reach)
        rows, columns = place.row[:, None, None] + steps[:, None], place.column[:, None, None] + steps
        columns = columns % coasts.cells if coasts.periodic else columns.clip(-1, coasts.cells)
        reaches += rimmed[rows.clip(-1, coasts.rows) + 1, columns + 1].all(axis=(1, 2))
    return reaches


@dataclass(frozen=True)
class SeaStations(Stations):
    """Each reads a polynomial through the vertices around it, of the highest degree that reaches over no land."""

    _waves: Waves
    _vertices: Array  # [observation, y node, x node], as places in a flattened field

    def read(self, coefficients: Array) -> Array:
        if coefficients.ndim > len(self._waves.basin.shape):
            return np.array([self.read(each) for each in coefficients])
        around = self._waves.on_vertices(coefficients).ravel()[self._vertices]
        return np.einsum("oy,oyx,ox->o", self._along_y, around, self._along_x)

    def _rows(self) -> Iterator[Array]:
        """What each wave gives, `[observation, ...]`, for a few observations at a time."""
        size, count = math.prod(self._waves.basin.shape), len(self._vertices)
        if not count:
            return
        for chosen in np.array_split(np.arange(count), min(count, 1 + count * size // _VALUES_AT_ONCE)):
            weights = self._along_y[chosen, :, None] * self._along_x[chosen, None]
            spots = self._vertices[chosen] + size * np.arange(len(chosen))[:, None, None]
            fields = np.bincount(spots.ravel(), weights.ravel(), size * len(chosen))
            yield self._waves.products_with(fields.reshape(-1, *self._waves.basin.shape))

    def variances(self, wave_variances: Array) -> Array:
        parts = [(np.square(rows) * wave_variances).reshape(len(rows), -1).sum(axis=1) for rows in self._rows()]
        return np.concatenate([np.empty(0), *parts])

    def waves(self, chosen: Array) -> Array:
        return np.concatenate([np.empty((0, np.count_nonzero(chosen))), *(rows[:, chosen] for rows in self._rows())])
