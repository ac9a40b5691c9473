"""What the tests' own SLURM cannot show, such as accounts and several clusters. So its clients are scripts."""

import os

import pytest

from saltflow.campaign.launch import submissions
from saltflow.campaign.launch.submissions import Submission, Tracker
from saltflow.system import waiting

CLIENTS = {
    "squeue": 'case "$*" in *--clusters=far*) echo "CLUSTER: far"; cat far;; *--array*) cat queue;; *) exit 1;; esac',
    "sacct": "cat accounts",
    "scancel": 'echo "$@" >> cancelled',
}
TIMED_OUT = "sbatch: error: Batch job submission failed: Socket timed out on send/recv operation"
FULL = "QOSMaxSubmitJobPerUserLimit; Job violates accounting/QOS policy (job submit limit, user's size or time limits)"


class Site:
    """A client fails while its file is missing."""

    def __init__(self, folder):
        self.folder, self.tracker, self.pauses = folder, Tracker("run", lambda: "sacct"), []
        self.tracker.stopping.wait = self.pauses.append

    def says(self, **answers):
        for name, text in answers.items():
            (self.folder / name).write_text(f"{text}\n")

    def ended(self, rounds=1, number="1", clusters=None, made=False):
        job = Submission(number, clusters, lambda: made, [self.folder / "log"])
        answers = [self.tracker.ended([job]) for _ in range(rounds)]
        assert not any(answers[:-1])
        return answers[-1]

    def submit(self, *answers):
        left = list(answers)
        outcome = self.tracker.submit(lambda: left.pop(0), None)
        assert not left
        return outcome

    @property
    def cancelled(self):
        return (self.folder / "cancelled").read_text().split()


@pytest.fixture
def site(tmp_path, monkeypatch):
    for name, script in CLIENTS.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    (tmp_path / "cancelled").touch()
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(waiting, "_due", {})
    return Site(tmp_path)


@pytest.mark.parametrize("account", ["PREEMPTED", "NODE_FAIL", "FAILED", "COMPLETED", "CANCELLED by 0"])
@pytest.mark.parametrize("state", ["RUNNING|None", "PENDING|BeginTime", "REQUEUED|None"])
def test_a_job_in_the_queue_lives_whatever_the_accounts_say(site, state, account):
    site.says(queue=f"1|{state}", accounts=f"1|{account}")
    assert (site.ended(4), site.cancelled) == ({}, [])


def test_a_job_is_sought_on_its_own_cluster_and_within_an_array(site):
    site.says(queue="7_2|PENDING|None", far="2|RUNNING|None")
    assert site.ended(4, "2", "far") == site.ended(4, "7_2") == {}
    site.says(far="2|TIMEOUT|TimeLimit")
    assert site.ended(1, "2", "far")["2"].why.startswith("SLURM job 2 ended as TIMEOUT (TimeLimit)")


def test_a_queue_that_does_not_answer_loses_no_job(site, capsys):
    site.says(accounts="1|PREEMPTED")
    assert site.ended(5) == {}
    assert capsys.readouterr().err.count("waiting for squeue") == 1
    site.says(accounts="1|COMPLETED")
    assert site.ended() == {"1": None}


@pytest.mark.parametrize("account", ["", "1|RUNNING", "1|PENDING", "1|PREEMPTED", "1|NODE_FAIL", "1|REQUEUED"])
def test_a_forgotten_job_is_judged_by_its_files_in_the_third_round(site, account):
    site.says(queue="", accounts=f"{account}\n{account.replace('1', '2')}")
    assert site.ended(3, made=True) == {"1": None}
    assert "has not made its files" in site.ended(3, "2")["2"].why


@pytest.mark.parametrize("state", ["PREEMPTED", "NODE_FAIL"])
def test_a_job_is_given_time_to_be_requeued_and_is_cancelled_before_its_retry(site, state):
    for status in (state, "PENDING"):
        site.says(queue=f"1|{status}|None")
        assert site.ended(2) == {}
    site.says(queue=f"1|{state}|None")
    assert site.ended(3)["1"] == (f"SLURM job 1 ended as {state}.", None, False)
    assert site.cancelled == ["1"]


