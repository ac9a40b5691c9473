"""Sites with several clusters need an accounting database, which the tests' own SLURM lacks. So squeue is a script."""

import os

import pytest

from saltflow.campaign.launch.scheduler import Submission, Tracker, failure

SQUEUE = """#!/bin/sh
case "$*" in
    *%r*--clusters=far*) printf 'CLUSTER: far\\nTimeLimit\\n';;
    *--clusters=far*) printf 'CLUSTER: far\\n2|RUNNING\\n';;
    *--clusters=*) exit 1;;
    *--array*) printf '1|RUNNING\\n7_1|PENDING\\n7_2|PENDING\\n';;
    *) printf '1|RUNNING\\n7_[1-2]|PENDING\\n';;
esac
"""


@pytest.fixture(autouse=True)
def squeue(tmp_path, monkeypatch):
    (tmp_path / "squeue").write_text(SQUEUE)
    (tmp_path / "squeue").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)


def submitted(number, clusters=None, made=False):
    return Submission(number, clusters, lambda: made)


def followed(jobs, rounds, accounts="false"):
    tracker = Tracker((notices := []).append)
    return [tracker.states("run", jobs, accounts) for _ in range(rounds)][-1], notices


@pytest.mark.parametrize("accounts", ["false", "true", None], ids=["failing", "late", "absent"])
def test_a_job_is_sought_on_its_own_cluster_and_within_an_array(accounts):
    states, notices = followed([submitted("1"), submitted("2", "far"), submitted("7_2")], 4, accounts)
    assert ([states[number] for number in ("1", "2", "7_2")], notices) == (["RUNNING", "RUNNING", "PENDING"], [])


def test_a_cluster_that_does_not_answer_loses_no_job():
    states, (notice,) = followed([submitted("1"), submitted("3", "down")], 5)
    assert (states["1"], states.get("3")) == ("RUNNING", None)
    assert "neither sacct nor squeue answers" in notice


@pytest.mark.parametrize("clusters", [None, "far"])
def test_a_forgotten_job_is_judged_by_its_files_in_the_third_round(clusters):
    jobs = _, lost = [submitted("4", clusters, made=True), submitted("5", clusters)]
    assert not followed(jobs, 2)[0].keys() & {"4", "5"}
    states, _ = followed(jobs, 3)
    assert states["4"] == "COMPLETED"
    assert "has not made its files" in failure(lost, states["5"])


def test_only_a_failure_has_a_reason_and_it_comes_from_the_jobs_cluster():
    job = submitted("2", "far")
    assert failure(job, "TIMEOUT").startswith("SLURM job 2 ended as TIMEOUT (TimeLimit); if no retry")
    assert failure(job, "CANCELLED by 1000")
    assert not any(failure(job, state) for state in ("", "RUNNING", "PREEMPTED", "COMPLETED", "NODE_FAIL"))
