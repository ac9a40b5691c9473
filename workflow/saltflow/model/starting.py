"""What a fine run starts from, and two such states: a random disturbance, or the flow of another grid."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array

_MOST_KNOTS = 512


@dataclass(frozen=True)
class Start:
    basin: Basin
    terms: dict[str, Any]  # of `Physics`: all its fields, and any numbers that jobs' settings cannot give
    state: Array  # a corner field
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    explained: float | None = None  # by a fit; see `calibration.budget`


def disturbance(basin: Basin, speed: float, size: float, seed: int) -> Array:
    """A vertex field of random vorticity, in patches `size` across, whose flow has about this rms `speed`.

    It is drawn on a lattice of its own, so a seed gives the same pattern at any resolution.
    """
    knots = min(max(math.ceil(2 / size), math.ceil(4 / basin.height)), _MOST_KNOTS)
    lattice = Basin(knots, max(2, round(knots * basin.height)) / knots, basin.periodic, layers=basin.layers)
    psi = np.random.default_rng(seed).standard_normal(lattice.shape) * (lattice.coast < 0)
    psi[..., -1] = psi[..., 0]
    psi = lattice.smooth(psi, knots // 2)
    psi *= speed / math.sqrt(2 * lattice.kinetic_energy(psi) / lattice.height)
    return lattice.sample(lattice.vorticity_of(psi)[None], basin.vertices, basin.height)[0] * (basin.coast < 0)


def _sealed(basin: Basin, psi: Array) -> Array:
    """Each coast takes the median of its shore, most of which lies on one coast of the other grid."""
    on_shores, owners = psi[..., basin.coasts.shore], basin.coast[basin.coasts.shore]
    values = np.empty((*psi.shape[:-2], basin.coasts.count))
    for coast in range(basin.coasts.count):
        values[..., coast] = np.median(on_shores[..., owners == coast], axis=-1)
    return basin.coasts.sealed(psi, values)


def regridded(state: Array, old: Basin, new: Basin) -> Array:
    """The `state` of the `old` basin, as one of the same basin at another resolution."""
    if old == new:
        return state
    psi = old.solve(state)
    if new.cells < old.cells:
        return new.state_of(old.coarse_grain(psi, new.cells, None), reaching_walls=True)
    # Straight lines between the old vertices have kinks, and the coasts have moved. Smoothing evens out both.
    joined = _sealed(new, old.sample(psi[None], new.vertices, new.height)[0])
    return new.state_of(new.smooth(joined, min(new.cells, 2 * old.cells)), reaching_walls=True)
