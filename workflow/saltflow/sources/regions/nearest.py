"""From values on any points to the nearest streamfunction that is constant along each coast, and to another grid."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from saltflow.geometry.basin import Basin
from saltflow.geometry.coasts import check_cells
from saltflow.geometry.grid import Array

_MARGIN = 12  # points beyond a field's edge, over which a spline forgets how it was ended


@dataclass(frozen=True)
class Frame:
    """Lengths are in basin widths."""

    streamfunction: Array
    speed: float  # the largest
    dropped: float  # the share of the rms velocity that is divergent, or crosses a coast


def between(values: Array, axis: int, *, periodic: bool = False) -> Array:
    """Midway between the points along an axis, and half a step beyond each run of them. NaN is land.

    The polynomial has as high a degree as the water allows, up to three, since a plain mean would smooth the eddies.
    """
    lines, widths = np.moveaxis(values, axis, 0), [(2, 2)] + [(0, 0)] * (values.ndim - 1)
    lines = np.pad(lines, widths, "wrap") if periodic else np.pad(lines, widths, constant_values=np.nan)
    far_before, before, after, far_after = lines[:-3], lines[1:-2], lines[2:-1], lines[3:]
    result = (9 * (before + after) - far_before - far_after) / 16
    for estimate in (
        (6 * before + 3 * after - far_before) / 8,
        (6 * after + 3 * before - far_after) / 8,
        (before + after) / 2,
        1.5 * before - 0.5 * far_before,
        1.5 * after - 0.5 * far_after,
        before,
        after,
    ):
        result = np.where(np.isnan(result), estimate, result)
    return np.moveaxis(result, 0, axis)


def on_corners(centred: Array, *, periodic: bool) -> Array:
    """From the cells' centres. At a shore the order of the two axes matters, so both count."""
    x_first = between(between(centred, -1, periodic=periodic), -2)
    return np.asarray(x_first + between(between(centred, -2), -1, periodic=periodic)) / 2


def continued(values: Array) -> Array:
    """With the slope carried on to the missing points beside those that are known."""
    for _ in range(2):  # the second reaches into corners
        padded, (rows, columns) = np.pad(values, 2, constant_values=np.nan), values.shape
        steps = [(0, 1), (0, -1), (1, 0), (-1, 0)]
        near, far = (
            np.stack([padded[2 + k * north :, 2 + k * east :][:rows, :columns] for north, east in steps])
            for k in (1, 2)
        )
        guesses = np.where(np.isnan(far), near, 2 * near - far)
        count = np.isfinite(guesses).sum(axis=0)
        values = np.where(np.isnan(values), np.nansum(guesses, axis=0) / np.where(count, count, np.nan), values)
    return values


def filled(values: Array, gaps: Array) -> Array:
    """With each of the `gaps` at the mean of its neighbours, among the gaps and the known values."""
    from scipy import sparse

    known, numbers = np.isfinite(values) & ~gaps, np.arange(values.size).reshape(values.shape)
    pairs = np.hstack([[each[:-1].ravel(), each[1:].ravel()] for each in (numbers, numbers.T)])
    pairs = pairs[:, (known | gaps).ravel()[pairs].all(axis=0) & gaps.ravel()[pairs].any(axis=0)]
    links = sparse.coo_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(values.size,) * 2)
    rows = sparse.csgraph.laplacian(links + links.T).tocsr()[gaps.ravel()]
    weak = 1e-12  # draws a gap with no known neighbour to the mean
    matrix = rows[:, gaps.ravel()] + weak * sparse.eye_array(rows.shape[0])
    result = values.copy()
    load = weak * values[known].mean() - rows[:, known.ravel()] @ values[known]
    result[gaps] = sparse.linalg.spsolve(matrix.tocsc(), load)
    return result


def check_size(basin: Basin) -> None:
    """`Summation` needs a sparse factor even where there is no land."""
    check_cells(basin.wet_cells.size, "that is no closed rectangle of one level")


def water_beside(basin: Basin) -> tuple[Array, Array]:
    """How many wet cells, of two, lie beside the faces of u and of v. Each end of a channel counts its own."""
    wet = basin.wet_cells.astype(np.int8)
    along_x, along_y = np.pad(wet, [(0, 0), (1, 1)]), np.pad(wet, [(1, 1), (0, 0)])
    return along_x[:, 1:] + along_x[:, :-1], along_y[1:] + along_y[:-1]


def in_the_water(basin: Basin, kind: str, role: str) -> Array:
    """Which points of a variable have water all round them."""
    if kind == "faces":
        return np.asarray(water_beside(basin)[role == "v"] == 2)
    return basin.wet_cells if kind == "centres" else basin.coast == -1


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
