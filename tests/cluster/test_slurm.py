"""Campaigns on a real SLURM."""

import os
import signal
import subprocess
import sys

import pytest
import xarray as xr
import yaml

from saltflow.campaign.stages.assimilation import FilterBlock
from saltflow.system.leases import Lease
from support.campaign import ONE_ENSEMBLE, ROOT, Campaign, assert_same_values, blocks, wait_for
from support.jobs import make
from support.kills import kill_trials
from support.seas import TINY_SEA, sea_plan
from support.slurm import SUBMIT

pytestmark = pytest.mark.system

PRODUCT = "products/ensemble_n8_v90.nc"
STATE = "fine/spin_up/0000.nc"


def submitted(slurm, rule):
    return [job for job in slurm.jobs() if rule in job["rule"]]


def test_a_segment_across_two_nodes_and_a_serial_firedrake_particle(slurm, copy, finished, tmp_path):
    campaign = Campaign(tmp_path / "on the cluster")
    campaign.environment = copy.environment = slurm.environment
    overlay = {"fine": {"engine": "firedrake", "ranks": 2}, "cluster": {"partition": "compute", "ranks_per_node": 1}}
    segment, member = "fine/segments/0000.nc", "particles/n8_v90/start_3.2/member_0.nc"
    campaign.run(f"results/tiny/{segment}", *SUBMIT, "--retries", 0, "--cores", 1, overlay=overlay)
    assert_same_values(finished.load(segment), campaign.load(segment), 1e-10)
    assert (campaign.results / "logs/fine_segment/0000.log").read_text().count("usage of this job") == 2
    assert [(job["cpus"], job["nodes"]) for job in submitted(slurm, "fine_segment")] == [("2", "2")]
    assert {job["partition"] for job in slurm.jobs()} == {"compute"}

    overlay = {"forecast": {"engine": "firedrake"}, "cluster": {"resources": {"particle": {"mem_mb": 1234}}}}
    copy.run(f"results/tiny/{member}", *SUBMIT, "--retries", 0, overlay=overlay)
    assert_same_values(finished.load(member), copy.load(member), 1e-6)
    assert [(job["cpus"], job["memory"]) for job in submitted(slurm, "particle")] == [("1", "1234M")]


def test_layers_with_an_island_and_their_filter_across_two_nodes(slurm, fresh, monkeypatch):
    """Against the stencil engine in one process."""
    sea_level = {"name": "f", "cells": 16, "members": 4, "variables": ["height"], "stations": 3, "last": "36 days"}
    overlay = {"assimilations": [sea_level], "cluster": {"ranks_per_node": 1}}
    monkeypatch.chdir(fresh.folder)
    make(block := FilterBlock(sea_plan(overlay), "f", 0))
    alone, segment = xr.load_dataset(block.path), "fine/segments/0000.nc"
    fresh.environment, files = slurm.environment, [TINY_SEA, "overlay.yaml"]

    overlay |= {"assimilations": [sea_level | {"ranks": 2}], "forecast": {"engine": "firedrake"}}
    fresh.run(block.path, *SUBMIT, "--retries", 0, overlay=overlay, files=files)
    assert_same_values(alone, xr.load_dataset(block.path), 1e-6)

    overlay |= {"results": "results/ranks", "fine": {"engine": "firedrake", "ranks": 2}}
    fresh.run(f"results/ranks/{segment}", *SUBMIT, "--retries", 0, overlay=overlay, files=files)
    assert_same_values(fresh.load(segment), xr.load_dataset(f"results/ranks/{segment}"), 1e-10)
    for rule in (block.rule, "fine_segment"):
        assert [(job["cpus"], job["nodes"]) for job in submitted(slurm, rule)] == [("2", "2")]


def test_one_rank_survives_scancel_and_retries_with_the_same_request(slurm, fresh, finished):
    fresh.environment, state = slurm.environment, STATE
    arguments, overlay = [f"results/tiny/{state}", *SUBMIT], {"fine": {"engine": "firedrake", "ranks": 1}}
    process = fresh.start(*arguments, overlay=overlay)
    wait_for((fresh.results / "logs/spin_up/0000.log").exists)
    slurm.ask("scancel", submitted(slurm, "spin_up")[0]["id"])
    assert process.wait(600) == 0, (fresh.folder / "started.log").read_text()
    cancelled, retried = submitted(slurm, "spin_up")
    assert f"SLURM job {cancelled['id']} ended as CANCELLED" in (fresh.folder / "started.log").read_text()
    assert (cancelled["state"], retried["state"], retried["cpus"]) == ("CANCELLED", "COMPLETED", "1")
    assert (retried["memory"], retried["minutes"]) == (cancelled["memory"], cancelled["minutes"])
    assert_same_values(finished.load(state), fresh.load(state), 1e-10)


def test_the_manuals_first_trial_packs_particles_and_matches_a_local_run(slurm, copy, finished):
    """Three particles and a lone one, under plain Snakemake."""
    copy.environment, site = slurm.environment, yaml.safe_load(blocks("cluster.md", "yaml")[0])
    site["cluster"] |= {"particles_per_job": 3}
    copy.run("ensembles", *SUBMIT, "--forcerun", "particle", overlay=ONE_ENSEMBLE | site, plain=True)
    *packed, merge = slurm.jobs()
    assert sorted(job["minutes"] for job in packed) == ["11:00", "13:00"]
    assert len({(job["cpus"], job["memory"]) for job in packed}) == 1
    assert (packed[0]["cpus"], merge["cpus"], merge["account"]) == ("1", "1", site["cluster"]["account"])
    assert_same_values(finished.load(PRODUCT), copy.load(PRODUCT))
    assert copy.planned("ensembles", overlay=ONE_ENSEMBLE) == {}


