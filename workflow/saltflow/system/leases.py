"""Who is at work in a folder. A lease is a small file that names a process; it needs no file locks.

A holder counts as dead once its process or its SLURM job has ended or, on another machine, after a minute's silence.
Silence is no proof, so one that has lost its lease can write no more.
"""

import atexit
import json
import os
import socket
import time
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from saltflow.errors import SaltflowError
from saltflow.system import atomic, slurm, waiting

BEAT_SECONDS = 5.0
SILENCE_SECONDS = 60.0  # after which a process on another machine counts as dead


def _machine() -> str:
    """Equal for two processes only if a process number means the same to both."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip() + os.readlink("/proc/self/ns/pid")
    except OSError:
        return ""


def _status(pid: int) -> list[str]:
    """The state's letter, and the fields after it. Empty if the process is hidden."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return []


def _birth(pid: int) -> str | None:
    """Tells a running process from a later one with its number. Empty if it has ended; None if it is hidden."""
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return ""
    except PermissionError:
        pass
    if not (status := _status(pid)):
        return None
    return "" if status[0] in "ZX" else status[19]


@dataclass(frozen=True)
class Holder:
    what: str
    writes: bool
    folder: int  # the folder's inode, so that a copy of the folder is not held too
    host: str
    machine: str
    pid: int
    birth: str | None
    since: str
    slurm_job: str | None

    def __str__(self) -> str:
        job = f", SLURM job {self.slurm_job}" if self.slurm_job else ""
        state = " (suspended)" if self.is_suspended else ""
        return f"process {self.pid} on {self.host}{job}{state}, since {self.since}: {self.what}"

    @property
    def is_here(self) -> bool:
        return bool(self.machine) and self.machine == _machine()

    @property
    def is_suspended(self) -> bool:
        return self.is_here and _status(self.pid)[:1] == ["T"]

    @property
    def is_this_process(self) -> bool:
        return (self.machine, self.host, self.pid) == (_machine(), socket.gethostname(), os.getpid())


class Lease:
    """This process's own lease, kept fresh until it is released.

    One that is not `binding` only spares others the same work. It is passed over once its holder stands still.
    """

    def __init__(self, folder: Path, kind: str, what: str, *, writes: bool = True, binding: bool = True) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.path = folder.absolute() / f"{kind}-{os.urandom(8).hex()}.json"
        pid, since, job = os.getpid(), time.strftime("%Y-%m-%d %H:%M:%S"), os.environ.get("SLURM_JOB_ID")
        holder = Holder(
            what, writes, folder.stat().st_ino, socket.gethostname(), _machine(), pid, _birth(pid), since, job
        )
        atomic.write_text(self.path, json.dumps(asdict(holder)))
        self._binding = binding
        if binding:
            atomic.guards.append(self)
        self._released = waiting.every(BEAT_SECONDS, self._beat)
        atexit.register(self.release)

    def _beat(self) -> None:
        with suppress(OSError):
            os.utime(self.path)

    def check(self) -> None:
        try:
            _last_beat(self.path)
        except FileNotFoundError:
            raise SaltflowError(
                f"another run, or --unlock, has taken the lock on {self.path.parent.parent}; this one writes no more"
            ) from None

    def release(self) -> None:
        self._released.set()
        with suppress(ValueError):
            atomic.guards.remove(self)
        with suppress(OSError):
            self.path.unlink()

    def _is_alive(self, path: Path, holder: Holder) -> bool:
        here = holder.is_here
        if here and (holder.folder != path.parent.stat().st_ino or _birth(holder.pid) not in (holder.birth, None)):
            return False
        if not self._binding:
            is_at_work = not holder.is_suspended and _last_beat(self.path) - _last_beat(path) < SILENCE_SECONDS
            if not is_at_work:
                waiting.remind(f"going on without a holder of {path.parent} that stands still ({holder})")
            return is_at_work
        # A cancelled job can leave a hung process behind, so SLURM has the last word on jobs, wherever they run.
        if holder.slurm_job and (not here or path.name.startswith("job-")):
            state = (slurm.queued(f"--jobs={holder.slurm_job}") or {}).get(holder.slurm_job)
            if state in slurm.ENDED | slurm.PAUSED:
                return state in slurm.PAUSED
        if here:
            return True
        with waiting.waiting_for(f"a sign of life, for a minute at most, from the holder of {path.parent} ({holder})"):
            return self._hears(path)

    def _hears(self, path: Path) -> bool:
        """Both times come from the file system's clock, so the two machines' clocks may differ."""
        first = _last_beat(path)
        while (beat := _last_beat(path)) == first:
            os.utime(self.path)
            if _last_beat(self.path) - beat > SILENCE_SECONDS:
                return False
            time.sleep(BEAT_SECONDS / 10)
        return True

    def others(self, kind: str) -> list[Holder]:
        """The other live holders in this folder. The leases of the dead are removed."""
        living = []
        for path in sorted(self.path.parent.glob(f"{kind}-*.json")):
            with suppress(FileNotFoundError):
                if not self._is_alive(path, holder := holder_of(path)):
                    path.unlink()
                elif not holder.is_this_process:
                    living.append(holder)
        return living


def release_all() -> None:
    for lease in list(atomic.guards):
        lease.release()


def holder_of(path: Path) -> Holder:
    try:
        return Holder(**json.loads(path.read_text(encoding="utf-8")))
    except (ValueError, TypeError, PermissionError):
        return Holder(f"{path} cannot be read", True, 0, "an unknown host", "", 0, None, "an unknown time", None)


def _last_beat(path: Path) -> float:
    with suppress(PermissionError), path.open("rb") as file:  # opening makes NFS ask its server
        return os.fstat(file.fileno()).st_mtime
    return path.stat().st_mtime
