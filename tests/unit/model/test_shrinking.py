"""Coarse land that shrinks, judged by flood fills of the fine sea."""

import pickle

import numpy as np
import pytest
from scipy import ndimage

import saltflow
from saltflow import Basin
from saltflow.errors import InputError


def sea(land, cells=48, **keys):
    y, x = np.mgrid[:cells, :cells]
    return Basin(cells, wet=~land(x, y), shrink_land=True, **keys)


def random_sea(seed):
    """Blobs, and straight walls that are one cell thick."""
    random = np.random.default_rng(seed)
    field = ndimage.gaussian_filter(random.standard_normal((40, 60)), random.uniform(1.5, 5), mode="wrap")
    wet = field < np.quantile(field, random.uniform(0.75, 0.95))
    for _ in range(3):
        y, x = np.linspace(*random.uniform(0, [40, 60], (2, 2)), 200).astype(int).T
        wet[y, x] = False
    kind = [{}, {"periodic": True}, {"open_edges": ["west", "north"]}][seed % 3]
    return Basin(60, 40 / 60, wet=wet, shrink_land=True, **kind), int(random.integers(12, 41))


def in_common(fine, coarse):
    """The fine water, on a grid that has the same block of points in each coarse cell."""
    block = fine.rows // np.gcd(fine.rows, coarse.rows), fine.cells // np.gcd(fine.cells, coarse.cells)
    repeats = coarse.rows * block[0] // fine.rows, coarse.cells * block[1] // fine.cells
    return fine.wet.repeat(repeats[0], 0).repeat(repeats[1], 1), block


@pytest.mark.parametrize("seed", range(18))
def test_on_random_coasts_no_way_crosses_land_and_little_water_is_lost(seed):
    fine, cells = random_sea(seed)
    coarse = fine.coarser(cells)
    water, (high, wide) = in_common(fine, coarse)
    wet = coarse.wet_cells
    under = wet.repeat(high, 0).repeat(wide, 1)
    assert (water & under).sum() > 0.8 * water.sum()
    if fine.periodic:
        water, wet = np.tile(water, 2), np.hstack([wet, wet[:, :2]])
    shares = water.reshape(coarse.rows, high, -1, wide).mean(axis=(1, 3))[:, : wet.shape[1]]
    assert shares[wet].all()
    # Whatever coarse water is joined within 3 x 3 cells, one body of fine water there reaches all of its cells.
    for row, column in np.argwhere(shares[1:-1, 1:-1] < 1):
        bodies = ndimage.label(water[row * high : (row + 3) * high, column * wide : (column + 3) * wide])[0]
        by_cell = bodies.reshape(3, high, 3, wide).swapaxes(1, 2)
        joined, count = ndimage.label(wet[row : row + 3, column : column + 3])
        for body in range(1, count + 1):
            assert set.intersection(*(set(np.unique(each)) for each in by_cell[joined == body])) - {0}
    assert not fine.coast_changes(cells).islands_formed or fine.open_edges
    assert coarse.is_channel <= fine.is_channel
    psi = fine.coasts.sealed(np.random.default_rng(seed).standard_normal(fine.shape))
    coarse.checked("truth", saltflow.coarse_grain(psi, cells, basin=fine))


@pytest.mark.parametrize("cells", [8, 12, 13, 20, 31])
@pytest.mark.parametrize("shift", range(4))
def test_a_wall_one_cell_thick_stays_and_so_does_a_gap_in_it(cells, shift):
    for wall in (lambda x, y: x == (47 + shift) % 48, lambda x, y: x == (y + 20 + shift) % 48):
        assert not sea(wall, periodic=True).coarser(cells).is_channel
        gapped = sea(lambda x, y, wall=wall: wall(x, y) & (abs(y - 22 - shift) > 1), periodic=True).coarser(cells)
        assert gapped.is_channel and not gapped.islands


@pytest.mark.parametrize("cells", [8, 12, 13, 31])
def test_the_way_round_a_thin_peninsula_stays_long(cells):
    fine = sea(lambda x, y: (x == 23) & (y < 36))
    ends = (0.3, 0.1), (0.7, 0.1)
    assert np.sqrt(fine.coarser(cells).squared_distance(*ends)) > np.sqrt(fine.squared_distance(*ends)) - 2.5 / cells
    assert Basin(48, wet=fine.wet).coarser(12).wet is None


def test_land_shrinks_unless_under_a_quarter_is_water():
    assert sea(lambda x, y: x < 7).coarser(12).wet[0].tolist() == [False] + [True] * 11
    assert sea(lambda x, y: x < 10).coarser(4).wet[0].tolist() == [False] + [True] * 3


def test_a_strait_stays_open_however_narrow():
    coarse = sea(lambda x, y: (abs(x - 24) < 16) & (y != 30), periodic=True).coarser(4)
    assert coarse.is_channel and coarse.wet[:, 1].tolist() == [False, False, True, False]


@pytest.mark.parametrize("size", [1, 3, 6, 13])
def test_an_island_keeps_its_streamfunction_and_the_transport_past_it(size):
    fine = sea(lambda x, y: (x >= 21) & (x < 21 + size) & (y >= 21) & (y < 21 + size))
    x, y = fine.vertices
    psi, coarse = fine.coasts.sealed(np.sin(np.pi * x) * np.sin(np.pi * y)), fine.coarser(12)
    assert coarse.islands == 1 and fine.water[::4, ::4][coarse.open_water].all()
    assert fine.coarse_grain(psi, 12, None)[coarse.coast == 1] == pytest.approx(psi[21, 21])


def test_an_open_edge_behind_thin_land_is_closed():
    coarse = sea(lambda x, y: (x == 1) & (y < 24), open_edges=["west"]).coarser(12)
    assert coarse.wet_cells[:5, 0].all() and coarse.open_edges["west"].tolist() == [False] * 6 + [True] * 6


def test_the_rule_is_part_of_a_basin_with_land_only():
    fine = sea(lambda x, y: x < 7)
    plain = Basin(48, wet=fine.wet)
    assert plain != fine == plain.shrinking == fine.plan == pickle.loads(pickle.dumps(fine))
    assert fine.coarser(48) == plain and Basin(8, shrink_land=True).description == Basin(8).description
    with pytest.raises(InputError, match="shrink_land must be True or False"):
        Basin(8, shrink_land="yes")
