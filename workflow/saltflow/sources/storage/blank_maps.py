"""Maps of x and y that a model left blank over land, as NEMO does where a process holds no water."""

import numpy as np

from saltflow.geometry.grid import Array

_MOST_SOLVED = 200_000  # blanks; a larger curved grid needs its mesh
# Orders of differences along y and x, and their weights. The first two vanish on a grid of straight lines.
_SMOOTHNESS = ((2, 1, 1.0), (1, 2, 1.0), (2, 0, 1e-4), (0, 2, 1e-4))


def blanks(x: Array, y: Array) -> Array:
    """The points that are missing, or that share one number, such as 0 or -1, as both of their coordinates."""
    numbers, counts = np.unique(x[x == y], return_counts=True)
    return np.asarray(~(np.abs(x) + np.abs(y) < 1e15) | ((x == y) & np.isin(x, numbers[counts > 1])))


def mended(x: Array, y: Array, *, degrees: bool) -> tuple[Array, Array]:
    """With the grid's lines carried on smoothly across the blanks."""
    blank = blanks(x, y)
    if not blank.any() or min((~blank).any(axis).sum() for axis in (0, 1)) < 3:
        return x, y
    across, up = np.fmax.reduce(np.where(blank, np.nan, x), 0), np.fmax.reduce(np.where(blank, np.nan, y), 1)
    lines = np.meshgrid(across, up)
    if np.isfinite(lines).all() and np.equal(lines, [x, y])[:, ~blank].all():
        return lines[0], lines[1]
    if blank.sum() > _MOST_SOLVED:
        return x, y
    from scipy import sparse

    def differences(size: int, order: int) -> sparse.sparray:
        weights = np.diff(np.eye(order + 1), order, axis=0)[0]
        return sparse.diags_array(weights, offsets=range(order + 1), shape=(size - order, size))

    rough = sparse.vstack(
        [weight * sparse.kron(*map(differences, blank.shape, orders)) for *orders, weight in _SMOOTHNESS], "csc"
    )
    both, blank = np.column_stack([x.ravel(), y.ravel()]), blank.ravel()
    origin = both[~blank][0]
    known, free = both[~blank] - origin, rough[:, blank]
    if degrees and np.ptp(turned := (known[:, 0] + 180) % 360 - 180) < np.ptp(known[:, 0]) - 1:
        known[:, 0] = turned
    both[blank] = origin + sparse.linalg.spsolve((free.T @ free).tocsc(), -free.T @ (rough[:, ~blank] @ known))
    return both[:, 0].reshape(x.shape), both[:, 1].reshape(x.shape)
