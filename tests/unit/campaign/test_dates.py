"""Dates and durations in a config, and the config that `inspect` makes from a source and observations."""

import argparse
import datetime
import json
import re

import jsonschema
import numpy as np
import pandas as pd
import pytest
import yaml

from saltflow import InputError
from saltflow.campaign.checks.validation import plan_from
from saltflow.campaign.command_line import inspection
from saltflow.campaign.config import overlays, schema
from saltflow.campaign.config.clock import Clock, Wording, duration_in_ett
from saltflow.campaign.folders import SCRIPTS
from saltflow.campaign.launch.job import JobContext
from saltflow.campaign.stages import observing
from saltflow.campaign.stages.fine import FineStart
from saltflow.campaign.stages.registry import all_jobs
from saltflow.campaign.state import ownership
from saltflow.conventions.dates import Epoch
from saltflow.errors import at, duration, moment
from saltflow.files import stamp
from support import gridded_files
from support import ocean_files as made
from support.campaign import plan_of
from support.ocean_files import CELL, COLUMNS, DAY, ROWS, answer

SECONDS = DAY * np.arange(121)  # 1900-01-01 to 1900-05-01
NAMES_AN_ETT = re.compile(r"(?<![a-z])ett")


def source_file(folder, calendar=None):
    (data,) = made.veros(answer(SECONDS), SECONDS)
    if calendar:
        data.Time.attrs = {"units": "days since 1900-01-01", "calendar": calendar}
    data.to_netcdf(folder / "flow.nc")
    return str(folder / "flow.nc")


@pytest.fixture(scope="module")
def flow(tmp_path_factory):
    return source_file(tmp_path_factory.mktemp("source"))


@pytest.fixture
def dated(flow):
    return lambda *layers: plan_from([{"source": {"files": flow, "ett_seconds": 3 * DAY}}, *layers])


@pytest.mark.parametrize("text", ["1.5 days", "36h", "P1DT12H", "1 day, 12 hours", "2160 min", "1.296e5 s", "0.5 ett"])
def test_spellings_of_a_duration(text):
    assert duration_in_ett(text, Clock(3 * DAY)) == 0.5


def test_what_a_clock_writes_it_reads():
    random = np.random.default_rng(1)
    for calendar in ("standard", "360_day", "noleap"):
        clock = Clock(7 * DAY, Epoch("1901-02-03 04:30:00", calendar))
        for seconds in (random.integers(1, 3000, 50) * random.choice([1, 60, 3600, DAY], 50)).tolist():
            ett = seconds / clock.ett_seconds
            assert clock.date_in_ett(clock.moment(ett, 12)) == duration_in_ett(clock.duration(ett, 12), clock) == ett


@pytest.mark.parametrize(
    ("calendar", "date", "days"),
    [
        (None, datetime.date(1900, 3, 1), 59),
        (None, datetime.datetime.fromisoformat("1900-03-01T10:00+10:00"), 59),
        (None, "1900-02-28T19:00:00-05:00", 59),
        ("360_day", "1900-02-30", 59),
        ("360_day", "1900-03-01 00:00 UTC", 60),
        ("all_leap", "1900-03-01", 60),
        ("noleap", "1900-03-01 12:00", 59.5),
    ],
)
def test_dates_are_on_the_sources_calendar(tmp_path, calendar, date, days):
    source = {"files": source_file(tmp_path, calendar), "skip": "1900-01-11"}
    plan = plan_from([{"source": source, "calibration": {"until": date}}])
    assert plan.until_ett * plan.config.source.ett_seconds == pytest.approx((days - 10) * DAY)


def test_respelling_changes_no_job_and_the_later_overlay_wins(dated):
    twin = {"name": "a", "cells": 6}
    in_ett = {"source": {"skip_ett": 2}, "forecast": {"length_ett": 4}, "assimilations": [twin | {"first_ett": 20}]}
    in_days = {"source": {"skip": "P6D"}, "forecast": {"length": "288 h"}}
    in_days["assimilations"] = [twin | {"first_ett": "1900-03-08"}]
    one, other = (
        dated({"forecast": {"length": "3 days"}}, in_ett),
        dated({"forecast": {"length_ett": 1}}, in_days),
    )
    assert [job.settings() for job in all_jobs(one)] == [job.settings() for job in all_jobs(other)]
    assert ownership.replaced(ownership.defining_values(one), ownership.defining_values(other)) == {}


@pytest.mark.parametrize(
    "overlay",
    [
        {"calibration": {"until": "1900-02-11", "hindcast": {"length": "7 days"}}, "forecast": {"length": "10 days"}},
        {"calibration": {"hindcast": {"length": "7 days"}}},
        {"forecast": {"first_start": "1900-02-02", "start_every": "1 week", "output_every": "2 days"}},
        {"assimilations": [{"name": "a", "cells": 6, "first": "1900-02-05", "every": "36 h", "block": "20 d"}]},
    ],
)
def test_defaults_fit_the_times_given(dated, overlay):
    plan = dated(overlay)
    assert plan_from([plan.config.model_dump()]).config == plan.config


