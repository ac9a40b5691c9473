"""The filter's waves and its observation operator, for a basin with layers, a channel, land or open edges.

The waves are those of the whole rectangle, in each layer. They give any of the basin's streamfunctions back, but with
land they are more than it needs. So a sum of them stands for the flow nearest to it that crosses no coast.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from saltflow.errors import InputError
from saltflow.geometry import edges, inversion, places, state
from saltflow.geometry.coasts import Coasts
from saltflow.geometry.grid import Array
from saltflow.geometry.layers import ONE_LAYER, Layers, mixed
from saltflow.geometry.waves import Stations, Waves

_REACH = 3  # vertices to each side of a station, where the water is that wide
_NODES = np.arange(1 - _REACH, _REACH + 1)
_VALUES_AT_ONCE = 2**20
_REACHING = 2  # the waves along an axis that are not zero at its ends
_REACHING_NUMBER = 0.5  # the half wavelengths that they count as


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


@dataclass(frozen=True, kw_only=True)
class SeaWaves(Waves):
    """Coefficients are `[..., layer, y wave, x wave]`, with no layer axis if the basin has none."""

    coasts: Coasts = field(repr=False)
    layers: Layers | None

    def of(self, streamfunction: Array) -> Array:
        return super().of(np.subtract(streamfunction, streamfunction[..., :1, :1], dtype=float))

    def on_vertices(self, coefficients: Array) -> Array:
        psi = super().on_vertices(coefficients)
        if self.coasts.has_land:
            psi = inversion.solve(self.coasts, 0.0, inversion.stiffness(psi))
        return state.levelled(self.coasts, self.layers, psi) if self.layers else psi

    def products_with(self, field: Array) -> Array:
        load, mass = field.astype(float), self.coasts.mass
        if self.layers:
            sums = field.sum(axis=(-2, -1), keepdims=True)
            load -= mixed(state.stretched_part(self.layers).T, sums) * mass / mass.sum()
        if self.coasts.has_land:
            load[..., 0, 0] -= load.sum(axis=(-2, -1))  # coast 0 is held, and takes up the balance
            load = inversion.stiffness(inversion.solve(self.coasts, 0.0, load))
        return super().products_with(load)

    def solve(self, corners: Array) -> Array:
        if self.layers:
            return self.of(state.solve(self.coasts, self.layers, corners))
        return self.of(state.solve(self.coasts, ONE_LAYER, np.expand_dims(corners, -5))[..., 0, :, :])

    def stations(self, x: Array, y: Array, is_u: Array, is_v: Array, height: float, layer: Array | int = 0) -> Stations:
        count, layers = (self.layers or ONE_LAYER).count, np.broadcast_to(layer, len(x))
        if not np.isin(layers, range(count)).all():
            raise InputError(f"each observation's layer must be a whole number from 0 (the top) to {count - 1}")
        place = places.locate(self.coasts, (x, y), height)
        reaches = _reaches(self.coasts, place)
        along_y = _lagrange(place.north, reaches, is_u) * np.where(is_u, -self.rows / height, 1)[:, None]
        along_x = _lagrange(place.east, reaches, is_v) * np.where(is_v, self.cells, 1)[:, None]
        rows = (place.row[:, None] + _NODES).clip(0, self.rows) + layers.astype(int)[:, None] * (self.rows + 1)
        columns = (place.column[:, None] + _NODES) % self.coasts.width
        return SeaStations(along_y, along_x, self, rows[:, :, None] * (self.cells + 1) + columns[:, None])


@dataclass(frozen=True)
class SeaStations(Stations):
    """Each reads a polynomial through the vertices around it, of the highest degree that reaches over no land."""

    _waves: SeaWaves
    _vertices: Array  # [observation, y node, x node], as places in a flattened field

    @property
    def _shape(self) -> tuple[int, ...]:
        waves = self._waves
        plan = waves.coasts.free.shape
        return (waves.layers.count, *plan) if waves.layers else plan

    def read(self, coefficients: Array) -> Array:
        if coefficients.ndim > len(self._shape):
            return np.array([self.read(each) for each in coefficients])
        around = self._waves.on_vertices(coefficients).ravel()[self._vertices]
        return np.einsum("oy,oyx,ox->o", self._along_y, around, self._along_x)

    def _rows(self) -> Iterator[Array]:
        """What each wave gives, `[observation, ...]`, for a few observations at a time."""
        size, count = int(np.prod(self._shape)), len(self._vertices)
        if not count:
            return
        for chosen in np.array_split(np.arange(count), min(count, 1 + count * size // _VALUES_AT_ONCE)):
            weights = self._along_y[chosen, :, None] * self._along_x[chosen, None]
            spots = self._vertices[chosen] + size * np.arange(len(chosen))[:, None, None]
            fields = np.bincount(spots.ravel(), weights.ravel(), size * len(chosen))
            yield self._waves.products_with(fields.reshape(-1, *self._shape))

    def variances(self, wave_variances: Array) -> Array:
        parts = [(np.square(rows) * wave_variances).reshape(len(rows), -1).sum(axis=1) for rows in self._rows()]
        return np.concatenate([np.empty(0), *parts])

    def waves(self, chosen: Array) -> Array:
        return np.concatenate([np.empty((0, np.count_nonzero(chosen))), *(rows[:, chosen] for rows in self._rows())])


@lru_cache(maxsize=8)
def _basis(count: int) -> tuple[Array, Array]:
    """`[vertex, wave]` along an axis of `count` cells, with columns of unit length, and its inverse."""
    x = np.arange(count + 1) / count
    waves = np.column_stack([np.ones(count + 1), x - 0.5, np.sin(np.pi * np.outer(x, np.arange(1, count)))])
    waves[[0, -1], _REACHING:] = 0
    waves /= np.linalg.norm(waves, axis=0)
    return waves, np.linalg.inv(waves)


@dataclass(frozen=True, kw_only=True)
class OpenWaves(SeaWaves):
    """With open edges, a constant and a slope come before the sines along each axis.

    So a wave in the first two rows or columns of the coefficients reaches the rim. The rest are the closed rectangle's.
    """

    @property
    def _numbers(self) -> tuple[Array, Array]:
        along_y, along_x = (np.r_[[_REACHING_NUMBER] * _REACHING, 1:count] for count in (self.rows, self.cells))
        return along_y, along_x

    @property
    def enclosed(self) -> Array:
        return np.pad(np.ones((self.rows - 1, self.cells - 1), bool), (_REACHING, 0))

    def of(self, streamfunction: Array) -> Array:
        return _basis(self.rows)[1] @ streamfunction @ _basis(self.cells)[1].T

    def on_vertices(self, coefficients: Array) -> Array:
        psi = _basis(self.rows)[0] @ coefficients @ _basis(self.cells)[0].T
        if self.coasts.has_land:
            return edges.solve(self.coasts, inversion.stiffness(psi), edges.along(psi))
        return self.coasts.sealed(psi, edges.along(psi)[..., self.coasts.on_shores(edges.sources(self.coasts))])

    def products_with(self, field: Array) -> Array:
        coasts, places = self.coasts, edges.sources(self.coasts)
        if coasts.has_land:
            load = inversion.stiffness(inversion.held(coasts, 0.0)(field))
        else:
            load = np.where(places < 0, field.astype(float), 0)
        vertices = edges.along(np.arange(places.size).reshape(places.shape))[places[places >= 0]]
        givers: Any = ..., *np.unravel_index(vertices, places.shape)
        np.add.at(load, givers, (field - load)[..., places >= 0])
        return _basis(self.rows)[0].T @ load @ _basis(self.cells)[0]

    def spectrum(self, streamfunction: Array) -> Array:
        """The flow that the edges drive has no waves of its own, so all its energy goes to the first shell."""
        rectangle = self.coasts.rectangle
        enclosed = rectangle.on_vertices(rectangle.of(inversion.stiffness(streamfunction)) / rectangle.stiffness)
        spectrum, driven = rectangle.spectrum(enclosed), streamfunction - streamfunction[..., :1, :1] - enclosed
        spectrum[..., 0] += 0.5 * (driven * inversion.stiffness(driven)).sum(axis=(-2, -1))
        return spectrum


class Vertices(SeaWaves):
    """The basis in which a streamfunction is its own coefficients. Its stations read one with no transform."""

    def of(self, streamfunction: Array) -> Array:
        return streamfunction

    def on_vertices(self, coefficients: Array) -> Array:
        return coefficients

    def products_with(self, field: Array) -> Array:
        return field
