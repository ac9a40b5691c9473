"""Order 4 in the stencil engine: its kernels against the NumPy form, and its waves against theory."""

import numpy as np
import pytest

from saltflow import Basin, InputError, Layers, Solver
from saltflow.model.engines.stencil import tables
from saltflow.model.stability import STABLE_COURANT
from support.fields import random_basin, rough_in

WET = np.ones((50, 21), bool)
WET[20:25, 6:9] = WET[:4, :5] = False
TWO = Layers((1, 3), (0, 300, 0))
BASINS = {
    "box": Basin(21, 50 / 21),
    "box of whole vectors": Basin(16, 3.0),
    "channel": Basin(21, 50 / 21, True),
    "channel of whole vectors": Basin(16, 3.0, True, layers=TWO),
    "cells of many radii": Basin(21, 50 / 21, True, layers=Layers((1, 3), (0, 5000, 0))),
    "a mode with no coupling along x": Basin(16, 3.0, layers=Layers((1,), (0, 8 * 16**2))),
    "islands": random_basin(1, False, 0.003, 3, cells=21, rows=50),
    "islands in a channel": random_basin(1, True, 0.003, 2, cells=21, rows=50),
    "many islands": random_basin(1, True, 0.1, 2, cells=21, rows=50),
    "open": Basin(21, 50 / 21, layers=TWO, open_edges=["south", "north", "west", "east"]),
    "open by a coast": Basin(21, 50 / 21, wet=WET, layers=TWO, open_edges=["west", "east"]),
}


def flow_in(basin):
    x, y = basin.vertices
    through = np.cos(3 * y) * np.sin(1 + x) * (basin.coast < 0) if basin.open_edges else 0
    return (rough_in(basin) + through) * 0.03 / basin.cells


def stirred(basin, **keys):
    solver = Solver(basin=basin, order=4, damping=0.3, beta=2.0, bottom="sin(2*pi*x)*y", **keys)
    solver.streamfunction = flow_in(basin)
    solver.steer(1.5 * flow_in(basin), 0.5)
    return solver


@pytest.mark.parametrize("sparse_cost", [0, 10**6])
@pytest.mark.parametrize("name", BASINS)
def test_it_gives_a_streamfunction_back_and_solves_as_the_basin_does(name, sparse_cost, monkeypatch):
    monkeypatch.setattr(tables, "SPARSE_COST", sparse_cost)
    tables.tables_for.cache_clear()
    solver = stirred(basin := BASINS[name])
    given = basin.levelled(flow_in(basin))
    assert solver.streamfunction == pytest.approx(given, abs=1e-11 * np.ptp(given))
    solver.advance(0.01, 2)
    assert solver.streamfunction == pytest.approx(solver.basin.solve(solver.vorticity), abs=1e-11 * np.ptp(given))


@pytest.mark.parametrize("name", BASINS)
def test_threads_and_restarts_change_no_bit_and_single_precision_follows(name):
    basin, ends = BASINS[name], []
    noise = rough_in(basin, 1, (6,)) * basin.coasts.free * 0.01 / basin.cells**2
    for precision in ("double", "single"):
        whole, threaded, restarted = (stirred(basin, precision=precision, threads=count) for count in (1, 3, 1))
        whole.advance(0.01, 6, noise)
        threaded.advance(0.01, 3, noise[:3])
        restarted.vorticity = threaded.vorticity
        for solver in (threaded, restarted):
            solver.advance(0.01, 3, noise[3:])
            assert np.array_equal(solver.vorticity, whole.vorticity)
        ends.append(whole.streamfunction)
    assert 0 < np.abs(ends[0] - ends[1]).max() < 1e-4 * np.ptp(ends[0])


def frequency_error(cells, order, squared_wavenumber, **term):
    """Of a damped Rossby wave in a channel, one wavelength long and as wide. Its imaginary part is the decay's."""
    basin = Basin(cells, periodic=True, layers=Layers((1,), (0, squared_wavenumber)))
    solver, (x, y) = Solver(basin=basin, forcing="0", damping=0.02, order=order, **term), basin.vertices
    wave = np.exp(2j * np.pi * x) * np.sin(2 * np.pi * y)
    solver.streamfunction = 1e-10 * wave.real[None]
    solver.advance(0.05, 100)
    found = np.log(np.vdot(wave[:, 1:], solver.streamfunction[0, :, 1:]) / (1e-10 * cells**2 / 4)) / 5
    return abs(found / ((2j * np.pi - 0.02 * 8 * np.pi**2) / (8 * np.pi**2 + squared_wavenumber)) - 1)


@pytest.mark.parametrize("term", [{"beta": 1.0}, {"bottom": "y"}])
@pytest.mark.parametrize("squared_wavenumber", [0, 100])
def test_rossby_waves_converge_at_the_order(squared_wavenumber, term):
    for order in (2, 4):
        errors = [frequency_error(cells, order, squared_wavenumber, **term) for cells in (16, 32, 64)]
        assert -np.diff(np.log2(errors)) == pytest.approx(order, abs=0.3)
    assert errors[0] < 0.003


@pytest.mark.parametrize("coupling", [0, 500, 50000])
def test_a_uniform_flow_is_stable_at_the_watchs_limit(coupling):
    basin = Basin(16, periodic=True, layers=Layers((1, 3), (0, coupling, 0), (1, 1)))
    solver = Solver(basin=basin, forcing="0", damping=0, order=4)
    solver.streamfunction = 1e-9 * rough_in(basin)
    before = np.abs(solver.vorticity).max()
    solver.advance(STABLE_COURANT / 16, 1000)
    assert np.abs(solver.vorticity).max() < before


@pytest.mark.parametrize("order", [3, 4.0, "4", True, None])
def test_another_order_is_refused(order):
    with pytest.raises(InputError, match="order must be 2"):
        Solver(8, order=order)
