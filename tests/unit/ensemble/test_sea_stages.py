"""The jobs from the fine run to the merged ensembles, in a layered channel with an island, in SI units."""

import numpy as np
import pytest
import xarray as xr

from saltflow import Method, coarse_grain, forecast
from saltflow.campaign.stages.calibration import CalibrateModes, Truth
from saltflow.campaign.stages.ensemble import Particle, target
from saltflow.campaign.stages.merge import Merge
from saltflow.campaign.stages.record import segments
from saltflow.files import fine, modes, netcdf, particle, terms, truth
from support.campaign import plan_of
from support.jobs import make

BETTER = {"cells": 16, "members": 2, "start": "exact", "noise": "correlated", "deconvolve": True}
CASE = {
    "physics": {
        "width": "640 km",
        "length": "320 km",
        "periodic": True,
        "depths": [500, 1500],
        "deformation_radius": "40 km",
        "latitude": 40,
        "wind_stress": {"x": "0.1 + 0.1*sin(2*pi*y)"},
        "damping": [1e-7, 4e-7],
        "land": "abs(x - 0.5) < 0.125 and abs(y - 0.25) < 0.0625",
    },
    "fine": {"cells": 32, "threads": 1, "spin_up": "20 days", "record": "24 days", "snapshot_every": "2 days"},
    "calibration": {"until": "16 days", "hindcast": {"starts": 2, "members": 2, "length": "4 days"}},
    "forecast": {"starts": 1, "length": "4 days", "output_every": "2 days"},
    "ensembles": [
        {"name": "paper", "cells": 16, "members": 2},
        {"name": "fitted", **BETTER, "amplitude": "fit", "modes": "residual"},
        {"name": "tracked", **BETTER, "amplitude": "tracked"},
    ],
}


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    plan = plan_of(CASE, {"results": str(tmp_path_factory.mktemp("sea"))}, configs=())
    make(*(Merge(plan, name) for name in plan.entries), stamped=False)
    return plan


def test_a_particle_is_the_librarys_forecast(plan):
    history, start = Truth(plan, 16, plan.calibration_span).path, plan.starts[0]
    physics, forecasts = (
        terms.read_physics(history, plan.physics_settings | {"step_scale": plan.config.forecast.step_scale}),
        plan.config.forecast,
    )
    assert physics.stress > 0
    assert physics.damping == pytest.approx([1e-7 * plan.time_unit, 4e-7 * plan.time_unit])
    members = forecast(
        truth.read_snapshots(target(plan, 16, start).path, forecasts.output_every_ett)[0][0],
        modes.read(CalibrateModes(plan, 16).path, plan.ensembles["paper"].variance),
        Method(deformation_ett=forecasts.deformation_ett),
        length_ett=forecasts.length_ett,
        every_ett=forecasts.output_every_ett,
        history=truth.History(history),
        physics=physics,
        seed=plan.config.seed,
        start_ett=start,
        basin=netcdf.read_basin(history),
    )
    stored = particle.read_fields(Particle(plan, "paper", start, 0).path, slice(None))[0]
    np.testing.assert_allclose(stored, members.streamfunction[0], atol=1e-5 * np.abs(stored).max())


@pytest.mark.parametrize("name", ["fitted", "tracked"])
def test_a_product_follows_the_record_in_the_users_units(plan, name):
    merged = xr.load_dataset(Merge(plan, name).path, decode_timedelta=False).isel(start=0)
    assert merged["lead"].values / 86400 == pytest.approx([0, 2, 4])
    assert merged["layer_depth"].values.tolist() == [250, 1250]
    assert merged["u_mean"].sel(x=320e3, y=160e3, method="nearest").isnull().all()
    frame = fine.Record(job.path for job in segments(plan)).frame(plan.schedule.step_at(plan.starts[0]))
    first = plan.basin.coarser(16).masked(coarse_grain(frame, 16, basin=plan.basin)) * 640e3**2 / plan.time_unit
    mean, true = merged["streamfunction_mean"], merged["streamfunction_truth"]
    np.testing.assert_allclose(mean[0], first, atol=1e-5 * np.nanmax(np.abs(first)))
    assert float(abs(mean[-1] - true[-1]).mean() / abs(true[0] - true[-1]).mean()) < 1  # it beats persistence