@pytest.mark.parametrize(
    ("overlay", "message"),
    [
        ({"forecast": {"length": 30}}, "forecast.length: needs a unit, as in `30 days`"),
        ({"forecast": {"length": "1 month"}}, "no fixed length in the standard calendar"),
        ({"forecast": {"length": "0 days"}}, "forecast.length: must be more than 0 days"),
        ({"forecast": {"length": "1900-03-01"}}, "takes a duration"),
        ({"forecast": {"length": None}}, "forecast.length: must be a duration"),
        (
            {"calibration": {"until": "1900-03-01 18:00"}, "fine": {"snapshot_every": "1 day"}},
            "until: 1900-03-01 18:00 does not follow the record's start by a multiple of fine.snapshot_every (1 day); "
            "the nearest is 1900-03-02",
        ),
        ({"forecast": {"lenght": "3 days"}}, "did you mean length?"),
        (
            {"forecast": {"length": "90 days", "starts": 1}},
            "from 1900-03-02, ends on 1900-05-31, past fine.record (120",
        ),
        ({"forecast": {"length": "9 d", "output_every": "2 d"}}, "9 days is not a multiple of forecast.output_every"),
        ({"calibration": {"until": "1900-02-29"}}, "calibration.until: is no date in the source's standard calendar"),
        ({"calibration": {"until": "1899-02-01"}}, "must come after the start, 1900-01-01"),
        ({"calibration": {"until": "1901-02-01"}}, "must come before the record's end on 1900-05-01"),
        ({"source": {"skip": "1901-01-01"}}, "source.skip: leaves out all the frames, which end at 1900-05-01"),
        (
            {"calibration": {"until": "60 d"}, "assimilations": [{"name": "a", "cells": 6, "first": "30 d"}]},
            "assimilations[0].first: lies inside the calibration period; start on 1900-03-02 or later",
        ),
    ],
)
def test_refusals_speak_in_dates_and_days(dated, overlay, message):
    with pytest.raises(InputError) as refusal:
        dated(overlay)
    assert message in str(refusal.value)
    assert not NAMES_AN_ETT.search(str(refusal.value))


def test_both_ends_of_a_range_are_reworded_and_a_moment_is_a_date():
    wording = Wording(Clock(DAY, Epoch("1900-01-01 00:00:00", "standard")))
    said = wording.line(f"{duration(2)} to {duration(3)} apart near {moment(4)}, {at(5)} and from {moment(6)} on")
    assert said == "2 days to 3 days apart near 1900-01-05, on 1900-01-06 and from 1900-01-07 on"


def test_without_a_clock_only_ett_will_do():
    assert plan_of({"forecast": {"length": "0.8 ett"}}).config.forecast.length_ett == 0.8
    with pytest.raises(InputError, match="days need a source"):
        plan_of({"forecast": {"length": "3 days"}})
    with pytest.raises(InputError, match="keep one of the two"):
        plan_of({"forecast": {"length": "1 ett", "length_ett": 1}})


@pytest.mark.parametrize("keys", [("length", "length_ett"), ("length_ett", "length")])
def test_two_spellings_of_a_key_clash_only_in_one_overlay(keys):
    earlier, later = ({key: f"{ett} ett"} for key, ett in zip(keys, (0.4, 0.8), strict=True))
    config = plan_of({"forecast": earlier}, {"forecast": later}).config
    assert config.forecast.length_ett == 0.8
    assert ("forecast.length_ett" in config.typed_in_ett) == ("length_ett" in later)
    assert plan_of({"forecast": dict.fromkeys(earlier) | later}).config.forecast.length_ett == 0.8
    with pytest.raises(InputError, match="keep one of the two"):
        plan_of({"forecast": earlier | later})


def test_changes_are_told_in_dates_also_from_a_frozen_config(dated):
    before = dated({"calibration": {"until": "1900-03-02"}})
    after = dated({"calibration": {"until": "1900-03-05"}, "forecast": {"length_ett": 2}})
    lines = ownership.replaced(
        *map(ownership.defining_values, (before, plan_from([after.config.model_dump()])))
    ).values()
    assert {"calibration.until: 1900-03-02 -> 1900-03-05", "forecast.length_ett: 30 days -> 6 days"} <= set(lines)


def test_the_json_schema_has_the_twins():
    entry = {"name": "a", "cells": 8, "first": "1901-03-01", "last_ett": "1902-03-01", "block": "30 days"}
    known = json.loads(schema.overlay_schema())
    jsonschema.validate({"assimilations": [entry], "source": {"files": ["a"], "skip": "P9D"}}, known)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"forecast": {"length": 30}}, known)


