"""Basin's operators with layers, in channels and with land."""

import json
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from saltflow import Basin, InputError, Layers, Solver
from saltflow.geometry import grid
from support.fields import random_basin, rough, rough_in

BASINS = st.builds(random_basin, st.integers(0, 999), st.booleans(), st.sampled_from([0, 0.03, 0.2]), st.integers(0, 3))
KINDS = st.sampled_from(["helmholtz", "box"])


def drawn(*rows, **keys):
    """A basin from a map with north at the top and # for land."""
    wet = np.array([[cell != "#" for cell in row] for row in rows[::-1]])
    return Basin(wet.shape[1], wet.shape[0] / wet.shape[1], wet=wet, **keys)


def divided(cells=32):
    """A peninsula one cell thick runs from the south to near the north."""
    wet = np.ones((cells, cells), bool)
    wet[: -cells // 8, cells // 2] = False
    return Basin(cells, wet=wet)


def test_coasts_islands_and_lakes():
    rows = ["#.........", "#...###...", "....#.#..#", "#...###..#", "..........", "...#....##", "....#...#."]
    closed, channel = drawn(*rows), drawn(*rows, periodic=True)
    assert (closed.islands, closed.lakes, closed.wet[4, 5], closed.wet[0, 9]) == (1, 2, False, False)
    assert (channel.islands, channel.lakes, channel.wet[0, 9]) == (1, 1, True)
    assert (channel.coast[0, 0], channel.coast[-1, 5], channel.coast[3, 0], channel.coast[4, 5]) == (0, 1, 1, 2)
    assert Basin(4, wet=np.ones((4, 4))).plain


@pytest.mark.parametrize(
    ("wet", "message"),
    [(np.ones((5, 4)), r"shape \(4, 4\)"), (np.full((4, 4), 0.5), "only True"), (np.zeros((4, 4)), "no open water")],
)
def test_unusable_land_is_refused(wet, message):
    with pytest.raises(InputError, match=message):
        Basin(4, wet=wet)


@given(BASINS)
def test_a_basin_is_rebuilt_from_its_description(basin):
    for copy in (Basin.from_description(json.loads(json.dumps(basin.description))), pickle.loads(pickle.dumps(basin))):
        assert (copy, hash(copy), copy.lakes) == (basin, hash(basin), basin.lakes)
    wet = basin.wet_cells.copy()
    wet[2, 2] = False
    assert Basin(basin.cells, basin.height, basin.periodic, wet) != basin.plan


@given(BASINS, st.booleans())
def test_the_solve_is_the_engines_and_undoes_the_state(basin, reaching):
    psi, state = rough_in(basin, count=(2,)), np.random.default_rng(0).standard_normal(basin.corner_shape)
    np.testing.assert_allclose(
        basin.solve(basin.state_of(psi, reaching_walls=reaching)), basin.levelled(psi), atol=1e-11
    )
    np.testing.assert_allclose(basin.solve(state), Solver(basin=basin, vorticity=state).streamfunction, atol=1e-14)
    np.testing.assert_allclose(basin.vertex_mean(basin.state_of(psi)), basin.vorticity_of(psi), atol=1e-9)
    assert np.ptp(basin.levelled(psi) - psi, axis=(-2, -1)).max() < 1e-13
    assert np.array_equal(basin.checked("psi", basin.masked(psi), 2), psi)


@given(st.integers(4, 20), st.integers(4, 20), KINDS)
def test_one_rigid_layer_is_the_plain_box(cells, rows, kind):
    plain, layered = Basin(cells, rows / cells), Basin(cells, rows / cells, layers=Layers((2,), (0, 0)))
    psi, points = rough(cells, rows=rows), np.random.default_rng(0).random((2, 5))
    for operator in (
        lambda basin, psi: basin.vorticity_of(psi, reaching_walls=True),
        lambda basin, psi: basin.nearest_streamfunction(basin.velocity(psi, along_walls=True)),
        lambda basin, psi: basin.smooth(psi, 3, kind),
        lambda basin, psi: basin.deconvolve(psi, kind),
        lambda basin, psi: basin.sample(psi[None], points),
        lambda basin, psi: basin.norms(psi, grid.to_corners(psi)),
        lambda basin, psi: basin.inner_products(np.array([psi, psi**2])),
        lambda basin, psi: basin.mean(psi),
        *(getattr(Basin, name) for name in "budget_terms extended_to_walls spectrum energy rms_vorticity".split()),
    ):
        expected = np.ravel(operator(plain, psi))
        np.testing.assert_allclose(
            np.ravel(operator(layered, psi[None])), expected, atol=1e-11 * np.abs(expected).max()
        )


@pytest.mark.parametrize("kind", ["helmholtz", "box"])
@pytest.mark.parametrize("periodic", [False, True])
def test_a_shore_filters_as_a_wall_does(periodic, kind):
    small, wet = Basin(24, 0.5, periodic), np.arange(15)[:, None] + np.zeros(24) < 12
    x, y = small.vertices
    psi = np.sin(4 * np.pi * x) * np.sin(4 * np.pi * y) + periodic * y
    shored, extended = Basin(24, 15 / 24, periodic, wet), np.pad(psi, [(0, 3), (0, 0)], mode="edge")
    np.testing.assert_allclose(shored.smooth(extended, 5, kind)[:13], small.smooth(psi, 5, kind), atol=1e-12)
    np.testing.assert_allclose(shored.deconvolve(extended, kind)[:13], small.deconvolve(psi, kind), atol=1e-5)


@given(BASINS, KINDS)
def test_filters_keep_a_streamfunction_one(basin, kind):
    psi = rough_in(basin, count=(2,))
    sharp = basin.checked("sharp", basin.deconvolve(psi, kind), 2)
    np.testing.assert_allclose(basin.reconvolve(sharp, kind), basin.levelled(psi), atol=1e-12)
    smooth = basin.checked("smooth", basin.smooth(psi, 3, kind), 2)
    np.testing.assert_allclose(smooth[..., [0, -1], :], psi[..., [0, -1], :], atol=1e-12)
    assert basin.kinetic_energy(smooth[0]) < basin.kinetic_energy(psi[0])
    basin.coarser(basin.cells - 1).checked("coarse", basin.coarse_grain(psi, basin.cells - 1, kind), 2)


@pytest.mark.parametrize("kind", ["helmholtz", "box"])
def test_nothing_reaches_across_a_peninsula(kind):
    basin, psi = divided(), np.zeros((33, 33))
    psi[4, 15] = 1
    for field in (basin.smooth(psi, 16, kind), basin.deconvolve(psi, kind), basin.reconvolve(psi, kind)):
        assert np.abs(field[:20, 17:]).max() < 1e-8 < abs(field[4, 14])
    west, east = (15.5 / 32, 4.5 / 32), (17.5 / 32, 4.5 / 32)
    assert basin.squared_distance(west, east) ** 0.5 == pytest.approx(50 / 32)
    assert basin.squared_distance(west, (0.1, 0.6)) == pytest.approx(Basin(32).squared_distance(west, (0.1, 0.6)))
    points = np.array([[16.4, 16.6, 16, 40], [4, 4, 4, 4]]) / 32
    assert list(basin.sample(basin.vertices[:1], points)[0] * 32) == [16, 17, 16, 32]
    assert list(basin.in_water(points)) == [False, False, True, False]
    assert np.array_equal(basin.afloat(points), basin.sample(basin.vertices, points))


@pytest.mark.parametrize("kind", ["helmholtz", "box"])
def test_a_speck_of_land_leaves_no_mark_on_a_filtered_flow(kind):
    wet = np.ones((63, 63), bool)
    wet[31, 31] = False
    specked, plain = Basin(63, wet=wet), Basin(63)
    psi = grid.zero_on_walls(np.sin(3 * np.pi * plain.vertices).prod(axis=0))
    np.testing.assert_allclose(specked.smooth(psi, 8, kind), plain.smooth(psi, 8, kind), atol=1e-12)
    np.testing.assert_allclose(specked.deconvolve(psi, kind), plain.deconvolve(psi, kind), atol=1e-8)


def test_a_channel_wraps():
    basin = Basin(20, 0.5, True, layers=Layers((1, 1), (0, 1, 0)))
    field = np.array([np.cos(2 * np.pi * basin.vertices[0]), basin.vertices[1]])
    assert basin.squared_distance((0.95, 0.1), (0.05, 0.1)) == pytest.approx(0.01)
    positions = np.array([[[-0.5, 3.0], [0.2, 0.2]], [[0.1, 0.1], [0.3, 0.4]]])
    np.testing.assert_allclose(basin.sample(field[None], positions, by_layer=True), [[[-1, 1], [0.3, 0.4]]])
    x, y = basin.coarser(14).vertices
    np.testing.assert_allclose(basin.resample(field, 14), [np.cos(2 * np.pi * x), y], atol=1e-13)
    assert basin.interior(field).shape == (2, 9 * 20)


@given(BASINS)
def test_means_and_products_count_water_by_thickness(basin):
    shares = basin.stack.shares
    by_layer = basin.masked(np.arange(1.0, len(shares) + 1)[:, None, None] * np.ones(basin.shape[-2:])).reshape(
        basin.shape
    )
    squares = shares @ np.arange(1, len(shares) + 1) ** 2
    assert basin.mean(by_layer**2) == pytest.approx(squares)
    vertices = basin.water[:, : basin.cells + (not basin.periodic)].sum()
    assert basin.inner_products(by_layer[None]) == pytest.approx(squares * vertices)
    assert basin.norm(grid.to_corners(by_layer)) ** 2 == pytest.approx(squares * basin.wet_cells.sum() / basin.cells**2)
    psi = rough_in(basin)
    assert np.ravel(basin.spectrum(psi).sum(axis=-1)) @ shares == pytest.approx(basin.kinetic_energy(psi))
    assert (basin.at_points(basin.coast) == -1).all()
    assert basin.in_water(basin.lattice(4)).all()


@given(BASINS)
def test_the_nearest_streamfunction_leaves_what_no_flow_can_explain(basin):
    def product(psi, velocity):
        corners, (u, v) = grid.to_corners(psi), grid.to_corners(velocity).mean(axis=-1)
        east, north = ((corners[..., corner] - corners[..., 0]) * [1, -1] * basin.cells for corner in (1, 2))
        return ((east * v - north * u) * basin.wet_cells[..., None]).sum() / (2 * basin.cells**2)

    basin = basin.plan
    velocity, other = np.random.default_rng(0).standard_normal((2, *basin.shape)), rough_in(basin)
    nearest = basin.checked("nearest", basin.nearest_streamfunction(basin.masked(velocity)))
    assert (basin.energy(nearest + other) - basin.energy(nearest - other)) / 2 == pytest.approx(
        product(other, velocity)
    )


@given(BASINS)
def test_the_filters_waves_and_stations_agree(basin):
    random, waves, psi = np.random.default_rng(0), basin.waves, rough_in(basin)
    np.testing.assert_allclose(waves.on_vertices(waves.of(psi)), basin.levelled(psi), atol=1e-11)
    np.testing.assert_allclose(waves.solve(basin.state_of(psi)), waves.of(psi), atol=1e-10)
    coefficients, (x, y), kind = random.standard_normal(waves.of(psi).shape), random.random((2, 9)), np.arange(9) % 3
    basin.checked("any sum of waves", waves.on_vertices(coefficients))
    stations = waves.stations(x, y * basin.height, kind == 0, kind == 1, basin.height, np.arange(9) % basin.layer_count)
    rows = stations.waves(np.ones(coefficients.shape, bool))
    np.testing.assert_allclose(rows @ coefficients.ravel(), stations.read(coefficients[None])[0], atol=1e-9)
    np.testing.assert_allclose(stations.variances(coefficients**2), rows**2 @ coefficients.ravel() ** 2)


def test_stations_read_a_smooth_flow():
    basin = Basin(32, 0.5, True, layers=Layers((1, 1), (0, 0, 0)))
    x, y = basin.vertices
    psi, at = np.array([0 * y, np.sin(4 * np.pi * x) * np.sin(2 * np.pi * y) - y]), np.array([0.99, 0.99, 0.99])
    stations = basin.waves.stations(at, at - 0.8, np.arange(3) == 0, np.arange(3) == 1, 0.5, 1)
    along, across = np.exp(4j * np.pi * 0.99), np.exp(2j * np.pi * 0.19)
    exact = (
        1 - 2 * np.pi * along.imag * across.real,
        4 * np.pi * along.real * across.imag,
        along.imag * across.imag - 0.19,
    )
    np.testing.assert_allclose(stations.read(basin.waves.of(psi)), exact, rtol=1e-4)


def test_the_budget_is_the_solvers():
    basin = Basin(96, 0.5, True, layers=Layers((1, 3), (0, 200, 0), (0.1, 0)))
    x, y = basin.vertices
    psi = 0.01 * np.sin(2 * np.pi * y) * np.array([np.sin(2 * np.pi * x), np.cos(4 * np.pi * x)])
    solver = Solver(basin=basin, forcing="0", damping=[0, 0.4], beta=3.0)
    solver.streamfunction = psi
    solver.advance(0.005, 8)
    before, after = basin.budget_terms(psi), basin.budget_terms(solver.streamfunction)
    drag = np.array([0, 0.4])[:, None, None] * basin.relative_vorticity(psi + solver.streamfunction) / 2
    rate, expected = (after[0] - before[0]) / 0.04, -np.tensordot([0, 3.0, 1], (before + after) / 2, 1) - drag
    assert basin.mean((rate - expected) ** 2) < 0.02**2 * basin.mean(expected**2)


def test_what_a_coarser_basin_loses():
    wet = np.ones((32, 32), bool)
    wet[4:12, 1:8] = wet[20, 20] = False  # an island behind a narrow strait, and a speck
    wet[24:28, 8:12] = wet[28:, 9] = False  # a headland on a thin neck
    wet[:12, 20:24] = wet[8:12, 24:29] = wet[8:12, 30:] = False  # a bay with a narrow mouth
    fine = Basin(32, wet=wet)
    changes, coarse = fine.coast_changes(8), fine.coarser(8)
    assert (fine.islands, coarse.islands, coarse.lakes) == (2, 1, 1)
    assert changes.islands_vanished == ((20.5 / 32, 20.5 / 32),)
    assert changes.islands_formed == ((10 / 32, 26 / 32),)
    strait, mouth = np.array(changes.straits_closed) * 32
    assert (strait[0], 4 <= strait[1] <= 12) == (0.5, True)
    assert tuple(mouth) == pytest.approx((29.5, 10), abs=0.5)
    psi = rough_in(fine)
    assert (fine.coarse_grain(psi, 8)[coarse.coast >= 0] == 0).all()
    assert Basin(32, 1, True).coast_changes(8) == fine.coast_changes(32) == type(changes)()
