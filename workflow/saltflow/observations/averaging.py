"""Dense observations, such as a radar's map, count as one for each variable in each cell of the coarse grid."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from saltflow.model.grid import Array
from saltflow.model.layers import MOST_LAYERS
from saltflow.observations.records import QUANTITIES, Fate, Observations

_LEAST_VALUES, _CROWD = 100, 4
_SHARED = 0.3  # of the variance of representation, which a cell's values have in common; the gyre has 0.1 to 0.26


def _boxes(seen: Observations, cells: int, height: float) -> Array:
    """A number for each variable in each layer of each cell. The rows are stretched to fill `height`."""
    rows = max(1, round(cells * height))
    column, row = (np.minimum(share * n, n - 1).astype(int) for share, n in ((seen.x, cells), (seen.y / height, rows)))
    return ((row * cells + column) * MOST_LAYERS + seen.layer) * len(QUANTITIES) + seen.variable


def is_dense(window: Observations, cells: int, height: float) -> bool:
    """Whether it offers many values, and most share their cell with several. A few close moorings do not count."""
    if len(window) < _LEAST_VALUES:
        return False
    counts = np.unique(_boxes(window[window.fate == Fate.ASSIMILATED], cells, height), return_counts=True)[1]
    return bool(counts.sum() >= _LEAST_VALUES and counts[counts >= _CROWD].sum() >= math.ceil(counts.sum() / 2))


@dataclass(frozen=True)
class Means:
    """What a filter analyses in place of some rows."""

    observations: Observations
    variances: Array  # of instrument and representation
    places: int
    weights: csr_array | None = None  # [mean, row]; None if each row stands for itself

    def of(self, values: Array) -> Array:
        """The same means of any `[..., row]` values, such as the members' own."""
        return values if self.weights is None else (self.weights @ values.T).T


def unaveraged(rows: Observations, variances: Array) -> Means:
    return Means(rows, variances, len(np.unique(rows.x + 1j * rows.y)))


def by_cell(rows: Observations, variances: Array, cells: int, height: float) -> Means:
    """Weighted by precision. Instruments err independently, but part of what the grid misses is the same for all."""
    boxes, box = np.unique(_boxes(rows, cells, height), return_inverse=True)
    shares = 1 / variances / np.bincount(box, 1 / variances)[box]
    weights = csr_array((shares, (box, np.arange(len(rows)))))
    shared = _SHARED * (variances - np.square(rows.error_std))
    means = Observations(
        time_ett=weights @ rows.time_ett,
        x=weights @ rows.x,
        y=weights @ rows.y,
        variable=boxes % len(QUANTITIES),
        value=weights @ rows.value,
        error_std=np.sqrt(weights @ (shares * np.square(rows.error_std))),
        fate=np.full(len(boxes), Fate.ASSIMILATED),
        layer=boxes // len(QUANTITIES) % MOST_LAYERS,
    )
    of_means = weights @ (shares * (variances - shared)) + np.square(weights @ np.sqrt(shared))
    return Means(means, of_means, len(np.unique(boxes // (MOST_LAYERS * len(QUANTITIES)))), weights)
