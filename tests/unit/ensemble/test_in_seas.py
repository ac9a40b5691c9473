"""From a fine flow to forecasts with layers, channels and coasts, against answers that are known by another route."""

from dataclasses import replace

import numpy as np
import pytest

from saltflow import Basin, Layers, Method, Physics, calibrate, coarse_grain, displacement, forecast
from saltflow.calibration.modes import Modes
from saltflow.calibration.trajectories import travel
from saltflow.ensemble.amplitude import fit_amplitude, track_amplitude
from saltflow.ensemble.forecasting import Forecaster
from saltflow.ensemble.noise import Identity
from saltflow.model.physics import ETT
from saltflow.model.solver import Solver

SHEARED = Layers((1, 3), (0, 60, 0), (0.05, 0))
UNFORCED = Physics(damping=0.0, forcing="0", beta=1.0)
SHORT = {"length_ett": 0.2, "every_ett": 0.1}


def flows(basin, count, seed=0):
    """Smooth random streamfunctions, in which each coast has a value of its own."""
    velocities = np.random.default_rng(seed).standard_normal((count, 2, *basin.shape))
    psi = [basin.smooth(basin.nearest_streamfunction(each), basin.cells // 2) for each in velocities]
    return 0.2 * np.stack(psi)


def with_island(cells, **others):
    wet = np.ones((cells // 2, cells), bool)
    wet[cells // 4 - cells // 16 : cells // 4 + cells // 16, cells // 4 : cells // 2] = False
    return Basin(cells, 0.5, wet=wet, **others)


def whole_method(fine, record, method, resolved="filtered", physics=UNFORCED):
    """The displacements and an ensemble, at half the cells."""
    cells = fine.cells // 2
    coarse = fine.coarser(cells)
    samples = np.stack([displacement(record[k : k + 2], 0.05, cells, resolved=resolved, basin=fine) for k in range(5)])
    modes = calibrate(samples, 0.05, 1.0, basin=coarse).modes
    truths = np.stack([coarse_grain(psi, cells, basin=fine) for psi in record])
    return samples, forecast(truths[-1], modes, method, history=truths, physics=physics, basin=coarse, **SHORT)


def assert_close(got, expected, tolerance=1e-8):
    np.testing.assert_allclose(got, expected, rtol=0, atol=tolerance * np.abs(expected).max())


@pytest.mark.parametrize(
    ("method", "resolved"), [(Method(), "filtered"), (Method("correlated", "exact", True), "deconvolved")]
)
def test_equal_uncoupled_layers_are_each_the_plain_box(method, resolved):
    box, layered = Basin(16), Basin(16, layers=Layers((1, 3), (0, 0, 0)))
    record = flows(box, 6)
    samples, alone = whole_method(box, record, method, resolved, replace(UNFORCED, damping=0.1))
    stacked = np.stack([record, record], axis=1)
    both_samples, both = whole_method(layered, stacked, method, resolved, replace(UNFORCED, damping=[0.1, 0.1]))
    for layer in range(2):
        assert_close(both_samples[:, :, layer], samples)
        assert_close(both.streamfunction[:, :, layer], alone.streamfunction)
        assert_close(both.vorticity[:, :, layer], alone.vorticity)


@pytest.mark.parametrize("land", [False, True])
@pytest.mark.parametrize("method", [Method(), Method("correlated", "exact", True)])
def test_shifting_a_channel_shifts_its_results(method, land):
    def shifted(field, by):
        return field[..., (np.arange(field.shape[-1]) - by) % (field.shape[-1] - 1)]

    fine = moved = Basin(32, 0.5, True, layers=SHEARED)
    if land:  # the island comes to lie across the join
        fine = with_island(32, periodic=True, layers=replace(SHEARED, flow=()))
        moved = replace(fine, wet=np.roll(fine.wet, 20, axis=1))
    record = flows(fine, 6)
    samples, here = whole_method(fine, record, method)
    moved_samples, there = whole_method(moved, shifted(record, 20), method)
    assert_close(moved_samples, shifted(samples, 10))
    assert_close(there.streamfunction, shifted(here.streamfunction, 10))


def test_a_rectangle_framed_by_land_is_the_plain_rectangle():
    # The frame doubles the width, so lengths halve: at the same rates, streamfunctions are a quarter.
    box, framed = Basin(16), Basin(32, wet=np.pad(np.ones((16, 16), bool), 8))
    record, method = flows(box, 6), Method("correlated", "exact")
    physics = Physics(damping=0.1, forcing="0", step_scale=1.0)
    samples, plain = whole_method(box, record, method, physics=physics)
    padded = framed.masked(np.pad(record / 4, [(0, 0), (8, 8), (8, 8)]))
    framed_samples, inside = whole_method(framed, padded, method, physics=replace(physics, step_scale=2.0))
    assert_close(2 * framed_samples, np.pad(samples, [(0, 0), (0, 0), (4, 4), (4, 4)]))
    assert_close(4 * inside.streamfunction[..., 4:-4, 4:-4], plain.streamfunction)


@pytest.mark.parametrize("deconvolve", [False, True])
@pytest.mark.parametrize("noise", ["white", "correlated"])
@pytest.mark.parametrize(
    "basin",
    [Basin(16, 0.5, True, layers=SHEARED), with_island(16, periodic=True, layers=Layers((1, 3), (0, 60, 0)))],
)
def test_every_coast_keeps_its_circulation_through_deformation_and_noise(basin, noise, deconvolve):
    truths, method = flows(basin, 3), Method(noise, "deformed", deconvolve)
    modes = calibrate(basin.velocity(flows(basin, 5, seed=1)), 0.05, 1.0, basin=basin).modes
    model = Forecaster(Solver.of(basin, UNFORCED), 1.28, method, modes, basin.masked(truths))
    start = method.starting_state(truths[0], basin)
    expected = basin.circulation(start)
    assert np.abs(expected).min() > 1e-6
    for _ in model.run(truths[0], Identity(1, 0.0, 0), 0.1, 2):
        assert np.abs(model.solver.vorticity - start).max() > 1e-3 * np.abs(start).max()
        assert_close(basin.circulation(model.solver.vorticity), expected, 1e-11)


def test_the_wind_on_a_channels_walls_reaches_a_forecast():
    basin, physics = Basin(16, 0.5, True), Physics(damping=0.0, forcing="0", stress=0.01)
    jet = 1e-3 * np.sin(2 * np.pi * basin.vertices[1])
    psi = forecast(jet, None, Method("none", "exact"), physics=physics, basin=basin, **SHORT).streamfunction[0]
    assert_close(basin.velocity(psi[-1] - psi[0])[0], np.full(basin.shape, 0.01 * 0.2 * ETT))


def test_an_imposed_flow_does_not_move_a_deformed_start():
    basin = Basin(16, 0.5, True, layers=SHEARED)
    truths, method = flows(basin, 2), Method("none", deformation_std=0.0)
    members = forecast(truths[0], None, method, history=truths, physics=UNFORCED, basin=basin, **SHORT)
    assert_close(members.streamfunction[0, 0], basin.levelled(truths[0]))


def test_the_imposed_flow_carries_each_layers_paths_round_the_channel():
    # In v = cos(2 pi x), a path that goes exactly once round comes back to its latitude; one at rest drifts.
    basin = Basin(32, 1.0, True, layers=Layers((1, 1), (0, 1, 0), (1.0, 0.0)))
    x, y = basin.vertices
    psi = 1e-4 * np.sin(2 * np.pi * x) * np.sin(np.pi * y)
    top, bottom = displacement(np.broadcast_to(psi, (41, *basin.shape)), 1 / 40, 8, basin=basin)[1]
    assert np.abs(top).max() < 1e-2 * np.abs(bottom).max()


@pytest.mark.parametrize("kind", ["helmholtz", "box"])
def test_a_coast_that_moves_leaves_no_false_current_after_deconvolution(kind):
    def round_island(middle):
        y, x = (np.mgrid[:32, :64] + 0.5) / 64
        return Basin(64, 0.5, True, np.hypot((x - middle + 0.5) % 1 - 0.5, y - 0.25) > 0.11)

    fine, across_the_join = round_island(0.5), round_island(0.0)
    coarse, eastward = fine.coarser(16), np.multiply.outer([1.0, 0.0], np.ones(fine.shape))
    psi = fine.nearest_streamfunction(eastward)
    truth, itself = coarse_grain(psi, 16, kind, basin=fine), fine.coarse_grain(psi, 16, None)
    errors = [coarse.deconvolve(each, kind) - itself for each in (truth, fine.coarse_grain(psi, 16, kind))]
    assert coarse.kinetic_energy(errors[0]) < 0.05 * coarse.kinetic_energy(errors[1])
    moved = coarse_grain(across_the_join.nearest_streamfunction(eastward), 16, kind, basin=across_the_join)
    assert_close(np.roll(moved[:, :-1], 8, axis=1), truth[:, :-1])


def test_a_path_does_not_jump_a_thin_wall():
    wet = np.ones((16, 16), bool)
    wet[:12, 8] = False
    basin = Basin(16, wet=wet)
    eastward = np.stack([np.ones(basin.shape), np.zeros(basin.shape)])
    moved = travel([eastward, eastward], 0.5, np.array([[0.3, 0.3], [0.3, 0.9]]), basin)
    assert_close(moved, [[0.2, 0.5], [0, 0]])


def test_layers_count_by_their_thickness_in_the_modes():
    basin = Basin(8, layers=Layers((1, 3), (0, 1, 0)))
    pattern, samples = basin.plan.velocity(flows(basin.plan, 1)[0]), np.zeros((4, 2, *basin.shape))
    samples[:, :, 0], samples[:, :, 1] = np.multiply.outer([[1, -1, 1, -1], [1, 1, -1, -1]], pattern)
    modes = calibrate(samples, 0.1, 1.0, basin=basin).modes
    assert_close(modes.eigenvalues, np.array([0.75, 0.25]) * np.square(pattern).sum() * 4 / 3)
    assert np.abs(modes.zeta[0, 0]).max() < 1e-12 * np.abs(modes.zeta[0, 1]).max()


def test_the_fits_recover_the_amplitude_that_made_the_truths():
    basin = with_island(16, periodic=True, layers=Layers((1, 3), (0, 60, 0)))
    modes, method = Modes(flows(basin, 12, seed=1), np.ones(12), np.ones(12), 0.1), Method("white", "exact", False, 0.1)
    shared = {"physics": UNFORCED, "basin": basin, "every_ett": 0.05}
    made = forecast(flows(basin, 1)[0], modes, method, length_ett=0.4, seed=7, **shared)
    truths = basin.masked(made.streamfunction[0])
    fit = fit_amplitude(truths, modes, method, length_ett=0.05, starts=7, **shared)
    assert fit.method_for(truths[0]).amplitude == pytest.approx(0.1, rel=0.3)
    tracked = track_amplitude(truths, modes, method, length_ett=0.05, starts=7, **shared)
    assert tracked.method_for(truths).amplitude == pytest.approx(0.1, rel=0.3)
