"""Dry runs of the shipped configs, and how errors reach the user."""

import sys

import pytest

from support.campaign import ONE_ENSEMBLE, ROOT, job_counts

PAPER, WORKSTATION, SKILL = (ROOT / "config" / f"{name}.yaml" for name in ("paper", "workstation", "skill"))


@pytest.mark.parametrize(
    ("files", "particles"),
    [
        ([PAPER], 1650),
        ([PAPER, WORKSTATION, SKILL], 1400),
        ([ROOT / "config/firedrake.yaml"], 64),
        ([ROOT / "config/islands.yaml"], 192),
        ([ROOT / "config/channel.yaml"], 360),
        ([ROOT / "config/sequels.yaml"], 1500),
        (["overlay.yaml"], 264),
    ],
)
def test_dry_runs_need_no_firedrake(fresh, tmp_path, files, particles):
    fresh.environment["XDG_CACHE_HOME"] = str(tmp_path / "cache")
    assert fresh.planned(files=files)["particle"] == particles
    assert not (tmp_path / "cache" / "saltflow").exists()
    assert not (fresh.folder / "results").exists()


def test_the_longest_chain_of_segments_can_be_planned(fresh):
    assert fresh.planned("fine_run", overlay={"fine": {"record_ett": 1.6 * 1999}})["fine_segment"] == 1999


def test_plain_snakemake_checks_the_config_too(fresh):
    command = [
        sys.executable,
        "-m",
        "snakemake",
        "-s",
        ROOT / "Snakefile",
        "-n",
        "--configfile",
        "tiny.yaml",
        "--config",
    ]
    assert job_counts(fresh.call([*command, "physics={damping: 1e-2}", "fine={threads: 2}"]).stdout)["particle"] == 7
    refusal = fresh.call([*command, "sead=2"], succeeds=False).stdout
    assert "did you mean seed?" in refusal
    assert "Traceback" not in refusal


def test_plain_snakemake_reads_text_and_empty_sections_as_saltflow_does(fresh):
    (fresh.folder / "site.yaml").write_text("fine:\n  # cells: 64\ncluster:\n  partition: 0755\n")
    options = {"files": ["tiny.yaml", "site.yaml"], "plain": True}
    output = fresh.run("fine_run", "-n", "-p", "--config", "cluster={account: 0123}", **options).stdout
    assert "slurm_partition=0755, slurm_account=0123" in output
    assert '"cells": 32' in output


def test_a_bad_config_is_refused_in_two_lines(fresh):
    output = fresh.run("--config", "fine.cels=64", succeeds=False).stdout
    assert output == "saltflow: the config cannot be used:\n  fine.cels: unknown key; did you mean cells?\n"
    assert not fresh.results.exists()


def test_a_missing_site_firedrake_stops_the_run_before_any_job(fresh):
    fresh.environment["SALTFLOW_FIREDRAKE_PYTHON"] = sys.executable
    assert "which lacks firedrake" in fresh.run(overlay={"fine": {"engine": "firedrake"}}, succeeds=False).stdout
    assert not list(fresh.folder.rglob("*.nc"))


def test_a_fast_flow_finishes_and_says_so(fresh):
    overlay = ONE_ENSEMBLE | {"physics": {"forcing": "0.6*sin(8*pi*x)", "vorticity": "12*sin(pi*x)*sin(2*pi*y)"}}
    fresh.run("ensembles", "results/tiny/products/fine.nc", overlay=overlay)
    for name in ("fine", "ensemble_n8_v90"):
        assert "too fast for its time step" in fresh.load(f"products/{name}.nc").notes
    assert "4 members of n8_v90" in fresh.load("products/ensemble_n8_v90.nc").notes  # a subset has a note too
    assert fresh.load("fine/spin_up/0000.nc").most_substeps > 1
    assert fresh.load("particles/n8_v90/start_3.2/member_0.nc").split_steps > 0


def test_a_fine_run_past_all_help_says_what_to_do(fresh):
    output = fresh.run("fine_run", overlay={"physics": {"vorticity": "1e5*sin(pi*x)"}}, succeeds=False).stdout
    assert "the spin-up broke the CFL limit" in output
    assert "at time -0.8 ett. Lower fine.step_scale" in output
    assert "Traceback" not in output
    assert "the earlier ones" not in output


def test_a_member_that_blows_up_fails_the_ensemble(copy):
    wild = {"ensembles": [{"name": "wild", "cells": 8, "members": 2, "amplitude": 1e8}]}
    output = copy.run("ensembles", "--keep-going", overlay=wild, succeeds=False).stdout
    assert "member 1 of the start at 3.2 ett broke the CFL limit" in output
    assert not list(copy.results.rglob("*wild*.nc"))


def test_a_failed_run_says_that_the_earlier_results_are_still_there(copy):
    before = copy.times("products", "fine/spin_up")
    output = copy.run("fine_run", overlay={"physics": {"vorticity": "1e5*sin(pi*x)"}}, succeeds=False).stdout
    assert "such as the report, may still be the earlier ones" in output
    assert copy.times("products", "fine/spin_up") == before


def test_another_config_does_not_overwrite_unawares(copy):
    before = (copy.results / "fine" / "start.nc").stat().st_mtime_ns
    (copy.folder / "other.yaml").write_text("physics: {forcing: x}")
    output = copy.run(files=["tiny.yaml", "other.yaml"], succeeds=False).stdout
    assert "overwrite=true" in output
    assert "Traceback" not in output
    assert (copy.results / "fine" / "start.nc").stat().st_mtime_ns == before
    assert copy.planned() == {}


def test_init_never_overwrites(fresh):
    command = [sys.executable, "-m", "saltflow", "init", "new"]
    fresh.call(command)
    (fresh.folder / "new" / "config.yaml").write_text("seed: 5")
    assert "exists already" in fresh.call(command, succeeds=False).stdout
    assert (fresh.folder / "new" / "config.yaml").read_text() == "seed: 5"


@pytest.mark.system
def test_without_root_the_apt_line_is_printed(fresh):
    script = 'source "$0"; need_debian_packages Firedrake bash not-a-real-package'
    output = fresh.call(["unshare", "--user", "bash", "-c", script, ROOT / "envs" / "apt.sh"], succeeds=False).stdout
    assert output.endswith("sudo apt-get install --no-install-recommends not-a-real-package\n")
