"""What a config takes from its source's files, and what `inspect` proposes."""

import argparse
import itertools
import os
from dataclasses import asdict, replace

import numpy as np
import pytest
import xarray as xr
import yaml

from saltflow import InputError
from saltflow.campaign.checks.validation import plan_from
from saltflow.campaign.command_line import costs, inspection
from saltflow.campaign.planning import record as source_record
from saltflow.campaign.stages.export import ExportNoise
from saltflow.campaign.stages.registry import all_jobs
from saltflow.files import source_index
from saltflow.sources.keys import Source
from saltflow.sources.options import SourceOptions
from saltflow.sources.series import Series, build_index
from support import jobs
from support import ocean_files as made
from support.ocean_files import CELL, COLUMNS, DAY, ROWS, answer, written

SECONDS = DAY * np.arange(1, 41)


@pytest.fixture
def files(tmp_path):
    return written(tmp_path, made.oceananigans(answer(SECONDS), seconds=SECONDS))


def test_every_key_of_a_source_reaches_its_reader_with_the_same_default():
    assert Source(files=["a.nc"]).model_dump() == asdict(SourceOptions(mesh=[])) | {"files": ["a.nc"]}


def test_the_files_give_the_grid_the_record_and_the_scales(files):
    given = {"source": {"files": files, "ett_seconds": 3 * DAY, "skip_ett": 1}, "physics": {"beta": 2e-11}}
    plan = plan_from([given])
    assert (plan.config.fine.cells, plan.height, plan.config.fine.record_ett) == (COLUMNS, ROWS / COLUMNS, 12)
    assert plan.config.physics.fitted == ["forcing", "damping"]
    assert plan.beta == pytest.approx(2e-11 * COLUMNS * CELL * 1.2 * DAY)
    assert (plan.scales["length_m"], plan.scales["start_s"]) == (COLUMNS * CELL, 4 * DAY)
    assert plan_from([plan.config.model_dump()]).config == plan.config  # as each cluster job reads it


@pytest.mark.parametrize(
    ("message", "overlay"),
    [
        ("is 12 cells wide", {"fine": {"cells": 16}}),
        ("physics.height: that of source.files is 0.75", {"physics": {"height": 1}}),
        ("fine.record_ett: source.files cover 13 ett", {"fine": {"record_ett": 20}}),
        ("give it per second", {"physics": {"damping": 0.01}}),
        ("per metre and second", {"physics": {"beta": 7}}),
        ("includes the wind", {"physics": {"forcing": "fit", "wind_stress": {"x": "y"}}}),
    ],
)
def test_keys_that_contradict_the_files_are_refused(files, message, overlay):
    with pytest.raises(InputError, match=message):
        plan_from([{"source": {"files": files, "ett_seconds": 3 * DAY}}, overlay])


def test_any_record_gets_times_that_fit_together(files, monkeypatch):
    real = plan_from([{"source": {"files": files}}]).survey
    cases = itertools.product((12, 97, 3001), (3600, 5 * DAY, 30.4375 * DAY), (0.02, 1.3), (None, 7 * DAY), (30, 257))
    for frames, gap, speed, ett, cells in cases:
        record = {"frames": frames, "gap_s": gap, "longest_gap_s": gap, "span_s": gap * (frames - 1)}
        survey = replace(real, cells=cells, rows=cells - 7, width=cells * CELL, top_speed=speed, **record)
        monkeypatch.setattr(source_record, "surveyed", lambda _, survey=survey: survey)
        config = plan_from([{"source": {"files": files} | ({"ett_seconds": ett} if ett else {})}]).config
        assert 0.8 < config.fine.record_ett * config.source.ett_seconds / survey.span_s < 1 + 1e-6


