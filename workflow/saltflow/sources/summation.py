"""From the fluxes through a C-grid's faces to the streamfunction on its corners."""

import numpy as np

from saltflow.model import elliptic
from saltflow.model.grid import Array


def sum_fluxes(eastward: Array, northward: Array, aspect: float) -> tuple[Array, float]:
    """psi, and the share of the rms velocity that it leaves out. `aspect` is a cell's height over its width.

    If the fluxes have no divergence, psi is their running sum from any wall. Otherwise it is the one with their
    vorticity, which is the nearest in L2, so that no wall is favoured.
    """
    rows, columns = len(eastward), northward.shape[1]
    circulation = np.diff(northward[1:-1], axis=1) * aspect - np.diff(eastward[:, 1:-1], axis=0) / aspect
    along_y, along_x = (4 * np.sin(np.pi * np.arange(1, count) / (2 * count)) ** 2 for count in (rows, columns))
    psi = elliptic.scale_modes(np.pad(circulation, 1), -1 / np.add.outer(along_y / aspect, along_x * aspect))

    def energy(eastward: Array, northward: Array) -> float:
        return float(np.square(eastward).sum() / aspect + np.square(northward).sum() * aspect)

    dropped = energy(eastward + np.diff(psi, axis=0), northward - np.diff(psi, axis=1))
    return psi, float(np.sqrt(dropped / (energy(eastward, northward) or 1)))
