import pytest

from saltflow import InputError
from saltflow.campaign.state.ownership import Ownership, defining_values, replaced
from support.campaign import ONE_ENSEMBLE, plan_of


@pytest.fixture
def claimed(tmp_path):
    """Results that first.yaml made; returns a function that claims them again."""

    def again(overlay, origin="second.yaml", published=("products/old.nc",)):
        plan = plan_of({"results": str(tmp_path / "out")}, ONE_ENSEMBLE, overlay)
        return Ownership(plan, [origin]).claim([plan.results / name for name in published])

    again({}, "first.yaml")
    for name in ("fine/start.nc", "products/old.nc"):
        (tmp_path / "out" / name).parent.mkdir(exist_ok=True)
        (tmp_path / "out" / name).write_text("kept")
    return again


@pytest.mark.parametrize(
    ("overlay", "change"),
    [
        ({"seed": 2}, "seed: 1 -> 2"),
        ({"physics": {"damping": 0.02}}, "physics.damping"),
        ({"ensembles": [{"name": "other", "cells": 8, "members": 4}]}, "ensembles.n8_v90: dropped"),
    ],
)
def test_another_config_must_ask_to_replace(claimed, overlay, change):
    with pytest.raises(InputError, match=f"made with first.yaml.*{change}"):
        claimed(overlay)
    assert change in claimed(overlay | {"overwrite": True})[0]


def test_the_same_config_is_told_what_it_replaces(claimed):
    assert "seed: 1 -> 2" in claimed({"seed": 2}, "first.yaml")[0]


def test_another_config_may_add(claimed):
    more = [{"name": "n8_v90", "cells": 8, "members": 9}, {"name": "new", "cells": 16, "members": 2}]
    assert claimed({"ensembles": more, "fine": {"record_ett": 6.4, "threads": 2}}) == []


def test_a_shared_fine_run_is_guarded(claimed, tmp_path):
    sharing = {"results": str(tmp_path / "other"), "fine": {"folder": str(tmp_path / "out" / "fine")}, "seed": 5}
    assert claimed(sharing) == []
    with pytest.raises(InputError, match="fine holds results made with first"):
        claimed(sharing | {"physics": {"damping": 0.5}})


def test_products_that_are_no_longer_made_are_set_aside(claimed, tmp_path):
    (tmp_path / "out/products/mine.nc").write_text("the user's")
    claimed({}, "first.yaml", published=())
    assert (tmp_path / "out/superseded/products/old.nc").read_text() == "kept"
    assert [path.name for path in (tmp_path / "out/products").iterdir()] == ["mine.nc"]


@pytest.mark.parametrize(
    ("key", "overlay", "change"),
    [
        ("physics.beta", {"physics": {"beta": 2}}, "0.0 -> 2.0"),
        ("forecast.precision", {"forecast": {"precision": "single"}}, '"double" -> "single"'),
        (
            "ensembles.n8_v90.modes",
            {"ensembles": [{"name": "n8_v90", "cells": 8, "members": 9, "modes": "residual"}]},
            '"unresolved" -> "residual"',
        ),
    ],
)
def test_a_key_that_an_earlier_release_lacked_had_its_default(key, overlay, change):
    now = defining_values(plan_of(ONE_ENSEMBLE))
    earlier = {name: value for name, value in now.items() if name != key}
    assert replaced(earlier, now) == {}
    assert replaced(earlier, defining_values(plan_of(ONE_ENSEMBLE, overlay))) == {key: f"{key}: {change}"}
