"""The streamfunction that is constant along each coast and nearest to a flow, and its move to another grid."""

from functools import cached_property
from typing import Any

import numpy as np

from saltflow.model.basin import Basin
from saltflow.model.grid import Array
from saltflow.model.seas.coasts import check_cells

_MARGIN = 12  # points beyond a field's edge, over which a spline forgets how it was ended


def check_size(basin: Basin) -> None:
    """`Summation` needs a sparse factor even where there is no land."""
    check_cells(basin.wet_cells.size, "that is no closed rectangle of one level")


def water_beside(basin: Basin) -> tuple[Array, Array]:
    """How many wet cells, of two, lie beside the faces of u and of v. Each end of a channel counts its own."""
    wet = basin.wet_cells.astype(int)
    along_x, along_y = np.pad(wet, [(0, 0), (1, 1)]), np.pad(wet, [(1, 1), (0, 0)])
    return along_x[:, 1:] + along_x[:, :-1], along_y[1:] + along_y[:-1]


def _unknowns(basin: Basin) -> Array:
    """`[y, x]`: a number for each coast, and then for each vertex in the water."""
    coast = basin.coast.astype(int)
    afloat = coast < 0
    afloat[:, -1] &= not basin.periodic
    numbers = np.where(afloat, coast.max(initial=-1) + np.cumsum(afloat).reshape(coast.shape), coast)
    if basin.periodic:
        numbers[:, -1] = numbers[:, 0]
    return numbers


class Summation:
    """Least squares for the flux through every face. Each coast's value is an unknown, and so is an open edge's.

    Fluxes without divergence are summed exactly. Of others, the circulation round each island and vertex is kept.
    `shapes` holds, for the faces of u and of v, the distance across each over its length.
    """

    def __init__(self, basin: Basin, shapes: tuple[Array | float, Array | float] = (1.0, 1.0)) -> None:
        from scipy import sparse

        check_size(basin)
        self._numbers = numbers = _unknowns(basin)
        weights = np.concatenate(
            [np.ravel(each * shape) for each, shape in zip(water_beside(basin), shapes, strict=True)]
        )
        self._wet = weights > 0
        self._weights = weights[self._wet]
        rising, falling = (
            np.concatenate([u.ravel(), v.ravel()])[self._wet]
            for u, v in ((numbers[:-1], numbers[:, 1:]), (numbers[1:], numbers[:, :-1]))
        )
        each = sparse.eye_array(numbers.max() + 1, format="csr")
        self._fluxes = (each[rising] - each[falling])[:, 1:]  # the first coast, or else corner, is zero

    @cached_property
    def _factors(self) -> Any:
        from scipy import sparse

        matrix = (self._fluxes.T @ sparse.diags_array(self._weights) @ self._fluxes).tocsc()
        return sparse.linalg.splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    def __getstate__(self) -> dict[str, Any]:
        """Dask may pickle a flow. The factors cannot be, and are made again."""
        return {name: value for name, value in vars(self).items() if name != "_factors"}

    def __call__(self, eastward: Array, northward: Array) -> tuple[Array, float, float]:
        """psi, the energy that it leaves out, and the whole energy."""
        given = np.nan_to_num(np.concatenate([eastward.ravel(), northward.ravel()])[self._wet])
        values = self._factors.solve(self._fluxes.T @ (self._weights * given))
        dropped, whole = (float(self._weights @ np.square(each)) for each in (given - self._fluxes @ values, given))
        return np.append(0.0, values)[self._numbers], dropped, whole


def fluxes_of(psi: Array) -> tuple[Array, Array]:
    return -np.diff(psi, axis=-2), np.diff(psi, axis=-1)


def interpolated(values: Array, places: Array, *, periodic: bool) -> Array:
    """By a cubic spline, at `[(row, column), ...]`. A `periodic` field does not repeat its first column."""
    from scipy import ndimage

    wide = np.pad(values, [(_MARGIN, _MARGIN), (0, 0)], "reflect", reflect_type="odd")
    sides = [(0, 0), (_MARGIN, _MARGIN)]
    wide = np.pad(wide, sides, "wrap") if periodic else np.pad(wide, sides, "reflect", reflect_type="odd")
    return np.asarray(ndimage.map_coordinates(wide, places + _MARGIN, order=3, mode="nearest"))


class Transfer:
    """Moves streamfunctions to another basin, whose vertices lie at `places`, `[(row, column), y, x]`, in the first."""

    def __init__(self, origin: Basin, target: Basin, places: Array) -> None:
        from scipy import spatial

        self._periodic, self._summation = origin.periodic, Summation(target)
        self._places = np.clip(places, 0, np.reshape([origin.rows, origin.cells], (2, 1, 1)))
        land, ashore = np.argwhere(origin.coast >= 0), np.argwhere(target.coast >= 0)
        distances, nearest = spatial.KDTree(land).query(self._places[:, *ashore.T].T, distance_upper_bound=1.0)
        near = np.isfinite(distances)
        self._ashore, self._land = tuple(ashore[near].T), tuple(land[nearest[near]].T)

    def __call__(self, psi: Array) -> Array:
        """The water keeps its values, unless a coast is new or joins two old ones."""
        if psi.ndim > 2:
            return np.stack([self(each) for each in psi])
        moved = interpolated(psi[:, :-1] if self._periodic else psi, self._places, periodic=self._periodic)
        moved[self._ashore] = psi[self._land]
        return self._summation(*fluxes_of(moved))[0]