def test_a_file_replaced_with_its_size_and_time_is_surveyed_again(files, tmp_path):
    overlay, before = {"source": {"files": files}}, os.stat(files[0])
    assert plan_from([overlay]).scales["length_m"] == COLUMNS * CELL
    written(tmp_path, made.oceananigans(answer(SECONDS), seconds=SECONDS, dx=2 * CELL, dy=2 * CELL))
    os.utime(files[0], ns=(before.st_atime_ns, before.st_mtime_ns))
    assert os.stat(files[0]).st_size == before.st_size
    assert plan_from([overlay]).scales["length_m"] == 2 * COLUMNS * CELL


def test_an_index_follows_files_that_were_renamed(tmp_path):
    (data,) = made.oceananigans(answer())
    paths, keys = written(tmp_path, [data.isel(time=[0, 1]), data.isel(time=[2, 3])]), {"ett_seconds": 2.5 * DAY}
    index = build_index(paths, keys, COLUMNS, 1)
    before = Series(index, keys).streamfunction(3)
    source_index.write(tmp_path / "index", {"files": [str(tmp_path / "*.nc")]}, index)
    os.rename(paths[1], tmp_path / "part 2.nc")
    os.rename(paths[0], paths[1])
    np.testing.assert_array_equal(Series(source_index.read(tmp_path / "index"), keys).streamfunction(3), before)


def test_inspect_prints_a_config_and_draws_a_frame(tmp_path, capsys):
    name = tmp_path / "a: b #c.nc"
    made.oceananigans(answer(SECONDS), seconds=SECONDS)[0].to_netcdf(name)
    parser = argparse.ArgumentParser()
    inspection.add_arguments(parser)
    inspection.main(parser.parse_args([str(name), "--level", "mean", "--figure", str(tmp_path / "frame.png")]))
    text = capsys.readouterr().out
    assert "12 by 9 wet cells, and is 240 km by 180 km" in text
    assert (tmp_path / "frame.png").read_bytes().startswith(b"\x89PNG")
    config = plan_from([yaml.safe_load(text)]).config
    assert (config.source.files, config.source.level) == ([str(name)], "mean")
    speed = 0.75 * max(np.abs(each).max() for each in made.faces(answer(SECONDS)))
    assert 0.25 < config.source.ett_seconds * speed / (COLUMNS * CELL) < 1


def short_record(folder, frames):
    return written(folder, made.oceananigans(answer(SECONDS[:frames]), seconds=SECONDS[:frames]))


@pytest.mark.parametrize(("frames", "samples"), [(3, 4), (4, 6), (5, 4), (8, 7)])
def test_a_short_record_is_calibrated_whole_for_its_noise_alone(tmp_path, frames, samples):
    plan = plan_from([{"source": {"files": short_record(tmp_path, frames)}}])
    assert plan.until_ett * plan.config.source.ett_seconds == pytest.approx((frames - 1) * DAY)
    assert f"only {samples} samples, from {frames} frames" in costs.estimate(plan)
    rules = {job.rule for job in all_jobs(plan)}
    assert "export_noise" in rules
    assert not rules & {"particle", "fit_amplitude", "html_report"}
    assert plan_from([plan.config.model_dump()]).noise_only


@pytest.mark.parametrize("frames", [1, 2])
def test_too_few_frames_for_any_mode_are_refused(tmp_path, frames):
    with pytest.raises(InputError, match="too few for any noise mode; the target `noise` needs 3 frames"):
        plan_from([{"source": {"files": short_record(tmp_path, frames)}}])


def test_three_frames_give_noise_on_the_sources_grid(tmp_path):
    source = {"files": short_record(tmp_path, 3), "max_cells_per_frame": 100}
    plan = plan_from([{"source": source, "results": str(tmp_path / "results")}])
    jobs.make(job := ExportNoise(plan, "improved"), stamped=False)
    with xr.open_dataset(job.path, decode_timedelta=False) as noise:
        assert noise.u.shape[1:] == (ROWS, COLUMNS + 1)
        assert (noise.amplitude > 0).all()


def test_nine_frames_are_still_forecast(tmp_path):
    assert not plan_from([{"source": {"files": short_record(tmp_path, 9)}}]).noise_only
