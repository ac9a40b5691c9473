import re
import subprocess
import sys

import netCDF4
import numpy as np
import xarray as xr

from saltflow import Solver
from saltflow.model import grid
from saltflow.model.physics import PAPER_FORCING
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
    fresh.run("ensembles", overlay=overlay)
    for name in (*CALIBRATED, "products/ensemble_n8_v90.nc"):
        assert_same_values(finished.load(name), fresh.load(name), 1e-9)
    assert fresh.planned("fine_run", overlay=overlay | {"fine": {"record_ett": 6.4}}) == {
        "import_segment": 1,
        "fine_run": 1,
    }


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


def test_the_tutorial_runs_to_a_report(fresh):
    subprocess.run([sys.executable, "-c", blocks("own-flow.md", "python")[0]], cwd=fresh.folder, check=True)
    (fresh.folder / "basin.yaml").write_text(blocks("own-flow.md", "yaml")[-1])
    fresh.run("--config", "verification={consistency_paths: 2, lagrangian_paths: 10}", files=["basin.yaml"])
    assert "A flow from another model" in (fresh.folder / "results" / "basin" / "report.html").read_text()
    scores = xr.load_dataset(fresh.folder / "results/basin/products/scores_improved.nc")
    speed = xr.load_dataset(fresh.folder / "results/basin/products/ensemble_improved.nc").u_truth.std()
    assert scores.velocity_error[1] < 0.3 * speed  # wrong units would leave no skill


def test_the_python_examples_run(copy):
    (copy.folder / "results" / "demo").symlink_to("tiny")
    script = "\n".join(blocks("python.md", "python") + blocks("products.md", "python")).replace("n32_v90", "n8_v90")
    assert "spread" in copy.call([sys.executable, "-W", "error::UserWarning", "-c", script]).stdout
