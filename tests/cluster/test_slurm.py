"""Campaigns on a real SLURM."""

import pytest

from support.campaign import ONE_ENSEMBLE, ROOT, Campaign, assert_same_values, wait_for
from support.slurm import private_slurm

pytestmark = pytest.mark.system

PRODUCT = "products/ensemble_n8_v90.nc"
# The private cluster has no accounting, and its jobs are short.
SUBMIT = ["--profile", ROOT / "workflow/profiles/slurm", "--slurm-status-command", "squeue", "--latency-wait", 2]
SUBMIT += ["--slurm-init-seconds-before-status-checks", 1, "--seconds-between-status-checks", 1]


@pytest.fixture
def slurm():
    with private_slurm() as cluster:
        yield cluster


def submitted(slurm, rule):
    return [job for job in slurm.jobs() if rule in job["rule"]]


def test_two_rank_fine_run_and_serial_firedrake_particles(slurm, tmp_path, finished):
    campaign = Campaign(tmp_path / "on the cluster")
    campaign.environment = slurm.environment
    overlay = ONE_ENSEMBLE | {
        "fine": {"engine": "firedrake", "ranks": 2},
        "forecast": {"engine": "firedrake"},
        "cluster": {"partition": "chosen", "resources": {"merge": {"mem_mb": 1234}}},
    }
    campaign.run("ensembles", *SUBMIT, "--retries", 0, overlay=overlay)
    assert_same_values(finished.load(PRODUCT), campaign.load(PRODUCT), 1e-6)
    assert (campaign.results / "logs/fine_segment/0000.log").read_text().count("usage of this job") == 2
    assert [job["cpus"] for job in submitted(slurm, "fine_segment")] == ["2"] * 3
    assert [job["cpus"] for job in submitted(slurm, "particle")] == ["1"] * 4
    assert [job["memory"] for job in submitted(slurm, "merge")] == ["1234M"]
    assert {job["partition"] for job in slurm.jobs()} == {"chosen"}


def test_one_rank_survives_scancel_and_retries_with_more_memory(slurm, fresh, finished):
    fresh.environment, state = slurm.environment, "fine/spin_up/0000.nc"
    arguments, overlay = [f"results/tiny/{state}", *SUBMIT], {"fine": {"engine": "firedrake", "ranks": 1}}
    process = fresh.start(*arguments, overlay=overlay)
    wait_for((fresh.results / "logs/spin_up/0000.log").exists)
    slurm.ask("scancel", submitted(slurm, "spin_up")[0]["id"])
    assert process.wait(600) == 0, (fresh.folder / "started.log").read_text()
    cancelled, retried = submitted(slurm, "spin_up")
    assert (cancelled["state"], retried["state"], retried["cpus"]) == ("CANCELLED", "COMPLETED", "1")
    assert int(retried["memory"][:-1]) == 2 * int(cancelled["memory"][:-1])
    assert_same_values(finished.load(state), fresh.load(state), 1e-10)


def test_grouped_particles_match_a_local_run_bit_for_bit(slurm, copy, finished):
    copy.environment = slurm.environment
    overlay = ONE_ENSEMBLE | {"cluster": {"particles_per_job": 2}}
    copy.run("ensembles", *SUBMIT, "--forcerun", "particle", overlay=overlay)
    assert [job["cpus"] for job in slurm.jobs()] == ["1"] * 3  # two groups and the merge
    assert_same_values(finished.load(PRODUCT), copy.load(PRODUCT))
    assert copy.planned("ensembles", overlay=overlay) == {}
