"""Refusals, lost jobs and stale accounts on a real SLURM. Stand-in clients add what it cannot show."""

import re

import pytest

from support.campaign import ONE_ENSEMBLE, wait_for
from support.slurm import SUBMIT

pytestmark = pytest.mark.system

START = "results/tiny/fine/start.nc"
# The job's first start stalls, so that there is time to do something to it.
STALLING = '[ -e stalled ] || { touch stalled; sleep 600; }; exec real-srun "$@"'


def said(campaign):
    return (campaign.folder / "started.log").read_text()


def ended(campaign, slurm, *arguments, **options):
    campaign.environment = slurm.environment
    return campaign.start(*arguments, *SUBMIT, **options).wait(600)


def test_a_mistyped_account_stops_a_run_of_packed_particles(slurm, copy):
    slurm.stand_in("sacctmgr", "echo ocean")
    overlay = ONE_ENSEMBLE | {"cluster": {"account": "ocaen", "particles_per_job": 4}}
    assert ended(copy, slurm, "ensembles", "--forcerun", "particle", overlay=overlay) == 1
    assert re.search(r"ocaen appears to be invalid.*ocean.*cluster\.account", said(copy))
    assert ("Traceback" in said(copy), said(copy).count("job failed")) == (False, 1)
    assert not slurm.jobs()


def test_a_refusal_is_not_repeated_and_names_its_key(slurm, fresh):
    slurm.stand_in("sbatch", 'echo >> tries; exec real-sbatch "$@"')
    assert ended(fresh, slurm, START, overlay={"cluster": {"partition": "mian"}}) == 1
    assert len(re.findall(r"Invalid partition name specified.*cluster\.partition", said(fresh))) == 1
    assert (fresh.folder / "tries").read_text() == "\n"


def test_a_job_past_its_partitions_limit_ends_the_run(slurm, fresh):
    slurm.ask("scontrol", "update", "PartitionName=main", "MaxTime=5")
    assert ended(fresh, slurm, START) == 1
    assert re.search(r"job 1 can never start \(PartitionTimeLimit\).*runtime_minutes", said(fresh))
    assert [job["state"] for job in slurm.jobs()] == ["CANCELLED"]


def test_a_busy_sbatch_and_one_that_times_out_submit_once_with_no_accounts(slurm, fresh):
    slurm.stand_in(
        "sbatch",
        """echo >> tries
        [ $(wc -l < tries) -le 3 ] && { echo 'sbatch: error: Resource temporarily unavailable' >&2; exit 1; }
        real-sbatch "$@" > /dev/null; echo 'sbatch: error: Socket timed out on send/recv operation' >&2; exit 1""",
    )
    slurm.uninstall("sacct", "sacctmgr", "sshare")
    assert ended(fresh, slurm, START, "--retries", 0) == 0, said(fresh)
    assert "Resource temporarily unavailable" in said(fresh)
    assert [job["state"] for job in slurm.jobs()] == ["COMPLETED"]


def test_a_requeued_job_says_why_it_waits_and_runs_once_whatever_the_accounts_say(slurm, fresh):
    slurm.stand_in("srun", STALLING)
    slurm.stand_in("sacct", "case \"$*\" in *JobIdRaw*) echo '1|PREEMPTED';; esac")
    fresh.environment = slurm.environment
    head = fresh.start(START, *SUBMIT)
    wait_for((fresh.folder / "stalled").exists)
    slurm.ask("scontrol", "requeuehold", "1")
    wait_for(lambda: "scontrol release" in said(fresh) or len(slurm.jobs()) > 1, 150)
    slurm.ask("scontrol", "release", "1")
    slurm.ask("scontrol", "update", "JobId=1", "StartTime=now")
    assert head.wait(600) == 0, said(fresh)
    assert [job["state"] for job in slurm.jobs()] == ["COMPLETED"]


@pytest.mark.parametrize("state", ["NODE_FAIL", "PREEMPTED"])
def test_a_lost_job_that_is_not_requeued_is_retried_with_the_same_request(slurm, fresh, state):
    slurm.stand_in("srun", STALLING)
    slurm.stand_in("sbatch", 'exec real-sbatch "$@" --no-requeue')
    slurm.stand_in("sacct", "case \"$*\" in *JobIdRaw*) squeue -h -t all -o '%i|RUNNING';; esac")
    fresh.environment = slurm.environment
    head = fresh.start(START, *SUBMIT, "--slurm-requeue")
    wait_for((fresh.folder / "stalled").exists)
    if state == "PREEMPTED":
        slurm.ask("sbatch", "--partition=urgent", "--nodes=2", "--exclusive", "--output=/dev/null", "--wrap=true")
    else:
        node = slurm.ask("squeue", "--noheader", "--format=%N").strip()
        slurm.ask("scontrol", "update", f"NodeName={node}", "State=DOWN", "Reason=test")
    assert head.wait(600) == 0, said(fresh)
    failed, retried = (job for job in slurm.jobs() if job["partition"] == "main")
    assert (failed["state"], retried["state"]) == (state, "COMPLETED")
    assert (failed["memory"], failed["minutes"]) == (retried["memory"], retried["minutes"])


def test_a_retry_of_packed_particles_doubles_only_what_ran_out(slurm, copy):
    slurm.stand_in(
        "srun",
        """case $SLURM_JOB_ID in 1) exit 1;; 2) echo 'slurmstepd: error: 1 oom-kill event(s)' >&2; exit 1;; esac
        exec real-srun "$@" """,
    )
    slurm.stand_in("sacct", "case \"$*\" in *JobIdRaw*) echo '1|TIMEOUT';; esac")
    overlay = ONE_ENSEMBLE | {"cluster": {"particles_per_job": 4}}
    assert ended(copy, slurm, "ensembles", "--forcerun", "particle", overlay=overlay) == 0, said(copy)
    asked = [(int(job["minutes"].split(":")[0]), int(job["memory"][:-1])) for job in slurm.jobs()[:3]]
    minutes, memory = asked[0]
    assert asked[1:] == [(2 * minutes, memory), (2 * minutes, 2 * memory)]
