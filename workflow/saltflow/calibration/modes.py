"""The spatial modes of the transport noise."""

from dataclasses import dataclass

import numpy as np

from saltflow.errors import InputError
from saltflow.geometry.grid import Array


def count_modes(eigenvalues: Array, variance: float) -> int:
    """The fewest leading modes that hold the share `variance` of the whole."""
    if not 0 < variance <= 1:
        raise InputError(f"variance must be a share above 0 and at most 1, not {variance!r}")
    return int(np.searchsorted(np.cumsum(eigenvalues), variance * eigenvalues.sum() * (1 - 1e-12))) + 1


@dataclass(frozen=True)
class Modes:
    """Noise modes, strongest first.

    - `zeta`: their streamfunctions `[mode, *basin.shape]`, constant along each coast, per root of a time unit.
    - `eigenvalues`: `[mode]`, the variance that each holds.
    - `correlation_times`: `[mode]`, in time units.
    - `step`: the time over which the displacements were measured, in time units.
    """

    zeta: Array
    eigenvalues: Array
    correlation_times: Array
    step: float

    def leading(self, variance: float) -> "Modes":
        """The fewest modes that hold the share `variance` of what these hold."""
        kept = slice(count_modes(self.eigenvalues, variance))
        return Modes(self.zeta[kept], self.eigenvalues[kept], self.correlation_times[kept], self.step)
