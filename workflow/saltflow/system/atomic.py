"""Writing a file so that it is either whole or absent."""

import glob
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Protocol


class Guard(Protocol):
    def check(self) -> None: ...  # raises if this process has lost its right to write
    def release(self) -> None: ...


guards: list[Guard] = []  # the leases that this process holds


def check_guards() -> None:
    for guard in guards:
        guard.check()


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a temporary name, which becomes `path` if the block succeeds."""
    check_guards()
    path.parent.mkdir(parents=True, exist_ok=True)
    for left_by_killed_job in path.parent.glob(f".{glob.escape(path.name)}.*.partial"):
        left_by_killed_job.unlink(missing_ok=True)
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        yield partial
        # Network file systems may report a full disk only here.
        with partial.open("rb") as written:
            os.fsync(written.fileno())
        check_guards()
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic_path(path) as partial:
        partial.write_text(text, encoding="utf-8")
