import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy.ndimage import distance_transform_cdt

from saltflow.ensemble.catalogue import Entry
from saltflow.geometry.basin import Basin
from saltflow.products import baselines, parts
from saltflow.products.bootstrap import Bootstrap
from saltflow.products.flow import coast_notes
from saltflow.products.units import Units
from saltflow.report.figures.maps import show_map

ENTRY = Entry("mine", "mine", 8, 4, 0.9, "correlated", "exact", True, 1.0, "unresolved")
SCALES = {"length_m": 1e6, "time_s": 1e5, "height_m": 1e6, "longitudes": (-6, 6), "latitudes": (30, 40)}


@pytest.mark.parametrize("starts", [1, 2, 8])
@pytest.mark.parametrize(
    ("size", "opening"),
    [(0.5, "beats"), (0.99, "does not clearly beat"), (1.01, "does not beat"), (2, "does not beat")],
)
def test_the_verdict_allows_for_sampling_error(starts, size, opening):
    own, damped = np.random.default_rng(1).gamma(8, size=(2, starts, 8, 2))
    own *= size**2 * damped.sum(axis=(0, 1)) / own.sum(axis=(0, 1))
    value, interval = baselines.error_ratio(own, damped, Bootstrap(200, 0))
    name = "velocity_unsmoothed_damped_ratio"
    scores = xr.Dataset(
        {name: ("lead", value), f"{name}_interval": (("percentile", "lead"), interval)},
        {"lead": [0, 2], "start": range(starts)},
    )
    wins, text = baselines.verdict(ENTRY, scores, 1, Units(None))
    assert wins == (opening == "beats")
    assert text.startswith(f"The model {opening} a statistical forecast")
    assert f"is {size:.2f} times" in text
    assert ("other dates may differ" in text) == (starts < 5)


def test_the_coastal_zone_reaches_through_a_channels_seam():
    wet = np.ones((16, 32), bool)
    wet[7:9, :3] = False
    basin = Basin(32, 0.5, periodic=True, wet=wet)
    distance = distance_transform_cdt(np.tile(basin.coast[:, :-1] < 0, 3))[:, 32:65]
    np.testing.assert_array_equal(parts.zones(basin)["coastal"], np.isin(distance, (1, 2)))
    np.testing.assert_array_equal(parts.zones(basin)["offshore"], distance > 2)


def test_changes_of_the_coast_are_named_in_degrees():
    wet = np.ones((32, 32), bool)
    wet[15:17, 7:9] = wet[1:12, 20:28] = False  # a speck, and an island one cell off the southern wall
    wet[6, 24] = True
    fine, coarse = coast_notes(Basin(32, wet=wet), 8, Units(SCALES))
    assert "2 islands. It leaves out 1 lake " in fine
    assert "1 strait closed" in coarse
    assert "1 island vanished (at 3°W, 35°N)" in coarse


def test_maps_are_marked_in_degrees():
    panel = Figure().subplots()
    show_map(panel, Basin(8), np.zeros((9, 9)), Units(SCALES))
    marks = {label.get_text(): label.get_position()[0] for label in panel.get_xticklabels()}
    assert marks["3°W"] == pytest.approx(250)
    assert "35°N" in [label.get_text() for label in panel.get_yticklabels()]
