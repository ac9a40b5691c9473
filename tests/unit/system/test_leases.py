import json
import os
import shutil
import subprocess
import sys

import pytest

from saltflow import SaltflowError
from saltflow.campaign.state.lock import RunLock, join_run, unlock
from saltflow.system import leases
from saltflow.system.atomic import atomic_path

HOLD = """
import sys, pathlib
from saltflow.system import leases
from saltflow.campaign.state.lock import RunLock
leases.BEAT_SECONDS = 0.05
RunLock().hold({pathlib.Path(sys.argv[1]): sys.argv[2] == "writes"}, "the first")
print(flush=True)
sys.stdin.read()
"""


def holder(folder, how="writes"):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    return subprocess.Popen([sys.executable, "-c", HOLD, folder, how], **pipes)


def refused(folder, writes=True):
    lock = RunLock()
    try:
        lock.hold({folder: writes}, "the second")
    except SaltflowError as error:
        return "the first" in str(error)
    finally:
        lock.release()
    return False


def edit_lease(folder, **changes):
    (path,) = folder.glob(".lock/run-*")
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))
    return path


def test_readers_share_a_folder_and_a_copy_of_it_is_free(tmp_path):
    with holder(tmp_path / "fine", "reads") as first:
        first.stdout.readline()
        assert not refused(tmp_path / "fine", writes=False)
        assert refused(tmp_path / "fine")
        assert not refused(shutil.copytree(tmp_path / "fine", tmp_path / "copy"))


def test_a_process_number_that_is_used_again_holds_nothing(tmp_path):
    with holder(tmp_path) as first:
        first.stdout.readline()
        first.kill()
    edit_lease(tmp_path, pid=os.getppid())
    assert not refused(tmp_path)


def test_a_holder_on_another_machine_is_known_by_its_heartbeat(tmp_path, monkeypatch):
    monkeypatch.setattr(leases, "BEAT_SECONDS", 0.05)
    with holder(tmp_path) as first:
        first.stdout.readline()
        edit_lease(tmp_path, machine="another", slurm_job=None)
        assert refused(tmp_path)
        first.kill()
    monkeypatch.setattr(leases, "SILENCE_SECONDS", 0.3)
    assert not refused(tmp_path)


def test_of_runs_that_start_together_never_two_go_on(tmp_path):
    rivals = [holder(tmp_path) for _ in range(4)]
    winners = sum(bool(rival.stdout.readline()) for rival in rivals)
    for rival in rivals:
        rival.communicate()
    assert winners == 1


def test_a_job_of_a_replaced_run_does_nothing(tmp_path):
    with holder(tmp_path) as first:
        first.stdout.readline()
        first.kill()
    lease = edit_lease(tmp_path)
    join_run([lease], "a job that starts before any new run")
    assert not refused(tmp_path)
    with pytest.raises(SaltflowError, match="has ended"):
        join_run([lease], "a job that starts after one")


def test_a_process_that_has_lost_its_lease_writes_nothing(tmp_path):
    lock = RunLock()
    lock.hold({tmp_path: True}, "the first")
    try:
        with pytest.raises(SaltflowError, match="taken the lock"), atomic_path(tmp_path / "result") as partial:
            partial.write_text("late")
            assert [each.what for each in unlock(tmp_path)] == ["the first"]
    finally:
        lock.release()
    assert not list(tmp_path.glob("*result*"))


@pytest.mark.system
def test_a_holder_that_hidepid_hides_is_alive(tmp_path):
    hide = 'mount -t tmpfs tmpfs /proc/$0 && exec $1 -c "$2" $3 writes < /dev/null'
    with holder(tmp_path) as first:
        first.stdout.readline()
        command = ["unshare", "--map-root-user", "--mount", "sh", "-c", hide, first.pid, sys.executable, HOLD, tmp_path]
        second = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    assert "another run is using" in second.stderr
