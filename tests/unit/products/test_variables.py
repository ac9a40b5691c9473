"""What a variable declares decides its units, and its name decides nothing."""

from dataclasses import asdict

import numpy as np
import pytest
import xarray as xr

from saltflow.conventions.scales import Scales
from saltflow.files import warnings
from saltflow.products import product
from saltflow.products.units import Units
from saltflow.products.variables import DECLARATION, PURE, SPEED, Quantity, described, mark_smoothed, smoothed

SI = {"scales": asdict(Scales(1e6, 1e5, start_date="2001-01-01 00:00:00", calendar="standard"))}


def stored(path):
    return xr.load_dataset(path, decode_times=False, decode_timedelta=False)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_variable_gets_the_units_that_it_declares(tmp_path):
    stream = Quantity(2, -1, standard_name="ocean_barotropic_streamfunction")
    variables = {"psi": described((), 3.0, "flow", stream), "u_correlation": described((), 0.5, "correlation", PURE)}
    product.write(tmp_path / "a.nc", "test", SI, xr.Dataset(variables))
    found = stored(tmp_path / "a.nc")
    assert (float(found["psi"]), found["psi"].units) == (pytest.approx(3e7), "m2 s-1")
    assert found["psi"].standard_name == "ocean_barotropic_streamfunction"
    assert (float(found["u_correlation"]), found["u_correlation"].units) == (0.5, "1")
    assert warnings.of([tmp_path / "a.nc"]) == []


def test_a_variable_without_a_dimension_is_marked_in_si_units_only(tmp_path):
    dataset = xr.Dataset({"u_mean": described((), 3.0, "flow"), "bare": 1.0, "depth": ((), 5.0, {"units": "m"})})
    with pytest.warns(UserWarning, match="leaves u_mean, bare in the model's"):
        product.write(tmp_path / "si.nc", "test", SI, dataset)
    found = stored(tmp_path / "si.nc")
    assert (float(found["u_mean"]), found["u_mean"].units) == (3, "1")
    assert "In the model's units" in found["u_mean"].comment
    assert "comment" not in dataset["u_mean"].attrs
    product.write(tmp_path / "plain.nc", "test", {"scales": None}, dataset)
    assert [len(warnings.of([tmp_path / name])) for name in ("si.nc", "plain.nc")] == [1, 0]


@pytest.mark.filterwarnings("error::UserWarning")
def test_what_is_read_keeps_its_declarations_and_may_be_written_again(tmp_path):
    axes = product.coordinates(time_ett=[0.1, 0.3], x=[0, 0.5, 1])
    dataset = xr.Dataset({"speed": described(("time_ett", "x"), np.ones((2, 3)), "speed", SPEED)}, axes)
    product.write(tmp_path / "a.nc", "test", SI, dataset)
    with product.read(tmp_path / "a.nc") as back:
        xr.testing.assert_allclose(back, dataset)
        product.write(tmp_path / "b.nc", "test", SI, back)
    xr.testing.assert_identical(stored(tmp_path / "b.nc"), stored(tmp_path / "a.nc"))


def test_a_product_from_before_declarations_opens_with_exact_times(tmp_path):
    leads = np.round(np.arange(1, 40) / 23, 10)
    product.write(tmp_path / "new.nc", "test", SI, xr.Dataset(coords=product.coordinates(lead=leads)))
    old = stored(tmp_path / "new.nc")
    del old["lead"].attrs[DECLARATION]
    old.to_netcdf(tmp_path / "old.nc")
    with product.read(tmp_path / "old.nc") as back:
        np.testing.assert_array_equal(back["lead"], leads)


def test_only_what_is_declared_smoothed_is_marked():
    quantities = {"wind": smoothed("u", "spread"), "u_gust": SPEED, "u_unsmoothed_uncertainty": SPEED}
    dataset = xr.Dataset({name: described((), 1.0, name, quantity) for name, quantity in quantities.items()})
    marked = mark_smoothed(dataset, 8, "box", Units(SI["scales"]))
    assert [name for name in marked if "smoothing_length" in marked[name].attrs] == ["wind"]
    assert (marked["wind"].smoothing_length, marked["wind"].unsmoothed_variable) == (1.25e5, "u_unsmoothed_uncertainty")
