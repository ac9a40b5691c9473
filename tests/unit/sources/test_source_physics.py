"""A source's forcing from a fit or a wind stress, and what goes back to it in its own units."""

from itertools import pairwise

import numpy as np
import pytest
import xarray as xr

from saltflow import Basin, Modes, Physics, Solver
from saltflow.calibration import budget
from saltflow.geometry import grid
from saltflow.sources import export, wind
from saltflow.sources.opening import checked_source, opened
from saltflow.sources.series import points_of
from support import ocean_files as made
from support.gridded_files import collocated
from support.ocean_files import CELL, COLUMNS, DAY, DEPTH, ROWS, answer, written

WIDTH, HEIGHT = COLUMNS * CELL, ROWS * CELL
BOX = Basin(48, 0.75)


@pytest.fixture(scope="module")
def pairs():
    forcing, start = "0.3*sin(2*pi*y/0.75)*sin(pi*x)", "2*sin(2*pi*x)*sin(pi*y/0.75)"
    solver = Solver(48, height=0.75, beta=7.0, damping=0.1, forcing=forcing, vorticity=start)
    frames = []
    for _ in range(80):
        solver.advance(0.02, 5)
        frames.append(solver.streamfunction)
    return lambda _most: [(earlier, later, 0.1) for earlier, later in pairwise(frames)]


def test_the_fit_finds_the_physics_of_a_run(pairs):
    x, y = np.meshgrid(grid.axis(48), grid.axis(48, 36))
    forcing = 0.3 * np.sin(2 * np.pi * y / 0.75) * np.sin(np.pi * x)
    fit = budget.fit(pairs, BOX, Physics(), {"forcing", "damping", "beta"})
    assert (fit.physics.beta, *fit.physics.damping) == (pytest.approx(7, rel=0.02), pytest.approx(0.1, rel=0.1))
    assert np.linalg.norm((fit.physics.forcing - forcing)[3:-3, 3:-3]) < 0.1 * np.linalg.norm(forcing)
    assert fit.explained > 0.99
    alone = budget.fit(pairs, BOX, Physics(forcing=forcing, beta=7.0), {"damping"})
    assert alone.physics.damping == pytest.approx([0.1], rel=0.1)


def test_the_fit_tells_when_the_physics_is_wrong(pairs):
    assert budget.fit(pairs, BOX, Physics(beta=0.0), {"forcing", "damping"}).explained < 0.5


def flow_of(tmp_path, datasets, **keys):
    return opened(checked_source(written(tmp_path, datasets), **keys))


@pytest.mark.parametrize("stress", ["-0.1*cos(pi*y/0.75)", {"variable": "taux", "file": None}])
def test_a_wind_stress_forces_by_its_curl_over_the_mass_of_water(tmp_path, stress):
    (data,) = made.veros(answer())
    dynes = -np.cos(np.pi * made.Y_CENTRES / HEIGHT)[:, None] * np.ones(COLUMNS)
    data["taux"] = ("yt", "xu"), dynes, {"units": "dyne/cm^2"}
    forcing, *_ = wind.forcing(flow_of(tmp_path, [data], density=1000), {"x": stress, "y": "0"})
    curl = -0.1 * np.pi / HEIGHT * np.sin(np.pi * made.Y_FACES / HEIGHT)
    np.testing.assert_allclose(forcing[1:-1], np.outer(curl[1:-1], np.ones(COLUMNS + 1)) / (1000 * DEPTH), rtol=0.01)


def test_a_stress_on_the_corners_forces_a_rectangle_of_centred_values(tmp_path):
    stress = ("yq", "xq"), 1e-6 * made.Y_FACES[:, None] * np.ones(COLUMNS + 1), {"units": "Pa"}
    flow = flow_of(tmp_path, [collocated()[["psi"]].assign(taux=stress)], depth=100, density=1000)
    forcing, *_ = wind.forcing(flow, {"x": {"variable": "taux", "file": None}, "y": "0"})
    np.testing.assert_allclose(forcing, np.full((ROWS + 1, COLUMNS + 1), -1e-11))


@pytest.mark.parametrize("name", ["MITgcm", "xmitgcm", "NEMO 4", "MOM6, not symmetric", "CROCO", "Veros"])
def test_a_noise_mode_goes_back_on_the_points_of_the_source(tmp_path, name):
    """A mode that is the source's own first frame must come back as the source's own first velocities."""
    datasets, time_unit, step = made.LAYOUTS[name](answer()), 2 * DAY, 0.04
    zeta = answer(columns=8, rows=6)[:1] * time_unit / WIDTH**2 * np.sqrt(step)
    modes = Modes(zeta=zeta, eigenvalues=np.ones(1), correlation_times=np.ones(1), step=step)
    noise = export.noise_modes(
        points_of(flow_of(tmp_path, datasets, ett_seconds=2.5 * time_unit)), modes, 1.0, "correlated"
    )
    assert noise.correlation_time[0] == time_unit
    for role in "uv":
        (own,) = (each[key] for each in datasets for key in (role, role.upper(), f"{role}oce") if key in each)
        surface = own[0, -1 if name in ("CROCO", "Veros") else 0].fillna(0)
        assert noise[role].dims[1:] == surface.dims
        inside = (slice(1, -1),) * 2 if name == "CROCO" else ...  # whose ghost rows repeat the flow
        np.testing.assert_allclose(noise[role].values[0][inside], surface.values[inside], atol=1e-7)
        for axis in set(surface.dims) & set(own.coords):
            xr.testing.assert_equal(noise[axis].variable, own[axis].variable)
