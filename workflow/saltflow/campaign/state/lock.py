"""One run at a time writes to a folder, and no job of an earlier run writes beside it.

A run first takes its lease and removes those of dead runs, and then looks for jobs. A job first takes its lease, and
then looks for its run's. So either the new run waits for the job, or the job sees that it is not wanted.
"""

import errno
import random
import time
from collections.abc import Container, Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from saltflow.errors import SaltflowError
from saltflow.system import waiting
from saltflow.system.leases import Holder, Lease, holder_of

LOCK_FOLDER = ".lock"
_TRIES = 4


def _take(folder: Path, what: str, writes: bool) -> Lease:
    for _ in range(_TRIES):
        lease = Lease(folder / LOCK_FOLDER, "run", what, writes=writes)
        rivals = [other for other in lease.others("run") if writes or other.writes]
        if not rivals:
            return lease
        lease.release()
        time.sleep(random.uniform(0.02, 0.3))  # two runs that start together both step back; one then wins
    raise SaltflowError(
        f"another run is using {folder} ({rivals[0]}).\n"
        "Wait for it or stop it, or give this one its own `results` folder. If it is dead, run once with --unlock."
    )


def _await_orphans(lease: Lease) -> None:
    pause = 0.25
    while jobs := lease.others("job"):
        notice = f"waiting for the jobs of an earlier run to finish ({jobs[0]}); if they are dead, use --unlock"
        waiting.remind(notice, "orphans")
        pause = min(1.2 * pause, 10)  # each look may ask the scheduler
        time.sleep(pause)


class RunLock:
    """Holds each folder, to write in it or only to read it, until this process ends."""

    def __init__(self) -> None:
        self._leases: list[Lease] = []
        self.written: list[Path] = []  # the leases that this run's jobs must join
        self.follows_a_kill = False

    def hold(self, folders: Mapping[Path, bool], what: str) -> None:
        for folder, writes in folders.items():
            earlier = list((folder / LOCK_FOLDER).glob("run-*.json"))
            try:
                lease = _take(folder, what, writes)
            except OSError as error:
                if error.errno not in (errno.EACCES, errno.EROFS):
                    raise
                continue  # this run cannot disturb a folder that it cannot write to
            self._leases.append(lease)
            if writes:
                self.written.append(lease.path)
            self.follows_a_kill |= not all(path.exists() for path in earlier)
            _await_orphans(lease)

    def release(self) -> None:
        for lease in self._leases:
            lease.release()


def join_run(run_leases: Iterable[Path], what: str) -> None:
    """Count this process as a job of a run, unless that run has been stopped or replaced."""
    for path in run_leases:
        Lease(path.parent, "job", what)
        try:
            path.open("rb").close()
        except FileNotFoundError:
            raise SaltflowError("the run that started this job has ended, so the job does nothing") from None


def unlock(folder: Path, only: Container[tuple[str, int]] = ()) -> list[Holder]:
    """Take the leases from all holders, or from those with `only` these hosts and process numbers."""
    evicted = []
    for path in sorted((folder / LOCK_FOLDER).glob("*-*.json")):
        with suppress(FileNotFoundError):
            holder = holder_of(path)
            if not only or (holder.host, holder.pid) in only:
                path.unlink()
                evicted.append(holder)
    return evicted
