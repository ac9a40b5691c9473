"""Cases in SI units, land in the config, and their fine runs."""

import re

import numpy as np
import pytest
import xarray as xr
import yaml

from saltflow import Basin, Layers
from saltflow.campaign.checks.constraints import warnings
from saltflow.campaign.checks.validation import plan_from
from saltflow.campaign.config import overlays
from saltflow.campaign.stages.fine import FineSegment, FineStart, spin_up
from saltflow.campaign.stages.registry import all_jobs
from saltflow.errors import InputError
from saltflow.files import fine, netcdf
from saltflow.geometry.grid import to_corners
from saltflow.model import starting
from saltflow.sources import case_fields
from support.campaign import ROOT, blocks, plan_of
from support.jobs import make
from support.seas import sea_plan

DAY = 86400
CHANNEL = yaml.safe_load(blocks("oceans.md", "yaml")[0])


def channel(*layers, **physics):
    return plan_from([CHANNEL, {"physics": physics}, *layers])


def test_si_keys_give_the_textbook_numbers():
    plan = channel(deformation_radius=None, reduced_gravity=0.02, latitude=-45)
    radius = (0.02 * 1000 * 3000 / 4000) ** 0.5 / 1.03126e-4
    assert plan.basin.layers.radii[1] * 1920e3 == pytest.approx(radius, rel=1e-5)
    assert plan.scales["coriolis"] == pytest.approx(-1.03126e-4, rel=1e-5)
    assert plan.beta / 1920e3 / plan.scales["time_s"] == pytest.approx(1.6187e-11, rel=1e-4)
    assert np.multiply(plan.basin.layers.flow, 1920e3 / plan.scales["time_s"]) == pytest.approx([0.08, 0])
    for depths in ([500], [1000, 3000], [300, 700, 3000]):
        radii = channel(depths=depths).basin.layers.radii
        assert radii[np.isfinite(radii)][0] * 1920e3 == pytest.approx(25e3)


@pytest.mark.parametrize("seed", range(12))
def test_default_times_fit_the_flow_and_whatever_was_given(seed):
    choose = np.random.default_rng(seed).choice
    output, cells = float(choose([0.25, 1, 3, 7])), int(choose([64, 96, 256]))
    forecast = {"output_every": f"{output} days", "length": f"{5 * output} days", "starts": int(choose([1, 10]))}
    times = choose([{}, {"spin_up": "365 days"}, {"record": f"{210 * output} days"}])
    plan = channel({"forecast": forecast, "fine": {"cells": cells, **times}}, flow=float(choose([0.03, 0.08, 0.5])))
    assert plan.config.physics.speed * plan.schedule.dt * plan.time_unit <= 0.25001 * 1920e3 / cells
    assert plan.config.forecast.length_ett * plan.clock.ett_seconds == pytest.approx(5 * output * DAY)
    assert len(plan.starts) == forecast["starts"]
    assert plan_from([plan.config.model_dump()]).config == plan.config  # as cluster jobs read it


def test_a_copy_of_the_defaults_takes_a_case_as_an_overlay_does():
    copy = overlays.merge(overlays.read_file(ROOT / "config" / "config.yaml"), [CHANNEL])
    assert "length_ett" not in copy["forecast"]  # which the case gives in days
    ignored = {"typed_in_ett"}
    assert plan_from([copy]).config.model_dump(exclude=ignored) == channel().config.model_dump(exclude=ignored)


@pytest.mark.parametrize(
    ("physics", "message"),
    [
        ({"latitude": 2}, "physics.latitude: .*equator"),
        ({"latitude": 6, "length": "1920 km"}, "physics.length: the basin reaches the equator"),
        ({"length": "1000 km"}, "the nearest length is 997.5 km"),
        ({"periodic": False}, "physics.flow: would run into the eastern wall"),
        ({"land": "hypot(x - 0.5, y - 0.25) < 0.1"}, "physics.flow: would run into the land"),
        ({"damping": [1e-7] * 3}, "physics.damping: has 3 values"),
        ({"damping": 0.01}, "physics.damping: .*per second"),
        ({"deformation_radius": None}, "layers need"),
        ({"width": None}, "needs physics.width"),
        ({"flow": 0}, "nothing moves the water"),
        ({"drag": 1e-7}, "did you mean physics.damping"),
        ({"land": "x - 0.5"}, "not a condition"),
        ({"land": "x > 500e3"}, "leaves no land.*basin widths"),
        ({"land": "y > 0.015"}, r"ensembles\[0\].cells: at 64 cells the land leaves no open water"),
        ({"land": "sin(100*pi*x) > 0.5 and sin(100*pi*y) > 0.5"}, r"has \d+ islands; the limit is 500"),
        ({"land": {"file": "absent.nc"}}, "there is no file"),
    ],
)
def test_refusals_name_the_cause(physics, message):
    with pytest.raises(InputError, match=message):
        channel(**physics)


def test_warnings():
    assert not warnings(channel())
    assert "use 154 cells or more" in warnings(channel({"fine": {"cells": 64}}))[0]
    wind = {"wind_stress": {"x": "-0.1*cos(2*pi*y)"}}
    assert "net curl" in warnings(channel(**wind))[0]
    assert not warnings(channel(**wind, damping=[1e-8, 4e-7]))
    assert not warnings(channel(wind_stress={"x": "-0.1*cos(4*pi*y)"}))


