"""The observation operator: the flow's sine series, and its exact derivatives, at any points."""

import numpy as np

from saltflow.model.grid import Array
from saltflow.observations.records import VARIABLES


def _waves(positions: Array, count: int, length: float, differentiated: Array) -> Array:
    numbers = np.pi * np.arange(1, count) / length
    waves = np.sqrt(2 / count) * np.sin(np.outer(positions, numbers) + np.pi / 2 * differentiated[:, None])
    waves[differentiated] *= numbers
    return waves


class Stations:
    """Reads variables from `[..., y wave, x wave]` coefficients, as `elliptic.sine_coefficients` gives them."""

    def __init__(self, x: Array, y: Array, variable: Array, rows: int, cells: int, height: float) -> None:
        is_u, is_v = variable == VARIABLES.index("u"), variable == VARIABLES.index("v")
        self._along_y = np.where(is_u, -1, 1)[:, None] * _waves(y, rows, height, is_u)
        self._along_x = _waves(x, cells, 1.0, is_v)

    def read(self, coefficients: Array) -> Array:
        """`[..., observation]`."""
        if coefficients.ndim > 2:  # one at a time stays in the cache
            return np.array([self.read(each) for each in coefficients])
        return np.einsum("ox,ox->o", self._along_y @ coefficients, self._along_x)

    def variances(self, wave_variances: Array) -> Array:
        """Of each observed value, if the waves are independent."""
        return (np.square(self._along_y) @ wave_variances * np.square(self._along_x)).sum(axis=1)

    def waves(self, chosen: Array) -> Array:
        """`[observation, wave]`: what each of the waves marked in `chosen` gives, at unit amplitude."""
        along_y, along_x = np.nonzero(chosen)
        return self._along_y[:, along_y] * self._along_x[:, along_x]
