"""Kills a campaign at random times, repeats its command, and compares what comes out with an undisturbed run."""

import os
import random
import signal
import subprocess
from collections import Counter
from contextlib import suppress

import psutil

from support.campaign import ONE_ENSEMBLE, Campaign, wait_for
from support.slurm import SUBMIT

VICTIMS = ("head", "jobs", "both")


def _is_a_job(process):
    """Fork servers are there between jobs too."""
    with suppress(psutil.NoSuchProcess):
        return any(word.endswith("boot.py") for word in process.cmdline())
    return False


def _kill(head, victim, slurm):
    """Whether there was anything to kill."""
    jobs = [job["id"] for job in slurm.jobs("RUNNING")] if slurm else psutil.Process(head.pid).children(recursive=True)
    at_work = bool(jobs) if slurm else any(map(_is_a_job, jobs))
    if victim != "jobs":
        head.kill()
    if victim != "head":
        for job in jobs:
            if slurm:
                slurm.ask("scancel", "--signal=KILL", "--full", job)
            else:
                with suppress(psutil.NoSuchProcess):
                    job.kill()
    return victim != "jobs" or at_work


def _await_moment(head, campaign, chance):
    """Some jobs into the run and a random time on, so that kills fall everywhere on a machine of any speed."""
    logs = campaign.results / "logs"
    goal = len(list(logs.rglob("*.log"))) + chance.choice([0, 1, 1, 2, 3])
    wait_for(lambda: len(list(logs.rglob("*.log"))) >= goal or head.poll() is not None, 900)
    with suppress(subprocess.TimeoutExpired):
        head.wait(chance.expovariate(1.0))


def _compare(campaign, undisturbed):
    made = list(campaign.results.rglob("*.nc"))
    assert made
    for path in made:
        name = path.relative_to(campaign.results)
        assert undisturbed.load(name).identical(campaign.load(name)), name


def kill_trials(folder, undisturbed, kills, seed, target, slurm=None, overlay=ONE_ENSEMBLE):
    """Runs campaigns until `kills` kills have been made. Returns how many of each kind."""
    chance, done = random.Random(seed), Counter()
    arguments = [target, *SUBMIT, "--retries", 0] if slurm else [target]
    number = 0
    while done.total() < kills:
        number += 1
        campaign = Campaign(folder / f"campaign {number}")
        campaign.environment = slurm.environment if slurm else {}
        while True:
            head, killed = campaign.start(*arguments, overlay=overlay), False
            victim = VICTIMS[done.total() % len(VICTIMS)]
            try:
                while done.total() < kills and not killed and head.poll() is None:
                    _await_moment(head, campaign, chance)
                    killed = head.poll() is None and _kill(head, victim, slurm)
                status = head.wait(900)
            except BaseException:
                os.killpg(head.pid, signal.SIGKILL)
                raise
            done[victim] += killed
            if not killed:
                assert status == 0, (campaign.folder / "started.log").read_text()
                break
        _compare(campaign, undisturbed)
        print(f"campaign {number} equals the undisturbed one; kills so far: {dict(done)}", flush=True)
    return done
