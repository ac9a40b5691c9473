"""Layers and channels, against linear theory."""

import numpy as np
import pytest
import scipy.linalg

from saltflow import Basin, InputError, Layers, Solver
from saltflow.model.stability import Watch, fastest_wave
from saltflow.products.consistency import order

WIDTH, DAY, RADIUS = 3840e3, 86400.0, 25e3
PHILLIPS = Layers((1, 3), (0, 0.75 * (WIDTH / RADIUS) ** 2, 0), (0.06 * DAY / WIDTH, 0))  # in widths and days


def phillips_wave(layers, beta, drag, along, across):
    """The fastest growing wave's rate, and its amplitude in each layer."""
    (c,), (top, bottom), flow = layers.coupling[1:2], layers.thickness, np.array(layers.flow)
    squared, stretching = along**2 + across**2, np.array([[c / top, -c / top], [-c / bottom, c / bottom]])
    vorticity = -squared * np.eye(2) - stretching
    change = -1j * along * (flow[:, None] * vorticity + np.diag(beta + stretching @ flow)) + np.diag(
        [0, drag * squared]
    )
    rates, shapes = scipy.linalg.eig(change, vorticity)
    return rates[rates.real.argmax()], shapes[:, rates.real.argmax()]


@pytest.mark.parametrize(("drag", "published"), [(0, 0.0169465), (4e-8 * DAY, 0.0157047)])
def test_phillips_growth_at_second_order(drag, published):
    beta = 2e-11 * WIDTH * DAY
    rate, shape = phillips_wave(PHILLIPS, beta, drag, 34 * np.pi, 2 * np.pi)
    assert rate.real == pytest.approx(published, rel=1e-5)
    # One wavelength of that channel is a channel too, 17 times as narrow.
    layers = Layers((1, 3), (0, PHILLIPS.coupling[1] / 17**2, 0), (17 * PHILLIPS.flow[0], 0))
    errors, sizes = [], np.array([16, 32, 64])
    for cells in sizes:
        basin = Basin(cells, 8.5, True, layers=layers)
        solver, (x, y) = Solver(basin=basin, beta=beta / 17, damping=drag, forcing="0"), basin.vertices
        wave = np.exp(2j * np.pi * x) * np.sin(np.pi * y / 8.5)
        solver.streamfunction = 1e-10 * (shape[:, None, None] * wave).real
        solver.advance(8 / cells, 5 * cells)
        before = np.vdot(wave[:, 1:], solver.streamfunction[0, :, 1:])
        solver.advance(8 / cells, 3 * cells)
        errors.append(abs(np.log(np.vdot(wave[:, 1:], solver.streamfunction[0, :, 1:]) / before) / 24 - rate))
    assert 1.8 < order(1 / sizes, errors) < 2.3
    assert errors[-1] < 0.02 * published


def linear_frequencies(basin, beta):
    """Of the waves of the solver's own equations, from their action on each streamfunction, fastest first."""
    solver, free = Solver(basin=basin, beta=beta, damping=0, forcing="0"), np.argwhere(basin.coast < 0)
    columns = []
    for row, column in free:
        psi = np.zeros(basin.shape)
        psi[..., row, column] = 1e-14
        solver.streamfunction = psi
        solver.step(1e-3)
        after = solver.streamfunction.reshape(basin.shape[-2:])
        columns.append((after - after[0, 0] - psi.reshape(after.shape))[*free.T] / 1e-17)
    return -np.sort(-np.linalg.eigvals(columns).imag)


def test_basin_modes_that_keep_their_volume():
    """With psi = 0 on the wall, the fifth would be 0.035471."""
    coarse, fine = (linear_frequencies(Basin(cells, layers=Layers((1,), (0, 100))), 1.0) for cells in (14, 28))
    assert (4 * fine[4] - coarse[4]) / 3 == pytest.approx(0.036812, rel=3e-3)
    assert fine[0] < fastest_wave(Basin(28, layers=Layers((1,), (0, 100))), 1.0) < 1.2 * fine[0]


def test_a_round_basins_rossby_frequency_at_first_order():
    errors, sizes = [], np.array([12, 18, 30])
    for cells in sizes:
        centres = (np.arange(cells) + 0.5) / cells - 0.5
        basin = Basin(cells, wet=np.hypot(*np.meshgrid(centres, centres)) < 0.5)
        errors.append(abs(linear_frequencies(basin, 3.0)[0] / (3.0 * 0.5 / (2 * 2.404826)) - 1))
    assert order(1 / sizes, errors) > 0.9
    assert errors[-1] < 0.03


