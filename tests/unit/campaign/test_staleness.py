"""What makes an import stale, what another config may add, and what a run's last lines say."""

import re
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

from saltflow import InputError
from saltflow.campaign.driver import ending, run
from saltflow.campaign.driver.run import begin_with
from saltflow.campaign.stages.assimilation import filter_blocks
from saltflow.campaign.stages.record import ImportSegment
from saltflow.campaign.stages.verification import FineSummary
from saltflow.campaign.state import spot_checks
from saltflow.campaign.state.audit import Audit, Fault
from saltflow.campaign.state.ownership import Ownership
from saltflow.files import stamp
from support.campaign import plan_of
from support.jobs import make
from support.ocean_files import DAY, answer, faces, rim

ENSEMBLE = {"name": "one", "cells": 8, "members": 4, "subsets": [2]}
FILTER = {"name": "moored", "cells": 8, "members": 3, "free_members": 2, "observations": ["a.csv"], "block_ett": 0.4}
FIRST = {"ensembles": [ENSEMBLE], "assimilations": [FILTER | {"representation_std": 0.01}]}


@pytest.fixture(autouse=True)
def working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def source_plan(files):
    source = {"files": files, "ett_seconds": 10 * DAY}
    return plan_of({"source": source, "ensembles": [ENSEMBLE], "physics": {"forcing": "0", "damping": 0}}, configs=())


def write_flow(name, first=0, last=60):
    """At the cells' centres, within a rim of still water."""
    days = np.arange(float(first), last)
    u, v = (each[:, 0] for each in faces(answer(DAY * days, 30, 30)))
    flow = {"u": rim(u[..., 1:] + u[..., :-1]) / 2, "v": rim(v[:, 1:] + v[:, :-1]) / 2}
    axes = {axis: (axis, 2e4 * np.arange(32), {"units": "m"}) for axis in "xy"}
    axes["time"] = "time", days, {"units": "days since 2020-01-01"}
    dataset = xr.Dataset({key: (("time", "y", "x"), each, {"units": "m/s"}) for key, each in flow.items()}, axes)
    dataset.to_zarr(name, consolidated=False) if name.endswith(".zarr") else dataset.to_netcdf(name)


def write_mesh(island):
    wet = rim(np.ones((30, 30), "i1"))
    wet[10 : 10 + island, 10:14] = 0
    xr.Dataset({"tmask": (("y", "x"), wet)}).to_netcdf("ocean_geometry.nc")


def imported(files):
    (plan := source_plan(files)).record.remember([plan.results, plan.fine_folder])
    make(job := ImportSegment(plan, 0))
    assert fault(files) is None
    return job


def fault(files, **options):
    return Audit(**options).verdict(ImportSegment(source_plan(files), 0)).why


def test_a_mesh_that_appears_changes_or_goes_is_noticed():
    write_flow("flow.nc")
    lands = []
    for change in (lambda: write_mesh(4), lambda: write_mesh(5), Path("ocean_geometry.nc").unlink):
        imported("flow.nc")
        change()
        assert fault("flow.nc")
        lands.append((~source_plan("flow.nc").basin.wet_cells).sum())
    assert lands == [16, 20, 0]


def test_a_chunk_behind_a_link_is_noticed():
    write_flow("flow.zarr")
    Path("flow.zarr/u").symlink_to(Path("flow.zarr/u").rename("elsewhere").absolute())
    imported("flow.zarr")
    write_flow("other.zarr", 1, 61)
    shutil.copytree("other.zarr/u", "elsewhere", dirs_exist_ok=True)
    assert fault("flow.zarr") == Fault.INPUTS


@pytest.mark.parametrize("misread", [False, True])
def test_an_earlier_import_is_compared_once_with_its_source(monkeypatch, misread):
    write_flow("flow.nc")
    with netCDF4.Dataset(imported("flow.nc").path, "a") as dataset:
        dataset["streamfunction"][-1] *= 1.001 if misread else 1
        made = stamp.Stamp.from_json(dataset.getncattr(stamp.ATTRIBUTE))
        dataset.setncattr(stamp.ATTRIBUTE, replace(made, read_as="").as_json())
    assert fault("flow.nc", recording=True) == (Fault.MISREAD if misread else None)
    if not misread:
        monkeypatch.delattr(spot_checks, "follows_from_inputs")
        assert fault("flow.nc") is None


