import os
import shlex
import signal

import psutil
import pytest

from saltflow.campaign.driver.console import MESSAGE
from support.campaign import ONE_ENSEMBLE, Campaign, assert_same_values, wait_for
from support.kills import kill_trials

PRODUCT = "products/ensemble_n8_v90.nc"


def started(campaign, trigger="fine/segments/0000.nc", **options):
    process = campaign.start("ensembles", "--cores", 2, overlay=ONE_ENSEMBLE, **options)
    wait_for(lambda: (campaign.results / trigger).exists() or process.poll() is not None)
    assert process.poll() is None, (campaign.folder / "started.log").read_text()
    return process


def test_seeded_kills(tmp_path, finished):
    assert kill_trials(tmp_path, finished, kills=4, seed=1, target="ensembles").total() == 4


def test_a_live_run_is_named_from_any_working_folder_and_a_dead_one_is_not_in_the_way(fresh, finished, tmp_path):
    first = started(fresh, plain=True)
    os.killpg(first.pid, signal.SIGSTOP)
    kept = fresh.times("fine")
    elsewhere = Campaign(tmp_path / "elsewhere")
    for overlay in ({"results": str(fresh.results)}, {"fine": {"folder": str(fresh.results / "fine")}}):
        refusal = elsewhere.run("fine_run", overlay=overlay, succeeds=False).stdout
        assert f"process {first.pid} on" in refusal
        assert "Traceback" not in refusal
    os.killpg(first.pid, signal.SIGKILL)
    fresh.run("ensembles", "--cores", 2, overlay=ONE_ENSEMBLE, plain=True)
    first.wait()
    assert_same_values(finished.load(PRODUCT), fresh.load(PRODUCT))
    assert kept.items() <= fresh.times("fine").items()
    assert not list(fresh.results.rglob("*.partial")) + list(fresh.results.rglob(".lock/*"))


def test_ctrl_c_ends_a_long_job_with_one_line(fresh):
    overlay = {"fine": {"cells": 64, "spin_up_ett": 16_000, "segment_ett": 16_000, "record_ett": 16_000}}
    overlay["fine"] |= {"sample_every_ett": 0.8, "snapshot_every_ett": 0.8}
    overlay["forecast"] = {"length_ett": 0.8, "output_every_ett": 0.8}
    process = fresh.start("fine_run", overlay=overlay)
    wait_for(lambda: any(fresh.results.glob("fine/spin_up/.*.partial")) or process.poll() is not None)
    before, jobs = (fresh.folder / "started.log").read_text(), psutil.Process(process.pid).children(recursive=True)
    assert any("fork_server" in job.parent().cmdline()[-2] for job in jobs if job.ppid() != process.pid)
    process.send_signal(signal.SIGINT)
    assert process.wait(30) == 130
    assert (fresh.folder / "started.log").read_text().removeprefix(before).strip() == MESSAGE
    assert jobs
    assert not psutil.wait_procs(jobs, 10)[1] or all(job.status() == "zombie" for job in jobs if job.is_running())


@pytest.mark.system
def test_a_full_disk_stops_cleanly_and_the_same_command_carries_on(fresh, finished):
    """The whole working folder is a small file system, in a mount namespace of its own."""
    (fresh.folder / "disk").mkdir()
    run = shlex.join(fresh.command("ensembles", "--directory", "disk", overlay=ONE_ENSEMBLE))
    script = f"""
        mount -t tmpfs -o size=4k tmpfs disk || exit 1
        for size in 300k 900k 1500k; do
            mount -o remount,size=$size disk
            if {run}; then echo "a full disk went unnoticed"; exit 1; fi
        done
        mount -o remount,size=50m disk && {run} && cp -r disk/results .
    """
    output = fresh.call(["unshare", "--map-root-user", "--mount", "sh", "-c", script]).stdout
    assert "Make room" in output
    assert_same_values(finished.load(PRODUCT), fresh.load(PRODUCT))