def test_uncoupled_layers_are_plain_boxes():
    layered = Solver(
        basin=Basin(12, layers=Layers((1, 2), (0, 0, 0))), damping=[0.3, 0.1], beta=2.0, vorticity=["x", "y"]
    )
    layered.advance(0.05, 10)
    for layer, keys in enumerate(
        [{"damping": 0.3, "vorticity": "x"}, {"damping": 0.1, "vorticity": "y", "forcing": "0"}]
    ):
        plain = Solver(12, beta=2.0, **keys)
        plain.advance(0.05, 10)
        np.testing.assert_allclose(layered.vorticity[layer], plain.vorticity, atol=1e-13)


def test_a_uniform_wind_speeds_a_channel_up_against_its_damping():
    basin = Basin(8, 0.5, True)
    solver = Solver(basin=basin, damping=0.5, forcing="0", vorticity="0", stress=0.01, beta=4.0)
    solver.advance(0.02, 100)
    speed = 0.02 * (1 - np.exp(-1))
    np.testing.assert_allclose(solver.streamfunction, -speed * basin.vertices[1], atol=1e-9)
    np.testing.assert_allclose(basin.circulation(solver.vorticity), [-speed, speed], atol=1e-9)
    np.testing.assert_allclose(basin.vertex_mean(solver.vorticity), 0, atol=1e-14)


def test_a_current_in_the_state_carries_eddies_as_an_imposed_flow_does():
    moving, imposed = (Basin(16, 0.5, True, layers=Layers((1,), (0, 0), (speed,))) for speed in (0, 0.1))
    x, y = moving.vertices
    eddies, solvers = 0.003 * np.sin(2 * np.pi * y) * np.cos(2 * np.pi * x + 9 * y)[None], []
    for basin, psi in ((moving, eddies - 0.1 * y), (imposed, eddies)):
        solvers.append(solver := Solver(basin=basin, damping=0, forcing="0", beta=2.0))
        solver.streamfunction = psi
        solver.advance(0.05, 40)
    np.testing.assert_allclose(solvers[0].streamfunction + 0.1 * y, solvers[1].streamfunction, atol=1e-14)


def test_the_watch_lets_baroclinic_eddies_grow_in_whole_steps():
    layers = Layers((1, 3), (0, 0.75 * (1920 / 25) ** 2, 0), (0.08 * DAY / 1920e3, 0))
    basin = Basin(64, 0.25, True, layers=layers)
    solver = Solver(basin=basin, beta=2e-11 * 1920e3 * DAY, damping=4e-7 * DAY, forcing="0")
    solver.streamfunction = 1e-8 * basin.coasts.sealed(np.random.default_rng(0).standard_normal(basin.shape))
    watch, before = Watch(solver, 0.15, 0.0, "the run", ""), basin.energy(solver.streamfunction)
    watch.advance(2000)
    assert basin.energy(solver.streamfunction) > 10 * before
    assert watch.split_steps == 0


def test_radii():
    assert PHILLIPS.radii == pytest.approx([np.inf, RADIUS / WIDTH])
    assert Layers((1,), (0, 1 / 0.3**2)).radii == pytest.approx([0.3])


TWO = Basin(8, periodic=True, layers=Layers((1, 1), (0, 5, 0)))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Layers((1,) * 11, (0,) * 12), "1 to 10 numbers"),
        (lambda: Layers((1, 0), (0, 1, 0)), "numbers > 0"),
        (lambda: Layers(1, (0, 0)), "must be a list"),
        (lambda: Layers((1, 3), (5,)), "coupling must list 3"),
        (lambda: Layers((1, 3), (0, np.nan, 0)), "finite"),
        (lambda: Layers((1, 3), (0, 1, 0), (1,)), "each of the 2 layers"),
        (lambda: Basin(8, layers=2), "saltflow.Layers"),
        (lambda: Basin(8, layers=PHILLIPS), "imposed flow would run into"),
        (lambda: Basin(8, 1, True, np.arange(64).reshape(8, 8) != 20, PHILLIPS), "imposed flow would run into"),
        (lambda: Solver(basin=TWO, damping=[1, 2, 3]), "each of the 2 layers"),
        (lambda: Solver(basin=TWO, forcing=["0"] * 3), "each of the 2 layers"),
        (lambda: Solver(basin=TWO, vorticity=np.zeros((8, 8, 2, 3))), r"shape \(2, 8, 8, 2, 3\)"),
        (lambda: Solver(8, stress=1), "needs a channel"),
        (lambda: TWO.checked("noise", TWO.vertices), "constant along each wall"),
        (lambda: TWO.checked("noise", TWO.vertices * (TWO.coast < 0)), "repeat its first column"),
    ],
)
def test_what_cannot_be_used_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
