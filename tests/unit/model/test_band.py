"""A band of all the rows. Real MPI runs several, in test_firedrake.py and the campaigns."""

import numpy as np
import pytest

from saltflow.geometry import grid, inversion
from saltflow.geometry.band import Band
from saltflow.geometry.layers import mixed
from support.parallel.engine_cases import seas


@pytest.mark.parametrize("basin", list(seas()), ids=str)
def test_energy_is_that_of_the_weak_form(basin):
    psi = basin.levelled(basin.coasts.sealed(np.random.default_rng(0).standard_normal(basin.shape)))
    stacked = psi.reshape(-1, *basin.shape[-2:])
    load = inversion.stiffness(stacked) + mixed(basin.stack.stretching, stacked) * basin.coasts.mass / basin.cells**2
    expected = (stacked * load).sum(axis=(1, 2)) @ basin.stack.shares / 2
    assert Band(basin.coasts, basin.stack).energy(psi) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("basin", list(seas()), ids=str)
def test_the_norm_of_one_is_the_root_of_the_wet_area(basin):
    ones = np.where(basin.wet_cells[..., None, None], grid.to_corners(np.ones(basin.shape)), np.nan)
    assert Band(basin.coasts, basin.stack).norm(ones) == pytest.approx(basin.wet_cells.sum() ** 0.5 / basin.cells)
