"""The filter's waves and its observation operator, for a basin with layers, a channel or land.

The waves are those of the whole rectangle, in each layer. They give any of the basin's streamfunctions back, but with
land they are more than it needs. So a sum of them stands for the flow nearest to it that crosses no coast.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.polynomial import polynomial

from saltflow.errors import InputError
from saltflow.model.grid import Array
from saltflow.model.layers import ONE_LAYER, Layers, mixed
from saltflow.model.seas import inversion, places, state
from saltflow.model.seas.coasts import Coasts
from saltflow.model.waves import Stations, Waves

_REACH = 3  # vertices to each side of a station, where the water is that wide
_NODES = np.arange(1 - _REACH, _REACH + 1)
_VALUES_AT_ONCE = 2**20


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
        mass, sums = self.coasts.mass, field.sum(axis=(-2, -1), keepdims=True)
        load = (
            field - mixed(state.stretched_part(self.layers).T, sums) * mass / mass.sum() if self.layers else field + 0.0
        )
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
        return *([waves.layers.count] if waves.layers else []), waves.rows + 1, waves.cells + 1

    def read(self, coefficients: Array) -> Array:
        if coefficients.ndim > len(self._shape):
            return np.array([self.read(each) for each in coefficients])
        around = self._waves.on_vertices(coefficients).ravel()[self._vertices]
        return np.einsum("oy,oyx,ox->o", self._along_y, around, self._along_x)

    def _rows(self) -> Iterator[Array]:
        """What each wave gives, `[observation, ...]`, for a few observations at a time."""
        size, count = int(np.prod(self._shape)), len(self._vertices)
        for chosen in (
            np.array_split(np.arange(count), min(count, 1 + count * size // _VALUES_AT_ONCE)) if count else ()
        ):
            weights = self._along_y[chosen, :, None] * self._along_x[chosen, None]
            spots = self._vertices[chosen] + size * np.arange(len(chosen))[:, None, None]
            fields = np.bincount(spots.ravel(), weights.ravel(), size * len(chosen))
            yield self._waves.products_with(fields.reshape(-1, *self._shape))

    def variances(self, wave_variances: Array) -> Array:
        parts = [(np.square(rows) * wave_variances).reshape(len(rows), -1).sum(axis=1) for rows in self._rows()]
        return np.concatenate([np.empty(0), *parts])

    def waves(self, chosen: Array) -> Array:
        return np.concatenate([np.empty((0, np.count_nonzero(chosen))), *(rows[:, chosen] for rows in self._rows())])
