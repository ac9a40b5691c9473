"""A private two-node SLURM on loopback, with its own config, ports, key and daemons."""

import getpass
import os
import shlex
import shutil
import socket
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from support.campaign import ROOT, wait_for

# The private cluster's jobs are short. It has no accounting, which the profile must find out for itself.
SUBMIT = ["--profile", ROOT / "workflow/profiles/slurm", "--latency-wait", 2]
SUBMIT += ["--slurm-init-seconds-before-status-checks", 1, "--seconds-between-status-checks", 1]

_CLIENTS = ("sbatch", "srun", "squeue", "scancel", "sinfo", "scontrol", "sacct", "sacctmgr", "sshare")
_CONFIG = """\
ClusterName=saltflowtest
SlurmctldHost={host}(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmctldPort={ports[0]}
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/%n
TmpFS={folder}/%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
MinJobAge=3600
ReturnToService=2
KillWait=3
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
NodeName=n1 NodeHostname={host} NodeAddr=127.0.0.1 Port={ports[1]} CPUs=2 RealMemory=8000
NodeName=n2 NodeHostname={host} NodeAddr=127.0.0.1 Port={ports[2]} CPUs=2 RealMemory=8000
PartitionName=main Nodes=n1,n2 Default=YES State=UP
PartitionName=compute Nodes=n1,n2 State=UP
PartitionName=urgent Nodes=n1,n2 PriorityTier=2 State=UP
"""


def _program(name):
    found = shutil.which(name, path=os.environ["PATH"] + ":/usr/sbin:/sbin")
    assert found, f"{name} is not installed; ./check --all installs it"
    return found


def _free_ports():
    with ExitStack() as stack:
        return [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(3)]


class Slurm:
    def __init__(self, folder):
        self._tools = folder / "bin"
        self._tools.mkdir()
        self.environment = {
            "PATH": f"{self._tools}:{os.environ['PATH']}",
            "SLURM_CONF": str(folder / "slurm.conf"),
            # Both nodes are this machine, so their ranks must not meet in shared memory.
            "OMPI_MCA_btl": "self,tcp",
            "OMPI_MCA_btl_tcp_if_include": "lo",
            "OMPI_MCA_mpi_yield_when_idle": "1",
        }
        # A client that had lost SLURM_CONF would reach the machine's own cluster, so it fails instead.
        config = shlex.quote(self.environment["SLURM_CONF"])
        guard = f'[ "$SLURM_CONF" = {config} ] || {{ echo no SLURM_CONF >&2; exit 1; }}'
        for name in _CLIENTS:
            (self._tools / name).write_text(f'#!/bin/sh\n{guard}\nexec {shlex.quote(_program(name))} "$@"\n')
            (self._tools / name).chmod(0o755)

    def stand_in(self, client, script):
        """For what this cluster cannot do, such as keep accounts. The script may call `real-` and the client's name."""
        (self._tools / client).rename(self._tools / f"real-{client}")
        (self._tools / client).write_text(f"#!/bin/sh\n{script}\n")
        (self._tools / client).chmod(0o755)

    def uninstall(self, *clients):
        """PATH becomes one folder, of links to every program but these."""
        for folder in filter(Path.is_dir, map(Path, os.environ["PATH"].split(":"))):
            for program in folder.iterdir():
                with suppress(FileExistsError):
                    (self._tools / program.name).symlink_to(program)
        for client in clients:
            (self._tools / client).unlink()
        self.environment["PATH"] = str(self._tools)

    def ask(self, client, *arguments):
        command = [self._tools / client, *arguments]
        return subprocess.run(command, capture_output=True, text=True, env=os.environ | self.environment).stdout

    def jobs(self, states="all"):
        fields = {
            "id": "%i",
            "state": "%T",
            "cpus": "%C",
            "memory": "%m",
            "partition": "%P",
            "account": "%a",
            "rule": "%k",
            "minutes": "%l",
            "nodes": "%D",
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
    with (folder / f"{name}.log").open("a") as log:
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
        for name in ("state", "n1", "n2"):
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
        for node in ("n1", "n2"):
            stack.enter_context(_daemon(folder, "slurmd", "-D", "-N", node))
        slurm = Slurm(folder)
        try:
            wait_for(lambda: slurm.ask("sinfo", "--noheader", "--format=%T").strip() == "idle", 60)
        except AssertionError:
            raise AssertionError("\n".join(log.read_text()[-2000:] for log in folder.glob("*.log"))) from None
        stack.callback(slurm.cancel_all)
        yield slurm
