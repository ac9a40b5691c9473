import re
import sys

import netCDF4
import numpy as np
import pytest
import xarray as xr

from saltflow import Solver
from saltflow.geometry import grid
from saltflow.model.physics import PAPER_FORCING
from support import ocean_files
from support.campaign import ROOT, assert_same_values

CALIBRATED = ["calibration/n8_unresolved.nc", "calibration/n16_unresolved.nc", "calibration/amplitude_n16_fitted.nc"]


def test_later_fine_data_change_no_calibrated_quantity(copy, finished):
    """The period ends inside a segment, so later frames are in a file that calibration reads."""
    overlay, later = {"calibration": {"until_ett": 2.4}}, "truth/n8/2.4_to_3.6.nc"
    targets = [f"results/tiny/{name}" for name in (*CALIBRATED, later)]
    copy.run(*targets, overlay=overlay)
    before = {name: copy.load(name) for name in (*CALIBRATED, later)}
    for path in sorted(copy.results.glob("fine/segments/*.nc")):
        with netCDF4.Dataset(path, "a") as segment:
            factor = np.where(segment["time"][:] > 2.4 * 2.5 + 1e-9, -2.0, 1.0)
            segment["streamfunction"][:] = segment["streamfunction"][:] * factor[:, None, None]
    copy.run(*targets, "--forcerun", "truth", "displacements", overlay=overlay)
    for name in CALIBRATED:
        assert_same_values(before[name], copy.load(name))
    assert not before[later].equals(copy.load(later))


def test_a_fine_run_exported_and_read_back_gives_the_same_calibration(fresh, finished):
    for number, path in enumerate(sorted(finished.results.glob("fine/segments/*.nc"))):
        psi = xr.load_dataset(path).streamfunction.drop_attrs().rename("sf")
        psi = psi.isel(y=slice(None, None, -1)).transpose("x", "y", "time") * 4
        psi.assign_coords(x=2 * psi.x, y=2 * psi.y, time=psi.time + 100).to_netcdf(fresh.folder / f"flow {number}.nc")
    overlay = {"source": {"files": "flow *.nc"}, "physics": {"forcing": PAPER_FORCING}}
    assert not {"spin_up", "fine_segment"} & set(fresh.planned(overlay=overlay))
    fresh.run("fine_run", overlay=overlay | {"fine": {"record_ett": 3.2}, "calibration": {"until_ett": 1.6}})
    assert fresh.planned("fine_run", overlay=overlay) == {"import_segment": 1, "fine_run": 1}
    fresh.run("ensembles", overlay=overlay)
    for name in (*CALIBRATED, "products/ensemble_n8_v90.nc"):
        assert_same_values(finished.load(name), fresh.load(name), 1e-9)
    longer = overlay | {"fine": {"record_ett": 6.4}}
    assert "source.files cover 4.8 ett" in fresh.run("fine_run", overlay=longer, succeeds=False).stdout


def test_forcing_from_a_file_and_a_start_from_a_formula(fresh):
    x, y = grid.vertices(32)
    forcing, axis = 0.1 * x * np.sin(2 * np.pi * y), grid.axis(32)
    xr.DataArray(forcing.T, {"x": axis, "y": axis}, name="wind").to_netcdf(fresh.folder / "my wind.nc")
    overlay = {"physics": {"forcing": {"file": "my wind.nc"}, "vorticity": "x - y^2"}}
    fresh.run("results/tiny/fine/spin_up/0000.nc", overlay=overlay)
    solver = Solver(32, forcing=forcing, vorticity=x - y**2)
    solver.advance(0.04, 50)
    np.testing.assert_allclose(fresh.load("fine/spin_up/0000.nc").vorticity, solver.vorticity, atol=1e-13)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def test_an_ocean_models_file_goes_to_a_report_in_its_own_units(fresh):
    """By the commands of docs/own-flow.md, on a file in Veros's layout whose physics is known."""
    width, time_unit = 24 * ocean_files.CELL, 4 * ocean_files.DAY
    start = "2*sin(2*pi*x)*sin(pi*y/0.75)"
    solver, frames = Solver(24, height=0.75, beta=3.0, damping=0.05, forcing="0.1*sin(pi*y/0.375)", vorticity=start), []
    for _ in range(61):
        frames.append(solver.streamfunction * width**2 / time_unit)
        solver.advance(0.05, 5)
    (data,) = ocean_files.veros(np.array(frames), ocean_files.DAY * np.arange(61))
    data.to_netcdf(fresh.folder / "gyre.nc")
    inspect = [sys.executable, "-m", "saltflow", "inspect", "gyre.nc", "--set", "ett_seconds=864000"]
    (fresh.folder / "basin.yaml").write_text(fresh.call(inspect).stdout)
    best = {"start": "exact", "noise": "correlated", "deconvolve": True, "amplitude": "fit"}
    overlay = {
        "calibration": {"hindcast": {"starts": 2}},
        "forecast": {"starts": 1, "length_ett": 1},
        "ensembles": [{"name": "improved", "cells": 14, "members": 3, **best}],
        "verification": {"consistency_paths": 2, "lagrangian_paths": 10},
    }
    fresh.run(overlay=overlay, files=["basin.yaml", "overlay.yaml"])
    results = fresh.folder / "results" / "basin"
    assert "The fitted equation explains" in (results / "report.html").read_text()
    source, merged, scores, noise = (
        xr.load_dataset(results / "products" / f"{name}.nc", decode_timedelta=False)
        for name in ("source", "ensemble_improved", "scores_improved", "noise_improved")
    )
    assert float(source.beta) == pytest.approx(3 / width / time_unit, rel=0.1)
    assert merged.start[0] == np.datetime64("1900-01-31")
    np.testing.assert_allclose([merged.x[-1], merged.y[-1], merged.lead[-1]], [width, 0.75 * width, 864000])
    assert float(abs(merged.streamfunction_truth[0, 0]).max()) == pytest.approx(abs(frames[30]).max(), rel=0.3)
    assert scores.velocity_error[-1] < 0.3 * scores.velocity_persistence_error[-1]  # wrong units would leave no skill
    assert (noise.u.dims[1:], noise.u.shape[1:]) == (data.u.dims[2:], data.u.shape[2:])
    script = "\n".join(blocks("products.md", "python"))
    printed = fresh.call([sys.executable, "-W", "error::UserWarning", "-c", script]).stdout
    assert "1900-02-10" in printed and printed.count("persistence") == 2
