"""The one place that knows the geometry. `grid`, `elliptic` and `waves` are how a closed rectangle answers."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from saltflow.errors import InputError
from saltflow.model import checks, elliptic, grid
from saltflow.model.grid import Array
from saltflow.model.waves import Waves, interpolation

FILTERS = ("helmholtz", "box")
_MOST_CELLS = 2**16


@dataclass(frozen=True)
class Basin:
    """A closed rectangle, 1 wide and `height` high, with `cells` square cells across and a whole number of rows.

    A vertex field is `[..., y, x]`. A corner field, which may jump between triangles, is
    `[..., y cell, x cell, triangle, corner]`. Positions are `[(x, y), ...]`. All are in the model's units.
    """

    cells: int
    height: float = 1.0

    def __post_init__(self) -> None:
        cells = checks.whole_number("cells", self.cells, 2, _MOST_CELLS)
        object.__setattr__(self, "cells", cells)
        object.__setattr__(self, "height", checks.whole_rows(cells, self.height, _MOST_CELLS) / cells)

    @classmethod
    def of(cls, field: Any, given: "Basin | None" = None) -> "Basin":
        """The basin `given`, checked against the vertex `field`; without one, the rectangle of that field's shape."""
        if len(shape := np.shape(field)) < 2 or min(shape[-2:]) < 3:
            raise InputError(f"a field must have shape [y, x], with at least 3 vertices each way, not {shape}")
        if given is None:
            return cls(shape[-1] - 1, (shape[-2] - 1) / (shape[-1] - 1))
        if not isinstance(given, Basin) or shape[-len(given.shape) :] != given.shape:
            raise InputError(f"basin must be the Basin that these fields of shape {shape} lie on, not {given!r}")
        return given

    def _own(self, field: Array) -> Array:
        Basin.of(field, self)
        return field

    @property
    def rows(self) -> int:
        """The rows of cells."""
        return round(self.cells * self.height)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one vertex field."""
        return self.rows + 1, self.cells + 1

    @property
    def corner_shape(self) -> tuple[int, ...]:
        """The shape of one corner field."""
        return self.rows, self.cells, 2, 3

    @property
    def axes(self) -> dict[str, Array]:
        """The name and the coordinates of each dimension of a vertex field, in order."""
        return {"y": grid.axis(self.cells, self.rows), "x": grid.axis(self.cells)}

    @property
    def vertices(self) -> Array:
        """The positions of the vertices, `[(x, y), y, x]`."""
        return np.stack(grid.vertices(self.cells, self.height))

    @property
    def waves(self) -> Waves:
        return Waves(self.rows, self.cells)

    def checked(self, name: str, streamfunctions: Any, *leading: int, dtype: str = "float64") -> Array:
        """An array `[*leading, y, x]` of finite streamfunctions that let nothing through the walls."""
        return checks.closed_streamfunction(name, streamfunctions, (*leading, *self.shape), dtype)

    def coarser(self, cells: int) -> "Basin":
        """This basin at `cells` across. If its rows have to be rounded, it is stretched along y to fill them."""
        rows = grid.rows_for(checks.whole_number("cells", cells, 2, self.cells), self.height)
        if rows < 2:
            least = math.ceil(1.5 / self.height)
            raise InputError(f"{cells} cells leave fewer than two rows in a basin this narrow; use at least {least}")
        return Basin(cells, rows / cells)

    def solve(self, vorticity: Array) -> Array:
        """The streamfunction, a vertex field, of the corner field `vorticity`."""
        corners = checks.finite_array("vorticity", vorticity, (*np.shape(vorticity)[:-4], *self.corner_shape))
        return self.waves.on_vertices(self.waves.solve(corners))

    def vorticity_of(self, streamfunction: Array, *, reaching_walls: bool = False) -> Array:
        """The vertex field whose solve gives `streamfunction` back. It is zero on the walls unless `reaching_walls`."""
        return elliptic.vorticity_of(self._own(streamfunction), reaching_walls=reaching_walls)

    def nearest_streamfunction(self, velocity: Array) -> Array:
        """The streamfunction whose flow is nearest in L2 to the `[(u, v), y, x]` field `velocity`."""
        return elliptic.nearest_streamfunction(self._own(velocity))

    def velocity(self, streamfunction: Array, *, along_walls: bool = False) -> Array:
        """(-psi_y, psi_x) of `streamfunction`, `[..., (u, v), y, x]`. With `along_walls`, none crosses a wall."""
        velocity = grid.vertex_velocity(self._own(streamfunction))
        if along_walls:
            velocity[..., 0, :, [0, -1]] = velocity[..., 1, [0, -1], :] = 0
        return velocity

    def variables(self, streamfunction: Array, vorticity: Array) -> dict[str, Array]:
        return grid.vertex_variables(self._own(streamfunction), vorticity)

    def vertex_mean(self, corners: Array) -> Array:
        """The vertex field of the means of `corners` over the triangles that meet at each vertex."""
        return self._own(grid.vertex_mean(corners))

    def budget_terms(self, streamfunction: Array) -> Array:
        """`[term, y, x]`: q, v and u.grad(q) off the walls, and zero on them."""
        return elliptic.budget_terms(self._own(streamfunction))

    def extended_to_walls(self, field: Array) -> Array:
        return elliptic.with_walls(self._own(field)[..., 1:-1, 1:-1], "edge")

    def smooth(self, streamfunction: Array, cells: int, kind: str = "helmholtz") -> Array:
        """`streamfunction` on this grid, filtered to the scale of `cells` by the `kind` helmholtz or box."""
        checks.one_of("filter", kind, FILTERS)
        ratio = self.cells / checks.whole_number("cells", cells, 2, self.cells)
        return elliptic.scale_modes(self._own(streamfunction), self.waves.response(kind, ratio))

    def resample(self, field: Array, cells: int) -> Array:
        """A smooth vertex `field`, such as a forcing, at the vertices of the basin `cells` across, unfiltered."""
        rows, (stride, rest) = self.coarser(cells).rows, divmod(self.cells, cells)
        if not rest and stride * rows == self.rows:
            return self._own(field)[..., ::stride, ::stride].copy()
        return interpolation(self.rows, rows) @ self._own(field) @ interpolation(self.cells, cells).T

    def deconvolve(self, truth: Array, kind: str = "helmholtz") -> Array:
        """The coarse-grained streamfunction `truth`, with the filter of this `kind` undone at every scale it holds."""
        checks.one_of("filter", kind, FILTERS)
        return elliptic.scale_modes(self._own(truth), 1 / self.waves.continuous_response(kind))

    def reconvolve(self, streamfunction: Array, kind: str = "helmholtz") -> Array:
        """The truth that `deconvolve` turns into `streamfunction`, for the same `kind`."""
        checks.one_of("filter", kind, FILTERS)
        return elliptic.scale_modes(self._own(streamfunction), self.waves.continuous_response(kind))

    def sample(self, fields: Array, positions: Array, height: float | None = None) -> Array:
        """Each of `fields` (`[field, y, x]`) at `positions`, bilinearly. The rows may be stretched to fill `height`."""
        from scipy.ndimage import map_coordinates  # importing SciPy takes as long as a whole forecast

        x, y = np.asarray(positions)
        indices = np.stack([self.cells * y if height is None else y / height * self.rows, self.cells * x])
        return np.stack([map_coordinates(field, indices, order=1, mode="nearest") for field in self._own(fields)])

    def squared_distance(self, one: Any, other: Any) -> Array:
        """The squared distance between the positions `one` and `other`, each an x and a y that broadcast."""
        return np.square(one[1] - other[1]) + np.square(one[0] - other[0])

    def interior(self, field: Array, most: int = _MOST_CELLS) -> Array:
        """`[..., point]`: `field` off the walls, on a lattice that is thinned to fewer than `most` points each way."""
        along_y, along_x = (-(-count // most) for count in (self.rows, self.cells))
        return self._own(field)[..., along_y:-1:along_y, along_x:-1:along_x].reshape(*field.shape[:-2], -1)

    def at_points(self, field: Array) -> Array:
        """`[..., point]`: `field` at the nine observation points, the vertices nearest to the basin's quarters."""
        rows, columns = grid.observation_indices(self.cells, self.rows)
        return self._own(field)[..., rows, columns]

    def lattice(self, most: int) -> Array:
        """`[(x, y), point]`: that of `interior`, with the rows and the columns of the observation points added."""
        x, y = np.hstack([self.interior(self.vertices, most), self.at_points(self.vertices)])
        return np.stack(np.meshgrid(np.unique(x), np.unique(y))).reshape(2, -1)

    def mean(self, fields: Array, kept: int = 0) -> Array:
        """The mean of `fields` off the walls, and over all their other axes but the first `kept`."""
        return np.asarray(self.interior(fields).reshape(*fields.shape[:kept], -1).mean(axis=-1))

    def inner_products(self, fields: Array) -> Array:
        """For each pair of `fields` (`[field, ..., y, x]`), the sum of their product over the vertices."""
        flat = self._own(fields).reshape(len(fields), -1)
        return flat @ flat.T

    def norm(self, corners: Array) -> float:
        """The exact L2 norm of the corner field `corners`."""
        return grid.l2_norm(corners)

    def norms(self, streamfunction: Array, vorticity: Array) -> Array:
        """The L2 norms of one flow, in the order of `NORMED_FIELDS`. `vorticity` is a corner field."""
        return grid.field_norms(self._own(streamfunction), vorticity)

    def energy(self, streamfunction: Array) -> float:
        """The kinetic energy of one `streamfunction`: half the integral of its squared speed."""
        return grid.energy(self._own(streamfunction))

    def rms_vorticity(self, streamfunction: Array) -> float:
        return float(np.linalg.norm(elliptic.stiffness(self._own(streamfunction)))) * self.cells / self.height**0.5

    def spectrum(self, streamfunction: Array) -> Array:
        """The kinetic energy of `streamfunction`, `[..., shell]`. Shell k has wavenumbers near (k + 1) pi."""
        waves = self.waves
        return waves.by_shell(0.5 * waves.stiffness * waves.of(self._own(streamfunction).astype(float)) ** 2)