@pytest.mark.parametrize(
    ("name", "on_land", "at_sea", "attributes", "where"),
    [
        ("tmask", 0, 1, {}, None),
        ("m", 1, 0, {"standard_name": "land_binary_mask"}, None),
        ("m", 2, 1, {"flag_values": [1, 2], "flag_meanings": "water land"}, None),
        ("land", 1, np.nan, {}, None),
        ("depth", np.nan, 4000, {}, None),
        ("depth", 0, -4000, {}, None),
        ("m", 5, 7, {}, "< 6"),
    ],
)
def test_a_map_on_any_grid_is_read_by_what_it_declares(tmp_path, name, on_land, at_sea, attributes, where):
    lon, lat = 350 + 20 * (np.arange(90) + 0.5) / 90, 5 - 10 * (np.arange(52) + 0.5) / 52
    values = np.where((lon[:, None] < 355) & (lat > 2.5), on_land, at_sea)
    axes = {"lon": ("lon", lon % 360, {"units": "degrees_east"}), "lat": ("lat", lat, {"units": "degrees_north"})}
    xr.Dataset({name: (("lon", "lat"), values, attributes)}, axes).to_netcdf(tmp_path / "map.nc")
    spec = {"file": tmp_path / "map.nc", "variable": None, "x": None, "y": None, "where": where}
    wet, _, doubts = case_fields.wet_cells(spec, 16, 0.5, False)
    expected = np.ones((8, 16), bool)
    expected[6:, :4] = False
    assert (wet == expected).all() and not doubts
    if where:
        with pytest.raises(InputError, match=re.escape("set physics.land.where")):
            case_fields.wet_cells(spec | {"where": None}, 16, 0.5, False)


def test_the_start_holds_the_winds_curl_and_counts_the_lakes(tmp_path):
    plan = sea_plan({"results": str(tmp_path), "physics": {"land": "0.04 < hypot(x - 0.5, y - 0.25) < 0.12"}})
    make(FineStart(plan), stamped=False)
    seconds, y = plan.scales["time_s"], plan.basin.axes["y"]
    curl = -0.02 * 2 * np.pi / 640e3 * np.cos(2 * np.pi * y) / (1025 * 500)
    forcing = fine.read_variable(plan.fine_start, "forcing")
    np.testing.assert_allclose(forcing[:, 3] / seconds**2, curl, atol=0.01 * abs(curl).max())
    assert fine.read_variable(plan.fine_start, "stress") * 640e3 / seconds**2 == pytest.approx(0.005 / (1025 * 500))
    assert "left out: 1." in netcdf.read_attributes(plan.fine_start)["notes"]


def test_a_disturbance_has_its_speed_and_its_seed():
    basin = Basin(128, 0.5, True, layers=Layers((1, 3), (0, 400, 0)))
    one, same, other = (starting.disturbance(basin, 0.01, 1 / 8, seed) for seed in (1, 1, 2))
    assert (one == same).all() and (one != other).any()
    psi = basin.solve(to_corners(one))
    assert (2 * basin.kinetic_energy(psi) / basin.height) ** 0.5 == pytest.approx(0.01, rel=0.5)


def test_a_refined_state_keeps_the_flow_and_the_transport_between_coasts():
    x, y = np.meshgrid((np.arange(64) + 0.5) / 64, (np.arange(32) + 0.5) / 64)
    new = Basin(64, 0.5, True, np.hypot(x - 0.5, y - 0.25) > 0.07, Layers((1, 3), (0, 100, 0)))
    old = new.coarser(32)
    x, y = old.vertices
    state = to_corners(np.stack([np.sin(2 * np.pi * x) + np.cos(2 * np.pi * y), 0.3 * np.cos(2 * np.pi * y)]))
    before, after = old.solve(state), new.solve(starting.regridded(state, old, new))
    assert abs(after[:, ::2, ::2] - before).max() < 0.05 * np.ptp(before)
    assert new.kinetic_energy(after) == pytest.approx(old.kinetic_energy(before), rel=0.1)
    assert np.diff(after[:, [0, -1], 0]) == pytest.approx(np.diff(before[:, [0, -1], 0]))


def _final_state(folder, **keys):
    plan = sea_plan({"results": str(folder), "fine": {"coarse_spin_up": {"cells": 16}, **keys}})
    make(last := FineSegment(plan, plan.schedule.step_at(1.6) // plan.segment_steps - 1), stamped=False)
    assert [netcdf.read_basin(job.path).cells for job in spin_up(plan)] == [16, 32]
    return fine.read_variable(last.path, "vorticity")


def test_the_fine_run_does_not_depend_on_its_segments(tmp_path):
    whole, halves = (_final_state(tmp_path / str(days), segment=f"{days} days") for days in (16, 8))
    np.testing.assert_allclose(halves, whole, rtol=0, atol=1e-12 * abs(whole).max())


@pytest.mark.parametrize("names", ["channel", "islands", "sequels", "channel sequels"])
def test_the_shipped_oceans_are_planned_without_warnings(names):
    plan = plan_of(configs=[ROOT / "config" / f"{name}.yaml" for name in names.split()])
    assert not warnings(plan)
    assert all(job.cost().core_seconds > 0 for job in all_jobs(plan))
    legs = [job.steps() for job in spin_up(plan)]
    assert [last for _, last in legs] == [*(first for first, _ in legs[1:]), 0]
