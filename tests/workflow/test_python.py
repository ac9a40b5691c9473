"""docs/python.md, and `saltflow.Sea`, on a small sea with an island."""

import asyncio
import contextlib
import io
import warnings

import numpy as np
import pytest
import xarray as xr

import saltflow
from support.campaign import blocks
from support.seas import write_layered_source


def contents(folder):
    return {path: (path.stat().st_mtime_ns, path.read_bytes()) for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    """The names that the page's examples leave, when they run inside an event loop as a notebook's do."""
    folder = tmp_path_factory.mktemp("my notebook")
    write_layered_source(folder / "all.nc")
    record = xr.load_dataset(folder / "all.nc", decode_times=False).drop_vars("taux")
    record.to_netcdf(folder / "ocean_1.nc")
    record.isel(time=[40]).assign_coords(time=("time", [-366.0], record.time.attrs)).to_netcdf(folder / "today.nc")
    names, (first, *others) = {"folder": folder, "record": record}, blocks("python.md", "python")

    async def notebook():
        exec(first, names)
        names["before"] = contents(folder / "results")
        exec("\n".join(others), names)

    with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as output, warnings.catch_warnings():
        warnings.filterwarnings("error", ".*model's units")
        asyncio.run(notebook())
    return names | {"output": output.getvalue(), "first": first}


def test_a_few_lines_lead_from_files_to_dated_currents(page):
    assert len(page["first"].splitlines()) <= 6
    assert "(100%)" in page["output"] and "spread by lead" in page["output"]
    for name, date, frame in (
        ("forecast", "2020-02-18", 48),
        ("earlier", "2020-02-10", 40),
        ("other", "2018-12-31", 40),
    ):
        start, raw = page[name].isel(time=0), page["record"].u[frame].weighted(xr.DataArray([1, 3], dims="depth"))
        assert start.time == np.datetime64(date)
        own = raw.mean("depth").interp(xu=start.x, yt=start.y).transpose("y", "x")
        assert float((start.U_mean - own).std()) < 0.1 * float(own.std())


def test_other_starts_leave_the_results_as_they_were(page):
    assert contents(page["folder"] / "results") == page["before"]
    earlier, other = (page[name].U_mean.values[-1] for name in ("earlier", "other"))
    assert 0 < np.nanstd(earlier - other) < 0.3 * np.nanstd(earlier)  # the same frame, with other random numbers


def test_faults_are_input_errors(page, tmp_path):
    sea = saltflow.Sea(page["folder"] / "results/sea")
    record = page["record"].isel(time=[0])
    record.assign_coords({name: record[name].copy(data=record[name] + 2e4) for name in ("xu", "xt")}).to_netcdf(
        tmp_path / "moved.nc"
    )
    for call, words in [
        (lambda: sea.forecast("2020-01-03"), "inside the calibration period"),
        (lambda: sea.forecast(files=tmp_path / "moved.nc"), "grid"),
        (lambda: saltflow.Sea(tmp_path), "holds no campaign"),
        (lambda: saltflow.Sea.from_files(tmp_path / "absent.nc", tmp_path / "new"), "absent.nc"),
        (lambda: saltflow.Sea.from_files(tmp_path / "moved.nc", sea.results), "for other files"),
    ]:
        with pytest.raises(saltflow.InputError, match=words):
            call()
