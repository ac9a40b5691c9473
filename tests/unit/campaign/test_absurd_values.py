import numpy as np
import pytest
import xarray as xr

from saltflow import InputError
from saltflow.campaign.stages.gallery import headline
from support.campaign import plan_of
from support.ocean_files import DAY, answer


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    days, path = np.arange(60.0), tmp_path_factory.mktemp("absurd") / "flow.nc"
    axes = {axis: (axis, np.linspace(0, 640, 33), {"units": "km"}) for axis in "xy"}
    psi = ("time", "y", "x"), answer(DAY * days, 32, 32), {"units": "m2 s-1"}
    xr.Dataset({"psi": psi}, axes | {"time": ("time", days, {"units": "days since 2020-01-01"})}).to_netcdf(path)
    return str(path)


@pytest.mark.parametrize(
    ("section", "key", "value"),
    [
        *(("source", "ett_seconds", value) for value in (5e-324, 1e-9, 1e12, float("inf"))),
        *(("source", "radius", value) for value in (1e-9, 25, float("nan"))),
        ("fine", "step_scale", 2e-6),
        ("fine", "step_scale", 1e6),
        ("fine", "snapshot_every_ett", 2e-6),
        ("forecast", "length", "1 s"),
    ],
)
def test_the_refusal_names_the_key_that_the_user_set(files, section, key, value):
    with pytest.raises(InputError, match=rf"{section}\.{key}:"):
        plan_of({"source": {"files": files}}, {section: {key: value}}, configs=())


def test_a_forecast_with_very_sparse_outputs_has_a_headline(files):
    assert headline(plan_of({"source": {"files": files, "ett_seconds": 1000}}, configs=()))[1] == 1