def inspected(folder, capsys, flow, first_day, *more, unit=1.0, **columns):
    random = np.random.default_rng(1)
    places = random.uniform(0.1, 0.9, (20, 2)) * [COLUMNS * CELL, ROWS * CELL] / unit
    rows = [
        {"time": pd.Timestamp("1900-01-01") + pd.Timedelta(days=day), "x": x, "y": y, "u": 0.1, "v": 0.0, **columns}
        for day in range(first_day, first_day + 30)
        for x, y in places
    ]
    pd.DataFrame(rows).to_csv(folder / "a, b: #c.csv", index=False)
    parser = argparse.ArgumentParser()
    inspection.add_arguments(parser)
    files = [flow, "--observations", str(folder / "a, b: #c.csv"), "--figure", str(folder / "frame.png")]
    inspection.main(parser.parse_args([*files, *more]))
    return capsys.readouterr()


@pytest.mark.parametrize(("first_day", "all_used"), [(80, True), (400, True), (35, True), (3, False)])
def test_inspect_goes_from_observations_to_an_outlook(tmp_path, capsys, flow, first_day, all_used):
    text = inspected(tmp_path, capsys, flow, first_day, error_std=0.01).out
    assert not NAMES_AN_ETT.search(text)
    (tmp_path / "my.yaml").write_text(text)
    plan = plan_from([overlays.read_file(tmp_path / "my.yaml")])
    assert f"Calibration ends on {yaml.safe_load(text)['calibration']['until']}" in text
    assert (len(observing.reading_of(plan, "observed").observations.usable()) == 1200) == all_used
    assert ("come before calibration ends" in text) != all_used
    assert "18 stations, and 2 more are withheld" in text
    assert "outlook" in {job.rule for job in all_jobs(plan)}


def test_inspect_asks_for_a_missing_error_and_warns_of_kilometres(tmp_path, capsys, flow):
    with pytest.raises(InputError, match="add --error-std"):
        inspected(tmp_path, capsys, flow, 80)
    printed = inspected(tmp_path, capsys, flow, 80, "--error-std", "0.02", "--set", "skip=10d", unit=1e3)
    assert "kilometres may have been given as metres" in printed.err
    config = yaml.safe_load(printed.out)
    assert (config["assimilations"][0]["error_std"], config["source"]["skip"]) == (0.02, "1900-01-11")


def test_inspect_takes_observations_at_several_depths_into_layers(tmp_path, capsys):
    levels = gridded_files.in_levels([50, 200, 500], [1, 0.5, 0.1])
    time = levels.u.dims[0]
    long = levels.isel({time: np.arange(len(SECONDS)) % levels.sizes[time]})
    long[time] = (time, SECONDS, {"units": "seconds since 1900-01-01"})
    (flow,) = made.written(tmp_path, [long])
    rows = [
        {"time": f"1900-04-{day:02}", "x": 5 * CELL, "y": 4 * CELL, "depth": depth, "u": 0.1, "v": 0.0}
        for day in range(1, 9)
        for depth in (20, 400)
    ]
    pd.DataFrame(rows).to_csv(tmp_path / "mooring.csv", index=False)
    inspection.add_arguments(parser := argparse.ArgumentParser())
    words = [str(flow), "--observations", str(tmp_path / "mooring.csv"), "--figure", str(tmp_path / "frame.png")]
    words += ["--error-std", "0.02"]
    with pytest.raises(InputError, match="add --depth"):
        inspection.main(parser.parse_args(words))
    inspection.main(parser.parse_args([*words, "--layers", "200", "--set", "radius=20000"]))
    assert "The filter takes 32 values" in capsys.readouterr().out


def test_only_marked_times_are_told_by_the_clock():
    error = InputError(f"the file `2 ett.nc` ends {at(4)}, {duration(1.5, plain='{}')} too soon")
    assert str(error) == "the file `2 ett.nc` ends at 4 ett, 1.5 too soon"
    wording = Wording(Clock(DAY, Epoch("1900-01-01 00:00:00", "standard")))
    assert wording.line(error.marked) == "the file `2 ett.nc` ends on 1900-01-05, 1.5 days too soon"


def test_a_job_tells_the_times_of_its_error_in_dates(dated, monkeypatch):
    for name in ("being_made", "vouch"):  # which a job sets for good
        monkeypatch.setattr(stamp, name, getattr(stamp, name))
    sent = JobContext.for_job(FineStart(dated()), stamp.Stamp("", "", "", {}), [], locks=False).as_json()
    script = compile("", SCRIPTS / FineStart.script, "exec")
    with pytest.raises(InputError) as caught, JobContext.from_json(sent).honoured(script, {}):
        raise InputError(f"blew up {at(2, plain='at time {} ett')}, after {duration(1)}")
    assert str(caught.value) == "blew up at 1900-01-07, after 3 days"
