"""Values where the files have none: between their points, at a shore, and in gaps."""

import numpy as np

from saltflow.model.grid import Array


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
