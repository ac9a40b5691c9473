"""The layers of a stratified ocean, and the vertical modes in which they come apart."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from saltflow.errors import InputError
from saltflow.geometry import checks
from saltflow.geometry.grid import Array

MOST_LAYERS = 10


class VerticalModes(NamedTuple):
    eigenvalues: Array  # of the stretching matrix, rising: one over each deformation radius squared
    of_layers: Array  # [mode, layer]
    to_layers: Array  # [layer, mode]
    stretched: Array  # [layer, layer]: keeps the modes that move an interface


@dataclass(frozen=True)
class Layers:
    """A stack of 1 to 10 layers, each of one density, top first. All numbers are in the model's units.

    - `thickness`: of each layer at rest.
    - `coupling`: f0^2 / g' at each interface, from the surface to the floor, so one more than there are layers. f0 is
      the Coriolis parameter and g' the interface's reduced gravity. 0 is a rigid lid or floor.
    - `flow`: an eastward speed imposed on each layer of a channel. Streamfunctions leave it out.

    `Layers((1,), (0, 1 / R**2))` is the reduced-gravity model: one layer, of deformation radius R, over a deep one at
    rest. docs/basins.md has the equations.
    """

    thickness: Sequence[float]
    coupling: Sequence[float]
    flow: Sequence[float] = ()

    def __post_init__(self) -> None:
        thickness = checks.numbers_in("thickness", self.thickness)
        if not 1 <= (count := len(thickness)) <= MOST_LAYERS or min(thickness) <= 0:
            raise InputError(f"thickness must list 1 to {MOST_LAYERS} numbers > 0, top first, not {self.thickness!r}")
        coupling = checks.numbers_in("coupling", self.coupling)
        if len(coupling) != count + 1 or min(coupling) < 0:
            raise InputError(
                f"coupling must list {count + 1} numbers >= 0, one for each interface from the surface to the floor "
                f"(0 where that is rigid), not {self.coupling!r}"
            )
        flow = checks.numbers_in("flow", () if self.flow is None else self.flow) or (0.0,) * count
        if len(flow) != count:
            raise InputError(f"flow must list a speed for each of the {count} layers, not {self.flow!r}")
        vars(self).update(thickness=thickness, coupling=coupling, flow=flow)

    @property
    def count(self) -> int:
        """The number of layers."""
        return len(self.thickness)

    @property
    def shares(self) -> Array:
        """Each layer's part of the whole depth, which is its weight in means, norms and energies."""
        return np.array(self.thickness) / sum(self.thickness)

    @property
    def stretching(self) -> Array:
        """The matrix A, `[layer, layer]`, in the potential vorticity q = Laplacian(psi) - A psi."""
        jumps = np.diff(np.eye(self.count + 2)[:, 1:-1], axis=0)
        return jumps.T * self.coupling @ jumps / np.array(self.thickness)[:, None]

    @property
    def radii(self) -> Array:
        """The deformation radius of each vertical mode, largest first. Between rigid lids the first is infinite."""
        with np.errstate(divide="ignore"):
            return self.modes.eigenvalues**-0.5

    def gradients(self, beta: float) -> Array:
        """The northward gradient of each layer's potential vorticity at rest: `beta`, plus that of the imposed flow."""
        return beta + self.stretching @ self.flow

    @property
    def modes(self) -> VerticalModes:
        """The `eigenvalues` of `stretching`, and the matrices `of_layers` and `to_layers` of its eigenvectors."""
        return _modes(self)


@lru_cache(maxsize=64)
def _modes(layers: Layers) -> VerticalModes:
    root = np.sqrt(layers.shares)
    eigenvalues, vectors = np.linalg.eigh(root[:, None] * layers.stretching / root)
    # Each run of layers between two rigid interfaces has one mode that stretches nothing.
    eigenvalues[: max(0, layers.coupling.count(0.0) - 1)] = 0
    of_layers, to_layers = vectors.T * root, vectors / root[:, None]
    return VerticalModes(np.maximum(eigenvalues, 0), of_layers, to_layers, to_layers * (eigenvalues > 0) @ of_layers)


ONE_LAYER = Layers((1.0,), (0.0, 0.0))


def mixed(matrix: Array, fields: Array) -> Array:
    """`matrix` applied along the layer axis of `[..., layer, y, x]`. Unlike BLAS, it keeps equal values equal."""
    if matrix.size == 1:  # which needs no layer axis
        return matrix[0, 0] * fields
    total = matrix[:, 0, None, None] * fields[..., :1, :, :]
    for layer in range(1, matrix.shape[1]):
        total += matrix[:, layer, None, None] * fields[..., layer : layer + 1, :, :]
    return total