def test_cores_do_not_cap_a_job_and_a_job_that_outlives_its_head_is_kept(slurm, copy):
    copy.environment, log = slurm.environment, copy.results / "logs/spin_up/0000.log"
    arguments = [f"results/tiny/{STATE}", *SUBMIT, "--cores", 1]
    overlay = {"fine": {"threads": 2}, "physics": {"damping": 0.02}}
    log.unlink()
    head = copy.start(*arguments, overlay=overlay)
    wait_for(log.exists)
    (job,) = slurm.jobs()
    slurm.ask("scontrol", "suspend", job["id"])
    os.killpg(head.pid, signal.SIGKILL)
    again = copy.start(*arguments, overlay=overlay)
    wait_for(lambda: f"SLURM job {job['id']}" in (copy.folder / "started.log").read_text() or again.poll() is not None)
    assert again.poll() is None
    slurm.ask("scontrol", "resume", job["id"])
    assert again.wait(600) == 0, (copy.folder / "started.log").read_text()
    assert {each["cpus"] for each in slurm.jobs()} == {"2"}
    assert copy.planned(arguments[0], overlay=overlay) == {}


def test_ctrl_c_cancels_what_was_submitted(slurm, fresh):
    fresh.environment = slurm.environment
    slurm.ask("scontrol", "update", "PartitionName=main", "State=DOWN")
    head = fresh.start("fine_run", *SUBMIT[:2])
    wait_for(lambda: "has been submitted" in (fresh.folder / "started.log").read_text())
    head.send_signal(signal.SIGINT)
    assert head.wait(30) != 0
    assert (fresh.folder / "started.log").read_text().endswith("repeat the same command to go on.\n")
    assert [job["state"] for job in slurm.jobs()] == ["CANCELLED"]


def test_seeded_kills(slurm, tmp_path, finished):
    assert kill_trials(tmp_path, finished, kills=3, seed=2, target="fine_run", slurm=slurm).total() == 3


def test_a_process_that_outlives_its_slurm_job_holds_nothing(slurm, tmp_path, monkeypatch):
    """As when Snakemake hangs on the signal that cancels it, and the node does not clear it away."""
    for name, value in slurm.environment.items():
        monkeypatch.setenv(name, value)
    job = slurm.ask("sbatch", "--parsable", "--output=/dev/null", "--wrap=sleep 600").strip()
    hold = "import sys, pathlib; from saltflow.system.leases import Lease; Lease(pathlib.Path('.'), 'job', ''); input()"
    environment = os.environ | {"SLURM_JOB_ID": job, "PYTHONPATH": str(ROOT / "workflow")}
    with subprocess.Popen([sys.executable, "-c", hold], cwd=tmp_path, env=environment, stdin=subprocess.PIPE) as hung:
        wait_for(lambda: any(tmp_path.glob("job-*.json")))
        own = Lease(tmp_path, "run", "")
        monkeypatch.setenv("SQUEUE_STATES", "FAILED")
        monkeypatch.setenv("SQUEUE_PARTITION", "compute")
        assert [holder.pid for holder in own.others("job")] == [hung.pid]
        monkeypatch.delenv("SQUEUE_STATES")
        monkeypatch.delenv("SQUEUE_PARTITION")
        slurm.cancel_all()
        assert (own.others("job"), hung.poll()) == ([], None)
        own.release()
        hung.kill()


START = "results/tiny/fine/start.nc"


def test_accounts_that_fail_and_say_who_cancelled_do_not_hang_a_run(slurm, fresh):
    accounts = f"""case "$*" in *JobIdRaw*) ;; *) exit 0;; esac
        [ -e {fresh.folder}/asked ] || {{ touch {fresh.folder}/asked; exit 1; }}
        squeue --noheader --states=all --format='%i|%T' | sed 's/CANCELLED/CANCELLED by 1000/'"""
    slurm.stand_in("sacct", accounts)
    slurm.ask("scontrol", "update", "PartitionName=main", "State=DOWN")
    fresh.environment = slurm.environment
    head = fresh.start(START, *SUBMIT)
    for count in (1, 2):
        wait_for(lambda count=count: len(slurm.jobs()) == count)
        slurm.ask("scancel", str(count))
    slurm.ask("scontrol", "update", "PartitionName=main", "State=UP")
    assert head.wait(300) == 0
    assert "ended as CANCELLED by 1000" in (fresh.folder / "started.log").read_text()


def test_a_job_that_slurm_has_forgotten_is_judged_by_its_files(slurm, fresh):
    slurm.stand_in("squeue", 'case "$*" in *--name=*) exit 0;; esac; exec real-squeue "$@"')
    slurm.stand_in("sbatch", 'job=$(real-sbatch --wait "$@"); echo "$job"')
    fresh.environment = slurm.environment
    fresh.run(START, *SUBMIT, "--retries", 0)
    assert fresh.planned(START) == {}


def test_slurms_reason_is_shown_and_no_old_log(slurm, copy):
    copy.environment, before = slurm.environment, copy.times("fine")
    arguments = [START, *SUBMIT, "--retries", 0, "--force"]
    output = copy.run(*arguments, overlay={"cluster": {"resources": {"fine_start": {"mem_mb": 10**7}}}}, succeeds=False)
    assert "Memory specification can not be satisfied" in output.stdout
    assert "usage of this job" not in output.stdout

    slurm.stand_in("sacct", "case \"$*\" in *JobIdRaw*) squeue -h -t all -o '%i|OUT_OF_MEMORY';; esac")
    slurm.stand_in("srun", "exit 1")
    output = copy.run(*arguments, succeeds=False).stdout
    assert "ended as OUT_OF_MEMORY" in output
    assert "cluster.resources" in output
    assert copy.times("fine") == before
