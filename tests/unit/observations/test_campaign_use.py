"""What a campaign and `saltflow inspect` make of observations."""

import argparse

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from PIL import Image

from saltflow.campaign.checks.models import warnings
from saltflow.campaign.command_line import inspection
from saltflow.campaign.stages import observing
from saltflow.conventions.scales import Scales
from saltflow.errors import InputError
from saltflow.files import rejected
from saltflow.observations import description, screening
from saltflow.observations.opening import open_observations
from saltflow.observations.reading import read
from saltflow.observations.records import Fate
from support.campaign import plan_of

SCALES = Scales(2e6, 86400.0, longitudes=(-40, -20), latitudes=(30, 50), start_date="2020-01-01 00:00:00")
MIXED = """time,lon,lat,depth,variable,value (cm/s),qc,station
2020-01-02 06:00,-31,41,10,u,10,1,A
2020-01-02 06:00,-31,41,20,u,20,1,A
2020-01-02 06:00,-31,41,30,u,-62.0,4,A
2020-01-02 06:00,-31,41,900,u,5,1,A
2020-01-02 06:00,-31,41,,=TEMP(),18,1,@B
2020-01-02 06:00,-31,41,,ssh,18,1,A
"""


def moorings(count=40, time=4.0, seed=1):
    x, y = np.random.default_rng(seed).uniform(0.1, 0.9, (2, count))
    names = [f"M{seed}.{k}" for k in range(count)]
    return pd.DataFrame({"time": time, "x": x, "y": y, "u": 0.01, "error_std": 0.002, "station": names})


def withheld(table, share):
    given = read([table], 1.0, withhold=share)
    return set(given.stations[given.observations.fate == Fate.WITHHELD])


@pytest.mark.parametrize("seed", range(4))
def test_the_share_withheld_is_exact_and_later_rows_change_no_lot(seed):
    first = moorings(seed=seed)
    drifted = first.assign(time=5.0, x=first["x"] + 0.01)
    before, after = withheld(first, 0.1), withheld(pd.concat([moorings(20, 5.0, 9), drifted, first]), 0.1)
    assert (len(before), len(after)) == (4, 6)
    assert after & set(first["station"]) == before
    assert len(withheld(first.assign(time=4 + np.arange(40) / 1e3), 0.1)) == 4


def test_levels_are_averaged_and_rejections_are_listed_as_written(tmp_path):
    (tmp_path / "o.csv").write_text(
        MIXED.replace("value (cm/s)", "value").replace(",10,1", ",0.1,1").replace(",20,1", ",0.2,1")
    )
    given = read([tmp_path / "o.csv"], 1.0, scales=SCALES, error_std=0.01, depth=(0, 50))
    np.testing.assert_allclose(given.observations.value[given.observations.usable()] * SCALES.unit(1, -1), [0.15])
    rejected.write(tmp_path / "r.csv", given)
    listed = pd.read_csv(tmp_path / "r.csv", dtype=str)
    assert listed.iloc[0, :9].tolist() == [
        *("o.csv, line 4", "A", "quality flag", "qc is 4 (bad)"),
        *("u", "2020-01-02 06:00", "-31", "41", "-62.0"),
    ]
    assert listed.iloc[1, 1:5].tolist() == ["'@B", "other variable", "'=TEMP()", "'=TEMP()"]
    assert listed["detail"][2].startswith("height")
    assert list(rejected.read_fates(tmp_path / "r.csv")) == [Fate.QUALITY_FLAG, *[Fate.OTHER_VARIABLE] * 2]

    again = read([open_observations(tmp_path / "o.csv", (0, 50), 0.01)], 1.0, scales=SCALES).observations
    np.testing.assert_array_equal(again.fate, given.observations.fate)
    assert again[again.usable()].digest() == given.observations[given.observations.usable()].digest()


def test_slips_in_positions_are_named():
    def warning(table, scales):
        given = read([table], 1.0, scales=scales)
        return screening.misplacement(given.observations, given.stations, 1.0, 32, scales)

    table, metres = moorings(), Scales(2e6, 86400.0)
    assert warning(table.assign(x=2e6 * table["x"], y=2e6 * table["y"]), metres) is None
    in_km = warning(table.assign(x=2e3 * table["x"], y=2e3 * table["y"]), metres)
    assert "all 40 stations lie within one cell of the 32-cell grid: kilometres" in in_km
    with pytest.raises(InputError, match="longitudes west may lack their minus sign"):
        warning(table.assign(x=20 + 20 * table["x"], y=30 + 20 * table["y"]), SCALES)


def test_a_plan_takes_depth_and_flags_and_warns(tmp_path):
    table = moorings().assign(depth=10, qc=3)
    pd.concat([table, table.assign(depth=900)]).assign(x=lambda t: 4 * t["x"]).to_csv(tmp_path / "o.csv", index=False)
    entry = {"name": "f", "cells": 16, "observations": str(tmp_path / "o.csv"), "flags": "suspect"}
    with pytest.raises(InputError, match="lie at 10, 900 m"):
        plan_of({"assimilations": [entry]})
    plan = plan_of({"assimilations": [entry | {"depth": [0, 20]}]})
    inside = int((table["x"] <= 0.25).sum())
    assert [block.count for block in observing.blocks(plan, "f").values()] == [inside]
    assert [text.split(": ")[1] for text in warnings(plan)] == [f"{40 - inside} of 40 stations lie outside the basin"]
    assert warnings(plan_of({"assimilations": [{"name": "twin", "cells": 16}]})) == []


def test_inspect_says_what_it_found_and_maps_it(tmp_path, capsys):
    (tmp_path / "o.csv").write_text(MIXED.replace("ssh", "TEMP"))
    inspection.add_arguments(parser := argparse.ArgumentParser())

    def said(*options):
        inspection.main(parser.parse_args([str(tmp_path / "o.csv"), "--figure", str(tmp_path / "map.png"), *options]))
        return capsys.readouterr().out

    plain = said()
    for words in ("6 values, with 3 usable", "10, 20, 900 m. Choose one", "qc is 4 (bad). The first is o.csv, line 4"):
        assert words in plain
    assert "3 values from -0.62 to 0.2 m/s" in said("--depth", "0,50", "--set", "flags=good,bad")
    with Image.open(tmp_path / "map.png") as image:
        assert len(image.getcolors(10**6)) > 10


@pytest.mark.parametrize(("filled", "observed"), [(0.7, False), (0.01, True)])
def test_a_models_grid_is_told_from_a_radars(tmp_path, filled, observed):
    u = np.where(np.random.default_rng(1).random((2, 30, 30)) < filled, 0.1, np.nan)
    axes = {"time": [0, 1], "lat": np.arange(30), "lon": np.arange(30)}
    xr.Dataset({"u": (tuple(axes), u)}, axes).to_netcdf(tmp_path / "o.nc")
    assert description.holds_observations(tmp_path / "o.nc") == observed
