"""`fit_flow`, on files from a run whose physics is known."""

import numpy as np
import pytest

import saltflow
from support.seas import write_layered_source


@pytest.fixture(scope="module")
def flow(tmp_path_factory):
    write_layered_source(path := tmp_path_factory.mktemp("flow") / "flow.nc", days=30)
    return saltflow.open_flow(path, layers="own")


def test_the_basin_the_physics_and_the_frames_are_the_runs_own(flow):
    later = flow.sel(time=slice("2020-01-04", None))
    fitted, time_unit = saltflow.fit_flow(later), 4 * 86400
    assert (fitted.basin.wet.sum(), fitted.basin.layer_count) == (24 * 32 - 32, 2)
    assert fitted.scales.start_date.startswith("2020-01-04")
    assert "27 pairs" in fitted.notes[0]
    assert fitted.physics.beta * fitted.scales.unit(-1, -1) == pytest.approx(3 / 6.4e5 / time_unit, rel=0.05)
    assert fitted.physics.damping[-1] * fitted.scales.unit(0, -1) == pytest.approx(0.05 / time_unit, rel=0.2)
    slope = np.diff(fitted.streamfunction(2)[:, 5]) * fitted.scales.unit(2, -1)
    np.testing.assert_allclose(slope, np.diff(later[2, :, 5]), atol=1e-6)


def test_a_coarse_fit_forecasts_later_frames(flow):
    fitted = saltflow.fit_flow(flow, cells=16)
    days = 2.5 * fitted.scales.time_s / 86400
    method, lengths = saltflow.Method("none", "exact", True), dict.fromkeys(["length_ett", "every_ett"], 10 / days)
    start, end = fitted.streamfunction(-11), fitted.streamfunction(-1)
    run = saltflow.forecast(start, None, method, basin=fitted.basin, physics=fitted.physics, **lengths)
    assert fitted.basin.energy(run.streamfunction[0, 1] - end) < 0.1 * fitted.basin.energy(start - end)


def test_a_flow_that_was_changed_is_refused(flow):
    for changed in (flow[0], flow[:2], flow[..., 1:], 2 * flow, flow.values):
        with pytest.raises(saltflow.InputError, match="as open_flow gave them"):
            saltflow.fit_flow(changed)
