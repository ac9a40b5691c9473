import numpy as np
import pytest
import scoringrules
import xarray as xr

from saltflow.calibration.unsmoothing import Unsmoother
from saltflow.geometry.basin import Basin
from saltflow.observations.records import Fate, Observations
from saltflow.products import analyses, analysis_notes, baselines, flow
from saltflow.products.units import Units


def warned(rejected=(), has_truth=False, **changes):
    """Of a filter that is sound but for `changes`."""
    series = {"lost": [0, 0], "velocity_analysis_error": [1.0, 1.0], "effective_size": [9.0, 9.0]}
    rows = {"observed": 1, "forecast": 0, "forecast_spread": 0.7, "forecast_expected": 1, "error_std": 0.5}
    rows |= {"unsmoothed_mean": 0, "unsmoothed_uncertainty": 1}
    variables = {name: ("time_ett", changes.get(name, values)) for name, values in series.items()}
    for name, value in rows.items():
        variables[f"velocity_row_{name}"] = "row", np.full(60, float(changes.get(name, value)))
    variables |= {"row_fate": ("row", np.arange(60) % 2), "row_time_ett": ("row", np.full(60, 9.0))}
    summary = xr.Dataset(variables, {"time_ett": [1.0, 9.0]})
    return analysis_notes.warnings(summary, "f", "letkf", np.array(rejected), Units(None), has_truth=has_truth)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"lost": [0, 1]}, "lost the flow"),
        ({"forecast_spread": 0.01, "forecast_expected": 0.5}, "has collapsed"),
        ({"effective_size": [1.2, 1.2]}, "onto 1.2 members"),
        ({"unsmoothed_uncertainty": 0.1}, "too sure of itself"),
        ({"rejected": [Fate.OUTSIDE_THE_BASIN] * 20}, "20 of 80"),
        ({"has_truth": True, "velocity_analysis_error": [1, np.nan]}, "at 1 of its 2 times, the first being 9 ett"),
    ],
)
def test_each_fault_gives_its_warning_alone(changes, words):
    assert [words in line for line in warned(**changes)] == [True]


def test_what_is_sound_gives_none():
    assert warned([Fate.MISSING_VALUE, *[Fate.OTHER_VARIABLE] * 99], has_truth=True) == []
    assert flow.source_warnings(0.9, 0.01) == []
    assert len(flow.source_warnings(0.2, 0.5)) == 2


def test_the_crps_is_scoringrules():
    error, deviation = np.array([-2.0, 0.0, 0.3]), np.array([0.5, 1.0, 2.0])
    expected = scoringrules.crps_normal(0.0, error, deviation, backend="numpy")
    np.testing.assert_allclose(baselines.gaussian_crps(error, deviation), expected)
    np.testing.assert_allclose(baselines.gaussian_crps(error, 0 * deviation), abs(error))


def test_rows_between_analyses_are_read_as_xarray_reads_them():
    random, basin, times = np.random.default_rng(0), Basin(8, 0.75), np.array([1.0, 2.0, 4.0])
    fields = xr.DataArray(random.normal(size=(3, 3, *basin.shape)), {"variable": range(3), "time": times, **basin.axes})
    at = {"time": [*times, *random.uniform(0.5, 4, 27)], "x": random.random(30), "y": 0.75 * random.random(30)}
    at = {name: xr.DataArray(values, dims="row") for name, values in at.items()}
    variable, ones = random.integers(3, size=30), np.ones(30)
    seen = Observations(*(values.values for values in at.values()), variable, ones, ones, Fate.WITHHELD * ones)
    read = analyses.read_withheld(fields.values, times, seen, Unsmoother(basin, "box", 0.75, 0))
    np.testing.assert_allclose(read, fields.interp(at).transpose("variable", "row").values[variable, range(30)])
