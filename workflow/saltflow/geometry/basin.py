"""`Basin`, the one place that knows the geometry. Each of its bases brings one family of operators."""

import math
from dataclasses import dataclass

import numpy as np

from saltflow.geometry import grid, inversion
from saltflow.geometry.band import Band
from saltflow.geometry.coarsening import Coarsening
from saltflow.geometry.grid import Array
from saltflow.geometry.places import Sampling
from saltflow.geometry.smoothing import FILTERS as FILTERS
from saltflow.geometry.waves import Waves


@dataclass(frozen=True, eq=False, repr=False)
class Basin(Sampling, Coarsening):
    """A rectangle, 1 wide and `height` high, with `cells` square cells across and a whole number of rows.

    - `periodic`: joins east to west, which makes a channel. A vertex field's last column then repeats its first.
    - `wet`: `[y cell, x cell]`, False on land. Water that is cut off from the largest sea is left out, and counted in
      `lakes`. It is None if there is no land.
    - `layers`: a `Layers`. Every field then has a layer axis before y, top first.
    - `open_edges`: the sides, of `south`, `north`, `west` and `east`, where water passes and the flow is given. Or a
      mapping from sides to a flag for each cell along them. It becomes such a mapping, which is False on land.
    - `shrink_land`: the rule of `coarser`, and so of every function that takes this basin to a coarse grid.

    A vertex field is `[..., y, x]`. A corner field, which may jump between triangles, is
    `[..., y cell, x cell, triangle, corner]`. Positions are `[(x, y), ...]`. All are in the model's units.
    A streamfunction is constant over each coast; in the `plain` box it is zero on the walls. Basins can be compared
    and hashed. docs/basins.md explains the equations, and the model's state.
    """

    @property
    def waves(self) -> Waves:
        return Waves(self)

    def norm(self, corners: Array) -> float:
        """The exact L2 norm of the corner field `corners` over the water. Layers count by their thickness."""
        return Band(self.coasts, self.stack).norm(self.in_cells(corners))

    def norms(self, streamfunction: Array, vorticity: Array) -> Array:
        """The L2 norms of one flow, in the order of `NORMED_FIELDS`. `vorticity` is a corner field."""
        speed = math.sqrt(2 * self.kinetic_energy(streamfunction))
        return np.array([self.norm(grid.to_corners(streamfunction)), self.norm(vorticity), speed])

    def kinetic_energy(self, streamfunction: Array) -> float:
        """Half the integral of the squared speed of one `streamfunction`. Layers count by their thickness."""
        return Band(self.coasts, self.stack).kinetic_energy(self._own(streamfunction))

    def energy(self, streamfunction: Array) -> float:
        """The `kinetic_energy` of one `streamfunction`, plus the potential energy of its interfaces.

        At `order` 4, both are integrated as that scheme keeps them.
        """
        if self.order == 2:
            return Band(self.coasts, self.stack).energy(self._own(streamfunction))
        solution = self._unsharpened(self._carrier_of(streamfunction))
        return float(self.stack.shares @ np.ravel(self.scheme.total(solution * self.scheme.load_of(solution)))) / 2

    def rms_vorticity(self, streamfunction: Array) -> float:
        """Of the relative vorticity."""
        squares = np.square(self.relative_vorticity(self._own(streamfunction))) * self.weights
        return math.sqrt(squares.sum() / np.count_nonzero(self.wet_cells))

    def spectrum(self, streamfunction: Array) -> Array:
        """Each layer's kinetic energy in `streamfunction`, `[..., shell]`. Shell k has wavenumbers near (k + 1) pi.

        The waves are those of the whole rectangle, in which land is water at rest. The flow with no vorticity that
        open edges drive counts in the first shell.
        """
        psi = self._level(streamfunction).astype(float)
        if not self.open_edges:
            return self.waves.spectrum(self.waves.of(psi))
        closed = Basin(self.cells, self.height).waves
        enclosed = closed.of(inversion.stiffness(psi)) / closed.stiffness
        spectrum, driven = closed.spectrum(enclosed), psi - psi[..., :1, :1] - closed.on_vertices(enclosed)
        spectrum[..., 0] += 0.5 * (driven * inversion.stiffness(driven)).sum(axis=(-2, -1))
        return spectrum
