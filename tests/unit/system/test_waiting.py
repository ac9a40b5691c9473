import json
import os
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager

import pytest

from saltflow.campaign.launch import boot
from saltflow.model.engines.cache_lock import cache_lock
from saltflow.system import waiting
from support.campaign import ROOT, wait_for

HOLD = """
import pathlib, sys
from saltflow.model.engines.cache_lock import cache_lock
from saltflow.system.atomic import write_text
with cache_lock(path := pathlib.Path(sys.argv[1]), path.exists):
    print(flush=True)
    sys.stdin.read()
    write_text(path, "made")
"""
RUN = """
import pathlib, subprocess, sys
from saltflow.system import waiting
waiting.relay_notices(pathlib.Path(sys.argv[1]))
waiting.remind("the run's own")
job = "from saltflow.system.waiting import remind; remind('waiting for Godot')"
for _ in range(2):
    subprocess.run([sys.executable, "-c", job], stderr=subprocess.DEVNULL)
"""
VARIABLES = os.environ | {"PYTHONPATH": str(ROOT / "workflow")}


@pytest.fixture(autouse=True)
def nothing_said_yet(monkeypatch):
    monkeypatch.setattr(waiting, "_due", {})


@contextmanager
def holding(path):
    command = [sys.executable, "-c", HOLD, path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=VARIABLES) as holder:
        holder.stdout.readline()
        try:
            yield holder
        finally:
            holder.send_signal(signal.SIGCONT)
    assert (holder.returncode, path.read_text()) == (0, "made")


def test_a_notice_is_repeated_ever_less_often(monkeypatch, capsys):
    minutes = []
    for minute in range(200):
        with monkeypatch.context() as clock:
            clock.setattr(waiting.time, "monotonic", lambda minute=minute: 60.0 * minute)
            waiting.remind(f"waiting for {minute} jobs", "jobs")
        minutes += [minute] if capsys.readouterr().err else []
    assert minutes == [0, 1, 3, 7, 15, 31, 63, 123, 183]


def test_only_a_long_wait_speaks(capsys):
    with waiting.waiting_for("a short one"), waiting.waiting_for("a long one", patience=0.01):
        wait_for(lambda: capsys.readouterr().err == "saltflow: waiting for a long one\n", 30)


def test_what_jobs_say_reaches_their_run_once(tmp_path):
    run = subprocess.run([sys.executable, "-c", RUN, tmp_path], capture_output=True, text=True, env=VARIABLES)
    assert run.stderr.splitlines() == ["saltflow: the run's own", "saltflow: a job says: waiting for Godot"]
    assert not any(tmp_path.iterdir())


def test_a_job_does_without_a_fork_server_that_stands_still(monkeypatch, capsys):
    monkeypatch.setattr(boot, "_SECONDS_TO_START", 0.05)
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind("\0" + (name := f"test-{os.urandom(8).hex()}"))
        listener.listen()
        assert boot.run_in_server(name, ["script.py"]) is None
    assert "fork server has not answered" in capsys.readouterr().err


@pytest.mark.parametrize("elsewhere", [False, True])
def test_a_suspended_holder_of_a_cache_is_named_and_passed_and_may_go_on(tmp_path, capsys, elsewhere):
    with holding(path := tmp_path / "kernel.bin") as holder:
        holder.send_signal(signal.SIGSTOP)
        if elsewhere:
            (lease,) = tmp_path.glob("*.json")
            lease.write_text(json.dumps(json.loads(lease.read_text()) | {"machine": "another"}))
            os.utime(lease, (0, lease.stat().st_mtime - 61))
        with cache_lock(path, path.exists):
            assert f"process {holder.pid} on" in capsys.readouterr().err


def test_a_holder_at_work_is_named_and_waited_for(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(waiting, "PATIENCE_SECONDS", 0)
    with holding(path := tmp_path / "kernel.bin") as holder:

        def is_made():
            if f"fill the cache {tmp_path} (process {holder.pid} on" in capsys.readouterr().err:
                holder.stdin.close()
                holder.wait()
            return path.exists()

        with cache_lock(path, is_made):
            assert path.exists()
