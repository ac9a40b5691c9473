"""The filter's waves in a basin with open edges.

Along each axis, a constant and a slope come before the sines. So a wave in the first two rows or columns of the
coefficients reaches the rim, and the rest are the closed rectangle's.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from saltflow.model.grid import Array
from saltflow.model.seas import edges, inversion
from saltflow.model.seas.waves import SeaWaves
from saltflow.model.waves import Waves

_REACHING = 2  # the waves along an axis that are not zero at its ends
_REACHING_NUMBER = 0.5  # the half wavelengths that they count as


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
            load = field * (places < 0).astype(float)
        vertices = edges.along(np.arange(places.size).reshape(places.shape))[places[places >= 0]]
        givers: Any = ..., *np.unravel_index(vertices, places.shape)
        np.add.at(load, givers, (field - load)[..., places >= 0])
        return _basis(self.rows)[0].T @ load @ _basis(self.cells)[0]

    def spectrum(self, streamfunction: Array) -> Array:
        """The flow that the edges drive has no waves of its own, so all its energy goes to the first shell."""
        rectangle = Waves(self.rows, self.cells)
        enclosed = rectangle.on_vertices(rectangle.of(inversion.stiffness(streamfunction)) / rectangle.stiffness)
        spectrum, driven = rectangle.spectrum(enclosed), streamfunction - streamfunction[..., :1, :1] - enclosed
        spectrum[..., 0] += 0.5 * (driven * inversion.stiffness(driven)).sum(axis=(-2, -1))
        return spectrum
