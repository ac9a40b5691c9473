"""What the newest forecast plans, and what tomorrow's files leave as it is."""

import netCDF4
import numpy as np
import pytest
import xarray as xr

from saltflow.campaign.checks.validation import plan_from
from saltflow.campaign.command_line.printing import patterns_for
from saltflow.campaign.stages.delivery import latest
from saltflow.campaign.stages.job import upstream_first
from saltflow.campaign.stages.record import ImportSegment, imported
from saltflow.campaign.stages.source_index import IndexSource
from saltflow.campaign.state.audit import Audit
from saltflow.errors import InputError
from support.campaign import plan_of
from support.ocean_files import DAY, answer


def flow(days):
    km = {axis: (axis, np.linspace(0, 640, 33), {"units": "km"}) for axis in "xy"}
    psi = ("time", "y", "x"), answer(DAY * days, 32, 32), {"units": "m2 s-1"}
    time = "time", days, {"units": "days since 2020-01-01"}
    return xr.Dataset({"psi": psi}, {"time": time, **km}, {"history": f"ended on day {days[-1]}"})


def planned(files="flow.nc", **forecast):
    """As a run leaves it."""
    plan = plan_from([{"source": {"files": files, "ett_seconds": 10 * DAY}, "forecast": forecast}])
    plan.record.remember([plan.results])
    return plan


def recipes(plan):
    """Of each job that the forecast needs. They differ if settings or any input upstream does."""
    audit = Audit()
    return {job.path: (job.rule, audit.stamp_for(job).recipe) for job, _ in upstream_first(latest.products(plan))}


def changed(before, after):
    return {rule for path, (rule, recipe) in after.items() if before.get(path) != (rule, recipe)}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


DAILY = {"index_source", "import_today", "forecast_member", "write_forecast", "score_forecasts"}


@pytest.mark.parametrize("name", ["flow.nc", "flow.zarr"])
def test_appended_frames_change_only_the_daily_jobs(name):
    def write(count):
        data = flow(np.arange(float(count)))
        data.to_netcdf(name) if name.endswith(".nc") else data.to_zarr(name, mode="w", consolidated=False)

    write(62)
    before = recipes(first := planned(name))
    assert not {"particle", "html_report"} & {rule for rule, _ in before.values()}
    for count in (63, 64, 125):
        write(count)
        after = recipes(plan := planned(name))
        assert changed(before, after) == DAILY and plan.today_ett == pytest.approx((count - 1) / 10)
        before = after
    assert len(imported(plan)) > len(imported(first))


def test_the_step_stays_where_a_faster_spin_up_is_skipped():
    def step(count):
        data = flow(np.arange(float(count)))
        data.psi[0] *= 3
        data.to_netcdf("flow.nc")
        plan = plan_from([{"source": {"files": "flow.nc", "skip": "5 days"}}])
        plan.record.remember([plan.results])
        return plan.schedule

    assert step(62) == step(63) == step(64)


@pytest.mark.parametrize("edit", ["value", "units", "earlier time"])
def test_a_file_that_grows_and_changes_is_imported_again(edit):
    flow(np.arange(62.0)).to_netcdf("flow.nc", unlimited_dims=["time"])
    before = recipes(planned())
    with netCDF4.Dataset("flow.nc", "a") as file:
        file["time"][62], file["psi"][62] = 20.5 if edit == "earlier time" else 62, file["psi"][61]
        if edit == "value":
            file["psi"][4, 9, 9] *= 1.001
        elif edit == "units":
            file["psi"].units = "cm2 s-1"
    assert "import_segment" in changed(before, recipes(planned()))


def test_a_file_that_is_cut_back_does_not_vouch_for_the_frames_that_it_had():
    def last_segment(data):
        data.to_netcdf("flow.nc")
        plan = planned()
        return Audit().stamp_for(ImportSegment(plan, len(imported(plan)) - 1)).inputs

    short, long = flow(np.arange(62.0)), flow(np.arange(125.0))
    last_segment(short)
    first = last_segment(long)
    last_segment(short)
    long.psi[70:] *= 2
    assert last_segment(long) != first


def test_today_may_be_any_day_from_the_end_of_calibration_to_the_last_frame():
    flow(np.arange(62.0)).to_netcdf("flow.nc")
    before = recipes(planned())
    assert changed(before, recipes(planned(today="2020-02-20"))) == DAILY - {IndexSource.rule}
    for today, fault in {"2020-01-20": "inside the calibration", "2020-03-05": "last frame is on 2020-03-02"}.items():
        with pytest.raises(InputError, match=f"forecast.today: .*{fault}"):
            planned(today=today)


@pytest.mark.parametrize(("hours", "outputs"), [(120, 20), (12, 40), (1, 240)])
def test_members_are_stored_often_enough_to_drift_in(hours, outputs):
    flow(np.arange(0, 100.01, hours / 24)).to_netcdf("flow.nc")
    assert latest.output_count(planned(length="20 days")) == outputs
    assert latest.output_count(plan := plan_of()) == plan.leads - 1


def test_names_become_a_pattern_only_if_it_takes_in_no_other_file(tmp_path):
    dated, numbered = ["run1_2020-12-30.nc", "run1_2020-12-31.nc"], ["a_8.nc", "a_9.nc"]
    for name in (*dated, *numbered, "a_7.nc", "mesh2.nc", "run2_2020-12-30.nc"):
        (tmp_path / name).touch()
    assert patterns_for([*dated, "mesh2.nc", *numbered]) == ["run1_*-*-*.nc", "mesh2.nc", *numbered]
    assert patterns_for(["a_*.nc", "absent1.nc", "absent2.nc"]) == ["a_*.nc", "absent1.nc", "absent2.nc"]