@pytest.mark.parametrize(
    ("queue", "accounts", "log", "lacked"),
    [
        ("1|TIMEOUT|TimeLimit", "1|RUNNING", "", "runtime"),
        ("", "1|TIMEOUT", "", "runtime"),
        ("1|FAILED|NonZeroExitCode", "1|OUT_OF_MEMORY", "", "memory"),
        ("1|FAILED|NonZeroExitCode", "", "slurmstepd: error: Detected 1 oom_kill event in StepId=1.0", "memory"),
        ("1|FAILED|NonZeroExitCode", "1|FAILED", "saltflow: the flow blew up", None),
        ("1|FAILED|NonZeroExitCode", "", "OSError: connection failed\nTimeoutError", None),
        ("1|CANCELLED|None", "1|CANCELLED by 1000", "*** JOB 1 ON n1 CANCELLED AT 10:00 ***", None),
    ],
)
def test_only_what_ran_out_is_to_grow(site, queue, accounts, log, lacked):
    site.says(queue=queue, accounts=accounts, log=log)
    assert site.ended()["1"][1:] == (lacked, False)


@pytest.mark.parametrize(
    ("reason", "key"),
    [
        ("PartitionTimeLimit", "runtime_minutes"),
        ("QOSMaxWallDurationPerJobLimit", "runtime_minutes"),
        ("MaxMemPerLimit", "mem_mb"),
        ("PartitionNodeLimit", "ranks_per_node"),
        ("AccountNotAllowed", "cluster.account"),
    ],
)
def test_a_job_that_can_never_start_is_cancelled_for_good(site, reason, key):
    site.says(queue=f"1|PENDING|{reason}")
    setback = site.ended(3)["1"]
    assert (reason in setback.why, key in setback.why, setback.is_final, site.cancelled) == (True, True, True, ["1"])


@pytest.mark.parametrize(
    "reason", ["Priority", "QOSMaxJobsPerUserLimit", "PartitionDown", "JobHeldAdmin", "InvalidAccount"]
)
def test_a_job_that_merely_waits_says_why_once(site, reason, monkeypatch, capsys):
    monkeypatch.setattr(waiting, "PATIENCE_SECONDS", 1e-9)
    monkeypatch.setattr(submissions.slurm, "waiting_for", lambda what: waiting.waiting_for(what, 60))
    site.says(queue=f"1|PENDING|{reason}")
    assert site.ended(5) == {}
    assert capsys.readouterr().err.count(f"waiting for SLURM job 1, which is PENDING ({reason})") == 1


def test_a_busy_sbatch_is_tried_with_growing_pauses_and_a_late_double_is_cancelled(site):
    site.says(queue="")
    assert (site.submit(TIMED_OUT, TIMED_OUT, TIMED_OUT, "2"), site.pauses) == ("2", [2, 4, 8])
    site.says(queue="1|PENDING|None\n2|PENDING|None")
    assert (site.ended(2, "2"), site.cancelled) == ({}, ["1"])


@pytest.mark.parametrize("complaint", [TIMED_OUT, "Killed"])
@pytest.mark.parametrize("known_to", ["queue", "accounts"])
def test_a_job_that_was_accepted_is_not_submitted_again(site, complaint, known_to):
    site.submit("1")
    site.says(**{"queue": "1|RUNNING|None", known_to: "1|RUNNING\n2|COMPLETED"})
    assert site.submit(complaint) == "2"


def test_sbatch_is_not_repeated_until_the_queue_answers(site):
    site.tracker.stopping.wait = lambda pause: pause == 8 and site.says(queue="1|RUNNING|None")
    assert site.submit(TIMED_OUT) == "1"


def test_a_full_queue_is_waited_for_only_while_the_run_has_jobs_in_it(site):
    site.says(queue=f"{site.submit('1')}|RUNNING|None")
    assert site.submit(FULL, FULL, FULL, "2") == "2"
    site.says(queue="1|COMPLETED|None")
    assert "lower --jobs" in site.submit(FULL, FULL).why


@pytest.mark.parametrize(
    ("words", "key"),
    [
        ("Invalid account or account/partition combination specified", "cluster.account"),
        ("Requested time limit is invalid (missing or exceeds some limit)", "runtime_minutes"),
        ("Memory specification can not be satisfied; Requested node configuration is not available", "mem_mb"),
        ("Invalid qos specification", "--slurm-qos"),
        ("Our site's filter says no", "the keys under `cluster`"),
    ],
)
def test_a_refusal_is_final_and_names_its_key(site, words, key):
    site.says(queue="1|FAILED|BadConstraints", accounts="1|PENDING")
    setback = site.submit(words)
    assert (words in setback.why, key in setback.why, setback.is_final, site.pauses) == (True, True, True, [])