@pytest.mark.parametrize("grows", [False, True])
def test_a_damaged_record_is_made_again_unless_that_would_replace_results(capsys, monkeypatch, grows):
    monkeypatch.setattr(run, "_compile_library", lambda: None)
    write_flow("flow_0.nc")
    plan = imported("flow_*.nc").plan
    if grows:
        write_flow("flow_1.nc", 60, 120)
        source_plan("flow_*.nc").record.remember([plan.results, plan.fine_folder])
        Path("flow_0.nc").unlink()
    for folder in (plan.results, plan.fine_folder):
        assert fault("flow_*.nc") is None
        whole = (folder / "source.json").read_text()
        (folder / "source.json").write_text(whole.replace('"first_s": 0', '"first_s": 8'))
    plan = source_plan("flow_*.nc")
    if grows:
        with pytest.raises(SystemExit):
            begin_with(plan, Ownership(plan, []))
        assert re.search(r"source.json is damaged.*0000.nc would be replaced", capsys.readouterr().err)
    else:
        begin_with(plan, Ownership(plan, []))
        assert (plan.fine_folder / "source.json").read_text() == whole


def write_rows(name, *times):
    rows = [f"{time},{x},0.5,u,0.01,0.002" for time in times for x in (0.3, 0.6)]
    Path(name).write_text("\n".join(["time_ett,x,y,variable,value,error_std", *rows]))


@pytest.fixture(scope="module")
def filtered(tmp_path_factory):
    """A filter's results, which first.yaml owns."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("filtered"))
        for name, times in {"a": (3.2, 3.4, 3.6), "within": (3.5,), "later": (4.4,)}.items():
            write_rows(f"{name}.csv", *times)
        Ownership(plan := plan_of(FIRST), ["first.yaml"]).claim([])
        make(*filter_blocks(plan, "moored"), FineSummary(plan))
    return folder


def with_filter(**keys):
    return {"assimilations": [FIRST["assimilations"][0] | keys]}


@pytest.mark.parametrize(
    ("overlay", "replaces"),
    [
        (with_filter(members=4), "moored.members: 3 -> 4"),
        (with_filter(free_members=3), "moored.free_members: 2 -> 3"),
        (with_filter(observations=["a.csv", "within.csv"]), "observe_0000.nc; .*filter_0000.nc"),
        ({"ensembles": [ENSEMBLE | {"subsets": [3]}]}, r"subsets: \[2\] -> \[3\]"),
        (with_filter(observations=["a.csv", "later.csv"]), None),
        ({"ensembles": [ENSEMBLE | {"members": 6, "subsets": [2, 4]}]}, None),
        ({"forecast": {"starts": 2}}, None),
        ({"fine": {"record_ett": 6.4}}, None),
    ],
)
def test_another_config_passes_only_where_it_replaces_nothing(filtered, monkeypatch, overlay, replaces):
    monkeypatch.chdir(filtered)
    plan = plan_of(FIRST, overlay)
    Ownership(plan, ["first.yaml"]).check()
    if replaces:
        with pytest.raises(InputError, match=f"made with first.yaml.*{replaces}"):
            Ownership(plan, ["second.yaml"]).check()
    else:
        assert Ownership(plan, ["second.yaml"]).check() == []


def test_the_last_lines_name_what_is_stale_and_drop_its_warnings(filtered, tmp_path, capsys):
    shutil.copytree(filtered, tmp_path, dirs_exist_ok=True)
    with netCDF4.Dataset(FineSummary(plan_of(FIRST)).path, "a") as dataset:
        dataset.warnings = "An old verdict."
    ending.finish(plan_of(FIRST))
    said = capsys.readouterr().err
    assert "An old verdict." in said
    assert "stale" not in said.lower()
    ending.finish(plan_of(FIRST, {"physics": {"damping": 0.5}}))
    said = capsys.readouterr().err
    assert "An old verdict." not in said
    assert "Stale, from an earlier run: products/fine.nc.\n  To remake them: " in said


@pytest.mark.parametrize(
    ("typed", "whole"),
    [
        ("saltflow run fine_run --configfile a.yaml b.yaml", "saltflow run --configfile a.yaml b.yaml"),
        ("saltflow run -c2 noise -R truth -C seed=2 --until merge -d there", "saltflow run -c2 -C seed=2 -d there"),
        ("bin/snakemake --cores 2 fine_run --profile=slurm noise", "snakemake --cores 2 --profile=slurm"),
    ],
)
def test_the_command_that_remakes_all_has_no_targets(monkeypatch, typed, whole):
    monkeypatch.delenv("SALTFLOW_COMMAND", raising=False)
    monkeypatch.setattr(sys, "argv", typed.split())
    assert ending.whole_run_command() == whole
