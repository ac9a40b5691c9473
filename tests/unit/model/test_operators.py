"""`Basin`: its operators against formulas, the functions that take it, and the files that describe it."""

import subprocess
import sys

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import saltflow
from saltflow import Basin, InputError, Solver
from saltflow.files import netcdf
from saltflow.geometry.grid import to_corners

OBLONG = Basin(64, 0.75)
X, Y = OBLONG.vertices
KX, KY = 2 * np.pi, 4 * np.pi
WAVE = np.sin(KX * X) * np.sin(KY * Y)


@given(st.integers(2, 24), st.integers(2, 24))
def test_the_solve_is_the_engines_and_undoes_the_vorticity(cells, rows):
    basin = Basin(cells, rows / cells)
    corners = np.random.default_rng(cells).normal(size=basin.corner_shape)
    psi = Solver(basin=basin, vorticity=corners).streamfunction
    assert Basin.of(psi) == basin
    np.testing.assert_allclose(basin.solve(corners), psi, atol=1e-13)
    np.testing.assert_allclose(basin.solve(to_corners(basin.vorticity_of(psi))), psi, atol=1e-13)


def test_the_measures_of_one_wave():
    energy = (KX**2 + KY**2) * OBLONG.height / 8
    assert OBLONG.energy(WAVE) == pytest.approx(energy, rel=0.01)
    assert OBLONG.norm(to_corners(WAVE)) == pytest.approx(np.sqrt(OBLONG.height) / 2, rel=0.01)
    assert OBLONG.rms_vorticity(WAVE) == pytest.approx((KX**2 + KY**2) / 2, rel=0.01)
    assert OBLONG.spectrum(WAVE)[round(np.hypot(2, 4)) - 1] == pytest.approx(OBLONG.energy(WAVE))
    np.testing.assert_allclose(OBLONG.mean(np.stack([X, Y]), 1), [0.5, 0.375])
    np.testing.assert_allclose(
        OBLONG.inner_products(np.stack([WAVE, 2 * WAVE])), 64 * 48 / 4 * np.outer([1, 2], [1, 2])
    )


def test_velocity_at_points_between_the_vertices():
    x, y = points = np.array([[0.13, 0.52], [0.71, 0.2]])
    exact = -KY * np.sin(KX * x) * np.cos(KY * y), KX * np.cos(KX * x) * np.sin(KY * y)
    np.testing.assert_allclose(OBLONG.sample(OBLONG.velocity(WAVE), points), exact, atol=0.02 * KY)
    u, v = OBLONG.velocity(np.stack([X * Y] * 3), along_walls=True).swapaxes(0, 1)
    assert (u[..., [0, -1]] == 0).all() and (v[:, [0, -1]] == 0).all() and u[:, -1, 1:-1].all()
    assert OBLONG.squared_distance((0.1, 0.2), (0.4, 0.6)) == pytest.approx(0.25)


@pytest.mark.parametrize("kind", ["helmholtz", "box"])
def test_deconvolution_brings_a_wave_back_on_a_coarser_basin(kind):
    coarse, truth = OBLONG.coarser(12), saltflow.coarse_grain(WAVE, 12, kind, basin=OBLONG)
    x, y = coarse.vertices
    np.testing.assert_allclose(coarse.deconvolve(truth, kind), np.sin(KX * x) * np.sin(KY * y), atol=0.005)
    assert OBLONG.coarser(10) == Basin(10, 0.8)


def test_a_basin_that_is_given_is_never_guessed_again(monkeypatch):
    """A basin with land will have the same shapes as one without."""
    check = Basin.of
    monkeypatch.setattr(Basin, "of", lambda field, given=None: check(field, given or pytest.fail("guessed a basin")))
    fine, windows = Basin(16, 0.75), []
    solver, coarse = Solver(basin=fine), fine.coarser(8)
    for _ in range(5):
        solver.advance(0.05, 19)
        before = solver.streamfunction
        solver.step(0.05)
        windows.append([before, solver.streamfunction])
    samples = [saltflow.displacement(each, 0.05, 8, resolved="deconvolved", basin=fine) for each in windows]
    modes = saltflow.calibrate(samples, 0.05, 1.0, basin=coarse).modes
    truths = np.array([saltflow.coarse_grain(each[0], 8, basin=fine) for each in windows])
    method, short = saltflow.Method("correlated", deconvolve=True), {"every_ett": 0.4, "length_ett": 0.4}
    options = {"history": truths, "basin": coarse, **short}
    fitted = saltflow.fit_amplitude(truths, modes, method, starts=1, members=2, **options).method_for(truths[0])
    saltflow.track_amplitude(truths, modes, method, starts=1, members=2, **options).method_for(truths)
    forecast = saltflow.forecast(truths[0], modes, fitted, **options)
    seen = pd.DataFrame({"time": [0, 0.4], "x": 0.4, "y": 0.3, "variable": "u", "value": 0.0, "error_std": 0.01})
    analysis = saltflow.assimilate(seen, modes, truths, members=3, basin=coarse)

    monkeypatch.undo()
    bare = saltflow.forecast(truths[0], modes, fitted, history=truths, **short)
    np.testing.assert_array_equal(bare.streamfunction, forecast.streamfunction)
    bare = saltflow.assimilate(seen, modes, truths, members=3)
    np.testing.assert_array_equal(bare.streamfunction, analysis.streamfunction)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Basin(10, 0.75), "not a whole number"),
        (lambda: Basin(1), "cells must be"),
        (lambda: Basin.of(np.zeros(9)), "at least 3 vertices"),
        (lambda: Solver(32, basin=OBLONG), "either"),
        (lambda: Solver(basin=64), "either"),
        (lambda: saltflow.coarse_grain(WAVE, 16, basin=Basin(64)), "must be the Basin that"),
        (lambda: saltflow.forecast(WAVE, basin=64), "must be the Basin that"),
        (lambda: OBLONG.velocity(WAVE.T), "must be the Basin that"),
        (lambda: OBLONG.solve(WAVE), "must have shape"),
        (lambda: OBLONG.deconvolve(WAVE, "gauss"), "must be one of"),
    ],
)
def test_what_does_not_fit_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_file_describes_its_basin_and_one_that_does_not_is_a_rectangle(tmp_path):
    path = tmp_path / "a.nc"
    with netcdf.create(path, "truth", {}, OBLONG) as dataset:
        assert netcdf.add(dataset, "wave", (...,), "a wave", WAVE).dimensions == ("y", "x")
    assert netcdf.read_basin(path) == OBLONG
    with netCDF4.Dataset(path, "a") as dataset:
        dataset.saltflow_basin = dataset.saltflow_basin.replace("{", '{"moons": 2, ')
    with pytest.raises(InputError, match=r"moons.*upgrade"):
        netcdf.read_basin(path)
    with netCDF4.Dataset(path, "a") as dataset:
        del dataset.saltflow_basin
    assert netcdf.read_basin(path) == netcdf.basin_of(xr.load_dataset(path)) == OBLONG


def test_the_operators_of_a_box_import_no_scipy():
    code = """
import sys, numpy, saltflow
basin = saltflow.Basin(8)
psi = basin.solve(numpy.ones(basin.corner_shape))
state = basin.state_of(basin.deconvolve(basin.reconvolve(psi)), reaching_walls=True)
basin.norms(psi, state), basin.vertex_mean(state), basin.rms_vorticity(psi), basin.coarse_grain(psi, 4)
basin.sample(basin.velocity(psi, along_walls=True), basin.vertices)
sys.exit("scipy" in sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
