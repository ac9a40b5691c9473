"""Hindcasts and true forecasts through a campaign's jobs, in a window that is cut from a fine run."""

import numpy as np
import pytest
import xarray as xr

from saltflow import InputError, Method, forecast
from saltflow.campaign.stages.analysis import AnalysisSummary
from saltflow.campaign.stages.assimilation import filter_blocks
from saltflow.campaign.stages.ensemble import Particle, target
from saltflow.campaign.stages.merge import Merge
from saltflow.ensemble.boundary import rim_of
from saltflow.files import netcdf, particle, terms, truth
from support.campaign import plan_of
from support.jobs import make
from support.window_campaign import QUIET, squared_errors, whole_plan, window_plan

REGION = [0.25, 0.75, 0.25, 0.75]
NOISY = {"cells": 16, "members": 2, "noise": "correlated", "deconvolve": True}
ENSEMBLES = [
    {"name": "given", "cells": 16, **QUIET},
    {"name": "held", "cells": 16, **QUIET, "edges": "held"},
    {"name": "paper", "cells": 16, "members": 2},
    {"name": "tracked", **NOISY, "start": "exact", "amplitude": "tracked"},
    {"name": "analysed", **NOISY, "start": "analysis", "amplitude": "fit"},
]
FILTER = {"name": "twin", "cells": 16, "members": 6, "free_members": 2, "stations": 4, "block_ett": 2}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    fine = {"spin_up_ett": 40, "record_ett": 8, "segment_ett": 8, "coarse_spin_up": {"cells": 64}}
    forecasts = {"starts": 2, "start_every_ett": 1.8, "length_ett": 2, "output_every_ett": 1}
    plan = whole_plan(tmp_path_factory.mktemp("open"), 128, fine, forecasts, [{"name": "all", "cells": 32, **QUIET}])
    make(Merge(plan, "all"), stamped=False)
    return plan


@pytest.fixture(scope="module")
def plan(whole):
    hindcast = {"starts": 2, "members": 2, "length_ett": 1}
    plan = window_plan(whole, REGION, ENSEMBLES, assimilations=[FILTER], calibration={"hindcast": hindcast})
    make(*(Merge(plan, name) for name in plan.entries), AnalysisSummary(plan, "twin"), stamped=False)
    return plan


def test_a_hindcast_in_the_window_is_as_good_as_the_whole_basins_forecast(whole, plan):
    reference, given, held = (
        np.sqrt(squared_errors(*each, REGION)[:, 1:].mean(axis=0))
        for each in ((whole, "all"), (plan, "given"), (plan, "held"))
    )
    assert (given < 1.2 * reference).all()
    assert (held > 3 * given).all()


@pytest.mark.parametrize("name", [each["name"] for each in ENSEMBLES])
def test_edges_follow_the_source_or_stay(plan, name):
    path = target(plan, 16, start := plan.starts[1]).path
    rim, true = rim_of(netcdf.read_basin(path)), truth.read_snapshots(path, 1)[0]
    psi = particle.read_fields(Particle(plan, name, start, 1).path, slice(None))[0]
    expected = true[[0, 0, 0]] if name == "held" else true
    np.testing.assert_allclose(psi[:, rim], expected[:, rim], atol=1e-5 * np.abs(true).max())
    attributes, kind = netcdf.read_attributes(Merge(plan, name).path), "true forecast" if name == "held" else "hindcast"
    assert kind in attributes["open_edges"]
    assert attributes["notes"].startswith(f"{name} is a {kind}")


@pytest.mark.parametrize("name", ["given", "held"])
def test_a_particle_is_the_librarys_forecast(plan, name):
    path = target(plan, 16, start := plan.starts[0]).path
    boundary, basin = truth.read_boundary(path), netcdf.read_basin(path)
    first, method = truth.read_snapshots(path, 1)[0][0], Method("none", "exact", deconvolve=True)
    keys = {"length_ett": 2, "physics": terms.read_physics(path, {"damping": 0.01, "step_scale": 0.64}), "basin": basin}
    chosen = boundary if name == "given" else boundary.until(start)
    found = forecast(first, None, method, start_ett=start, boundary=chosen, **keys)
    stored = particle.read_fields(Particle(plan, name, start, 0).path, slice(None))[0]
    np.testing.assert_allclose(found.streamfunction[0], stored, atol=1e-5 * np.abs(stored).max())
    assert found.hindcast.tolist() == [False, name == "given", name == "given"]
    with pytest.raises(InputError, match="before the boundary's first frame"):
        forecast(first, None, method, boundary=boundary, **keys)


def test_analyses_leave_the_edges_as_the_source_has_them(plan):
    for block in filter_blocks(plan, "twin"):
        boundary, analyses = truth.read_boundary(block.edges().path), xr.load_dataset(block.path)
        for time, members in zip(analyses["time_ett"].values, analyses["filter_streamfunction"].values, strict=True):
            misses = (members - boundary.at(time)[0])[:, rim_of(boundary.basin)]
            assert np.abs(misses).max() < 1e-5 * np.abs(members).max()
    assert netcdf.read_attributes(AnalysisSummary(plan, "twin").path)["open_edges"] == "given: a hindcast"


def test_a_closed_basin_has_no_edges_to_hold():
    with pytest.raises(InputError, match="no open edges to hold"):
        plan_of({"ensembles": [{"name": "one", "cells": 8, "members": 2, "edges": "held"}]})
