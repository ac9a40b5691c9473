"""Open edges in the library, in a layered sea with a headland and an island that the coarse grid moves."""

import numpy as np
import pandas as pd
import pytest

from saltflow import Basin, Boundary, InputError, Layers, Method, Physics, assimilate, coarse_grain, forecast
from saltflow.calibration import budget
from saltflow.ensemble.boundary import rim_of
from saltflow.geometry.grid import to_corners

WET = np.ones((32, 32), bool)
WET[:9, 11:19] = WET[17:24, 13:22] = False
FINE = Basin(32, wet=WET, layers=Layers((1, 3), (0, 60, 0)), open_edges=["west", "east", "north"])
OPEN = Basin(32, open_edges=["south", "north", "west", "east"])
TIMES, STILL = 0.1 * np.arange(12), Physics(0.0, "0")


def record(basin):
    x, y = basin.vertices
    waves = np.array([2e-3 * np.sin(5 * x + 3 * y - 4 * time) - 0.02 * y for time in TIMES])
    psi = waves[:, None] * np.array([1, 0.4])[:, None, None] if basin.layers else waves
    return basin.waves.on_vertices(basin.waves.of(psi))


def test_edges_meet_frames_between_outputs_and_are_held_after_the_last():
    frames, basin = record(OPEN), OPEN.coarser(8)
    boundary, truths = Boundary.of(frames, 3 + TIMES, 8, basin=OPEN), OPEN.coarse_grain(frames, 8)
    keys = {"method": Method("none", "exact", True), "length_ett": 0.8, "start_ett": 3, "basin": basin}
    keys |= {"boundary": boundary.until(3.6), "physics": Physics(0.0, "0", step_scale=0.5)}
    often, once = (forecast(truths[0], every_ett=every, **keys).streamfunction[0] for every in (0.1, 0.8))
    rim = rim_of(basin)
    np.testing.assert_allclose(often[:, rim], frames[np.minimum(np.arange(9), 6), ::4, ::4][:, rim], atol=1e-12)
    np.testing.assert_allclose(once[-1], often[-1], atol=1e-12)


@pytest.mark.parametrize(("fine", "method"), [(FINE, "letkf"), (OPEN, "letkf"), (FINE, "particle")])
def test_a_filter_corrects_the_inside_and_leaves_the_edges_given_and_then_held(fine, method):
    frames, basin = record(fine), fine.coarser(16)
    history = np.array([coarse_grain(frame, 16, basin=fine) for frame in frames])
    boundary = Boundary.of(frames[:5], TIMES[:5], 16, basin=fine)
    places = [(x, y) for x in (0.1, 0.25, 0.75, 0.9) for y in (0.2, 0.5, 0.85)]
    rows = pd.DataFrame(
        [{"time": t, "x": x, "y": y, "u": 0.03, "layer": 0} for t in (0.2, 0.4, 0.8) for x, y in places]
    )
    keys = {"noise": "none", "physics": STILL, "basin": basin, "error_std": 0.003, "every_ett": 0.1, "window_ett": 0}
    with pytest.raises(InputError, match="needs a boundary"):
        assimilate(rows, None, history, method, 6, **keys)
    found = assimilate(rows, None, history, method, 6, boundary=boundary, **keys)
    assert found.hindcast.tolist() == [True, True, False]
    misses = (found.streamfunction - history[[2, 4, 4], None])[..., rim_of(basin) & (basin.coast < 0)]
    assert np.abs(misses).max() < 1e-12
    before, after = (np.square(found.observations[name] - 0.03).mean() for name in ("forecast", "analysis"))
    assert after < before


def test_a_moved_coast_makes_no_false_current_in_an_open_basin():
    psi, coarse = record(FINE)[0], FINE.coarser(16)
    unsmoothed, mended, plain = (
        FINE.coarse_grain(psi, 16, None),
        coarse_grain(psi, 16, basin=FINE),
        FINE.coarse_grain(psi, 16),
    )
    errors = [coarse.kinetic_energy(coarse.deconvolve(truth) - unsmoothed) for truth in (mended, plain)]
    assert errors[0] < errors[1] / 4
    np.testing.assert_allclose(mended[:, coarse.coast == -2], psi[:, ::2, ::2][:, coarse.coast == -2], atol=1e-14)
    coarse.checked("truth", mended)


def test_the_forcing_that_keeps_an_open_sea_steady_makes_up_for_its_islands_drag():
    basin = FINE.plan
    psi = record(basin)[0]
    fit = budget.fit(lambda _: [(psi, psi, 1.0)] * 2, basin, Physics(damping=0.3), {"forcing", "stress"})
    supplied = to_corners(fit.physics.forcing).mean(axis=(-2, -1))[17:24, 13:22].sum() / 32**2
    assert supplied == pytest.approx(0.3 * basin.circulation(basin.state_of(psi))[-1])
