"""A private one-node SLURM on loopback, with its own config, ports, key and daemons."""

import getpass
import os
import shlex
import shutil
import socket
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

from support.campaign import wait_for

_CLIENTS = ("sbatch", "srun", "squeue", "scancel", "sinfo", "scontrol", "sacct", "sacctmgr", "sshare")
_CONFIG = """\
ClusterName=saltflowtest
SlurmctldHost={host}(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
MinJobAge=3600
ReturnToService=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=20000
PartitionName=main Nodes={host} Default=YES State=UP
PartitionName=chosen Nodes={host} State=UP
"""


def _program(name):
    found = shutil.which(name, path=os.environ["PATH"] + ":/usr/sbin:/sbin")
    assert found, f"{name} is not installed; ./check --all installs it"
    return found


def _free_ports():
    with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as other:
        return one.getsockname()[1], other.getsockname()[1]


class Slurm:
    def __init__(self, folder):
        self._tools = folder / "bin"
        self._tools.mkdir()
        self.environment = {"PATH": f"{self._tools}:{os.environ['PATH']}"}
        # Snakemake's job-step plugin removes SLURM_CONF, and a client without it would reach the machine's own cluster.
        for name in _CLIENTS:
            config, program = shlex.quote(str(folder / "slurm.conf")), shlex.quote(_program(name))
            (self._tools / name).write_text(f'#!/bin/sh\nSLURM_CONF={config} exec {program} "$@"\n')
            (self._tools / name).chmod(0o755)

    def ask(self, client, *arguments):
        return subprocess.run([self._tools / client, *arguments], capture_output=True, text=True).stdout

    def jobs(self, states="all"):
        fields = {
            "id": "%i",
            "state": "%T",
            "cpus": "%C",
            "memory": "%m",
            "partition": "%P",
            "account": "%a",
            "rule": "%k",
        }
        lines = self.ask(
            "squeue", "--noheader", f"--states={states}", "--sort=i", "--format=" + "|".join(fields.values())
        )
        return [dict(zip(fields, line.split("|"), strict=True)) for line in lines.splitlines()]

    def cancel_all(self):
        self.ask("scancel", f"--user={getpass.getuser()}")
        wait_for(lambda: not self.jobs("PENDING,RUNNING,COMPLETING"), 90)


@contextmanager
def _daemon(folder, name, *arguments):
    environment = os.environ | {"SLURM_CONF": str(folder / "slurm.conf")}
    with (folder / f"{name}.log").open("w") as log:
        process = subprocess.Popen([_program(name), *arguments], stdout=log, stderr=log, env=environment, cwd=folder)
    try:
        yield
    finally:
        process.terminate()
        try:
            process.wait(20)
        except subprocess.TimeoutExpired:
            process.kill()


@contextmanager
def private_slurm():
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm")))  # sockets need short paths
        for name in ("state", "spool"):
            (folder / name).mkdir()
        (folder / "munge.key").touch(0o600)
        (folder / "munge.key").write_bytes(os.urandom(128))
        host = socket.gethostname().split(".")[0]
        (folder / "slurm.conf").write_text(
            _CONFIG.format(host=host, ports=_free_ports(), user=getpass.getuser(), folder=folder)
        )
        files = {"socket": "socket", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
        options = [f"--{option}={folder}/munge.{suffix}" for option, suffix in files.items()]
        stack.enter_context(_daemon(folder, "munged", "--foreground", "--force", *options))
        wait_for((folder / "munge.socket").exists, 30)
        stack.enter_context(_daemon(folder, "slurmctld", "-D"))
        stack.enter_context(_daemon(folder, "slurmd", "-D"))
        slurm = Slurm(folder)
        try:
            wait_for(lambda: slurm.ask("sinfo", "--noheader", "--format=%T").strip() == "idle", 60)
        except AssertionError:
            raise AssertionError("\n".join(log.read_text()[-2000:] for log in folder.glob("*.log"))) from None
        stack.callback(slurm.cancel_all)
        yield slurm
