"""The spatial modes of the transport noise."""

from dataclasses import dataclass, replace

import numpy as np

from saltflow.errors import InputError
from saltflow.model.grid import Array


def count_modes(eigenvalues: Array, variance: float) -> int:
    """The fewest leading modes that hold the share `variance` of the whole."""
    if not 0 < variance <= 1:
        raise InputError(f"variance must be a share above 0 and at most 1, not {variance!r}")
    return int(np.searchsorted(np.cumsum(eigenvalues), variance * eigenvalues.sum() * (1 - 1e-12))) + 1


@dataclass(frozen=True)
class Modes:
    """Noise modes, strongest first."""

    zeta: Array  # [mode, y, x] streamfunctions, zero on the walls
    eigenvalues: Array
    correlation_times: Array  # in time units
    step: float  # the time over which the displacements were measured

    def leading(self, variance: float) -> "Modes":
        """The fewest modes that hold the share `variance` of what these hold."""
        kept = slice(count_modes(self.eigenvalues, variance))
        return replace(
            self,
            zeta=self.zeta[kept],
            eigenvalues=self.eigenvalues[kept],
            correlation_times=self.correlation_times[kept],
        )
