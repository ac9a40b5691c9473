import os
import shutil

import netCDF4
import pytest
import xarray as xr

from saltflow import InputError
from saltflow.campaign.stages.calibration import CalibrateModes, Truth
from saltflow.campaign.stages.fine import FineSegment, FineStart
from saltflow.campaign.stages.job import upstream_first
from saltflow.campaign.state.audit import Audit
from saltflow.files import stamp
from saltflow.geometry import grid
from support.campaign import plan_of
from support.jobs import make, run_job

CHAIN = ["fine_start", "spin_up", "fine_segment", "fine_segment", "displacements", "calibration"]
FROM_A_FILE = {"physics": {"forcing": {"file": "wind.nc"}}}


@pytest.fixture(autouse=True)
def working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def stale(target, **options):
    audit = Audit(**options)
    return [job.rule for job, _ in upstream_first([target]) if audit.verdict(job).stale]


def write_wind(strength):
    axis = grid.axis(32)
    xr.DataArray(strength * grid.vertices(32)[0], {"y": axis, "x": axis}, name="wind").to_netcdf("wind.nc")


@pytest.mark.parametrize("stamped", [True, False])
def test_a_users_file_is_known_by_its_bytes(stamped):
    write_wind(0.1)
    target = CalibrateModes(plan_of(FROM_A_FILE), 8)
    make(target, stamped=stamped)
    os.utime("wind.nc", (2e9, 2e9))
    assert stale(target, recording=True) == []
    write_wind(0.2)
    os.utime("wind.nc", (0, 0))
    assert stale(target) == CHAIN


def test_a_users_file_is_not_known_by_its_name():
    write_wind(0.1)
    make(CalibrateModes(plan_of(FROM_A_FILE), 8))
    shutil.move("wind.nc", "other.nc")
    assert stale(CalibrateModes(plan_of({"physics": {"forcing": {"file": os.path.abspath("other.nc")}}}), 8)) == []


def test_the_same_recipe_with_other_numbers_makes_what_follows_stale():
    """As when a chaotic run is repeated on another number of ranks."""
    plan = plan_of()
    make(target := CalibrateModes(plan, 8))
    run_job(FineSegment(plan, 0))
    assert stale(target) == []
    with netCDF4.Dataset(FineSegment(plan, 0).path, "a") as dataset:
        dataset["vorticity"][0, 0, 0, 0] += 1e-12
        stamp.seal(dataset, stamp.Stamp.from_json(dataset.getncattr(stamp.ATTRIBUTE)))
    assert stale(target) == CHAIN[3:]


def test_a_file_in_anothers_place_is_stale_and_a_newer_format_is_refused():
    plan = plan_of()
    make(target := CalibrateModes(plan, 8))
    shutil.copy(FineSegment(plan, 0).path, FineSegment(plan, 1).path)
    assert stale(target) == CHAIN[3:]
    with netCDF4.Dataset(plan.fine_start, "a") as dataset:
        dataset.saltflow_format_version += 1
    with pytest.raises(InputError, match="upgrade"):
        stale(target)


@pytest.mark.parametrize("remade", [3, 4, 5])
def test_unstamped_files_that_a_change_of_forcing_had_not_reached_are_stale(remade):
    make(CalibrateModes(plan_of(), 8), Truth(plan_of(), 8, "0_to_3.2"), stamped=False)
    plan = plan_of({"physics": {"forcing": "x"}})
    for job, _ in list(upstream_first([CalibrateModes(plan, 8)]))[:remade]:
        run_job(job, stamped=False)
    assert stale(CalibrateModes(plan, 8)) == CHAIN[remade:]
    assert stale(Truth(plan, 8, "0_to_3.2"))[-1] == "truth"


def test_unstamped_files_never_follow_from_stamped_ones():
    make(CalibrateModes(plan_of(), 8), stamped=False)
    plan = plan_of({"physics": {"forcing": "x"}})
    run_job(FineStart(plan))
    os.utime(plan.fine_start, (0, 0))
    assert stale(CalibrateModes(plan, 8)) == CHAIN[1:]
