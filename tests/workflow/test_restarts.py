import os
import shlex
import signal
import sys

import pytest

from support.campaign import ONE_ENSEMBLE, assert_same_values, wait_for

PRODUCT = "products/ensemble_n8_v90.nc"


def test_kill_9_loses_nothing_finished_and_changes_no_bit(fresh, finished):
    kept = {}
    for trigger in ("fine/segments/0000.nc", "particles/n8_v90/*/*.nc"):
        process = fresh.start("ensembles", overlay=ONE_ENSEMBLE)
        wait_for(lambda: any(fresh.results.glob(trigger)))  # noqa: B023
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        kept = kept or {path: path.stat().st_mtime_ns for path in fresh.results.glob("fine/spin_up/*.nc")}
        advice = fresh.run("ensembles", overlay=ONE_ENSEMBLE, succeeds=False).stdout.splitlines()[-1]
        fresh.call([sys.executable, "-m", *shlex.split(advice)])
    fresh.run("ensembles", overlay=ONE_ENSEMBLE)
    assert_same_values(finished.load(PRODUCT), fresh.load(PRODUCT))
    assert kept == {path: path.stat().st_mtime_ns for path in kept} != {}
    assert not list(fresh.results.rglob("*.partial"))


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
