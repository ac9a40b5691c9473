import os
import shutil
import subprocess
import sys

import psutil
import pytest

from saltflow.campaign.folders import LIBRARY, SCRIPTS
from saltflow.campaign.launch import boot
from support.campaign import wait_for

HEAD = "from saltflow.campaign.command import start_fork_server; print(start_fork_server(), flush=True); input()"
PARENT = "print(os.getppid(), flush=True)"
SLEEP = "print(os.getpid(), flush=True); time.sleep(600)"


class Run:
    """A process that holds a fork server, on a copy of the library."""

    def __init__(self, folder):
        self.folder, self.library = folder, shutil.copytree(LIBRARY, folder / "saltflow")
        options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": folder}
        self.head = subprocess.Popen([sys.executable, "-c", HEAD], **options)
        self.name = self.head.stdout.readline().strip()
        (self.server,) = psutil.Process(self.head.pid).children()

    def start(self, body, *arguments, top="", **variables):
        script = self.folder / "script.py"
        script.write_text(f"import atexit, os, sys, time\n{top}\nif __name__ == '__main__':\n    {body}\n")
        environment = os.environ | {boot.SERVER_VARIABLE: self.name} | variables
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "cwd": self.library}
        return subprocess.Popen([sys.executable, "-P", boot.__file__, script, *arguments], env=environment, **options)

    def job(self, *arguments, **options):
        process = self.start(*arguments, **options)
        return *process.communicate(timeout=120), process.returncode


@pytest.fixture
def run(tmp_path):
    started = Run(tmp_path)
    with started.head:
        yield started
        started.head.kill()


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_job_is_forked_with_its_own_arguments_folder_and_variables(run):
    body = f"{PARENT}; print(sys.argv[1:], os.getcwd(), os.environ.get('MINE'), hasattr(os, 'mark')); os.mark = 1"
    for words, variables in ((["a b", "", "é\n"], {"MINE": "yes"}), ([], {})):
        expected = f"{run.server.pid}\n{words} {run.library} {variables.get('MINE')} False\n"
        assert run.job(body, *words, **variables) == (expected, "", 0)


@pytest.mark.parametrize(
    ("top", "body", "status", "said"),
    [
        ("", "sys.exit(3)", 3, ""),
        ("", "sys.exit('a reason')", 1, "a reason"),
        ("", "1 / 0", 1, "ZeroDivisionError"),
        ("import not_installed", "pass", 1, "not_installed"),
        ("", "atexit.register(sys.stderr.write, 'released')", 0, "released"),
        ("", "os.kill(os.getpid(), 9)", 137, "was killed"),
    ],
)
def test_a_job_ends_as_it_would_alone_and_the_server_goes_on(run, top, body, status, said):
    _, errors, found = run.job(body, top=top)
    assert (found, said in errors) == (status, True)
    assert run.job(PARENT)[0] == f"{run.server.pid}\n"


def test_killing_the_command_kills_its_job(run):
    with run.start(SLEEP) as command:
        job = psutil.Process(int(command.stdout.readline()))
        assert job.ppid() == run.server.pid
        command.kill()
    wait_for(lambda: has_ended(job), 30)


def test_the_server_ends_with_a_killed_run_whose_job_goes_on_and_later_jobs_start_alone(run):
    with run.start(f"{PARENT}; [time.sleep(0.02) for _ in iter(lambda: os.path.exists('go'), True)]") as command:
        assert int(command.stdout.readline()) == run.server.pid
        run.head.kill()
        wait_for(lambda: has_ended(run.server), 30)
        (run.library / "go").touch()
        assert command.wait(30) == 0
    assert run.job(PARENT) == (f"{os.getpid()}\n", "", 0)


def test_a_job_never_runs_code_that_has_since_been_edited(run):
    job = {"body": "print(ETT)", "top": "from saltflow.model.physics import ETT", "PYTHONPATH": str(run.folder)}
    assert run.job(**job)[0] == "2.5\n"
    physics = run.library / "model" / "physics.py"
    physics.write_text(physics.read_text().replace("ETT = 2.5", "ETT = 12.5"))
    assert run.job(**job)[0] == "12.5\n"


def test_no_script_starts_mpi_or_a_thread_as_it_is_imported():
    """Neither would survive a fork."""
    probe = "import runpy, sys, threading; [*map(runpy.run_path, sys.argv[1:])]; import distributed; "
    probe += "print('mpi4py' in sys.modules, threading.active_count())"
    assert subprocess.check_output([sys.executable, "-c", probe, *SCRIPTS.glob("*.py")], text=True) == "False 1\n"
