"""What was worked out from files that have not been touched since, kept between runs. It only ever saves time."""

import hashlib
import json
import sys
import time
import zlib
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from stat import S_ISDIR
from typing import Any

from saltflow.system import checksums
from saltflow.system.atomic import write_text
from saltflow.system.paths import WORK_FOLDER, cache_folder

_SETTLED_SECONDS = 2  # a file changed more recently could change again within one tick of its clock
Versions = dict[str, list[int]]
_NOTICE_BYTES = 1e9


def version(path: Path) -> tuple[int, ...]:
    """Changes with every write, also where the writer sets the file's time back."""
    status = path.stat()
    if not S_ISDIR(status.st_mode):
        return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
    parts = [(str(each.relative_to(path)), version(each)) for each in files_in(path)]
    return zlib.crc32(repr(parts).encode()), max([status.st_ctime_ns, *(each[-1] for _, each in parts)])


def files_in(path: Path, _within: tuple[Path, ...] = ()) -> list[Path]:
    """Also those behind symbolic links, but for links that dangle or lead back up."""
    if not path.is_dir():
        return [path] if path.is_file() else []
    real = path.resolve()
    if any(folder.is_relative_to(real) for folder in _within):
        return []
    return [file for each in sorted(path.iterdir()) for file in files_in(each, (*_within, real))]


def versions(paths: Iterable[Path]) -> Versions:
    """To be taken before the files are read."""
    return {str(path.absolute()): list(version(path)) for path in paths}


class Memo:
    """Its store has a line for each note, so a note is safe at once, and several processes may add theirs."""

    def __init__(self, store: Path) -> None:
        self._store = store
        self._notes: dict[str, tuple[Any, Versions]] = {}
        lines = []
        with suppress(OSError):
            lines = store.read_bytes().splitlines()
        for line in map(checksums.from_json, lines):
            with suppress(KeyError):
                name, value, read_at = line["note"]
                self._notes[name] = value, read_at
        if len(lines) > 2 * len(self._notes):
            with suppress(OSError):
                write_text(store, "".join(map(self._line, self._notes)))

    def _line(self, name: str) -> str:
        return checksums.as_json({"note": [name, *self._notes[name]]}) + "\n"

    def recall(self, name: str) -> Any:
        """None if there is no such note, or one of its files has been touched."""
        with suppress(KeyError, OSError):
            value, read_at = self._notes[name]
            return value if versions(map(Path, read_at)) == read_at else None
        return None

    def note(self, name: str, value: Any, read_at: Versions) -> None:
        self._notes[name] = value, read_at
        if all(time.time() - changed / 1e9 > _SETTLED_SECONDS for *_, changed in read_at.values()):
            with suppress(OSError):
                self._store.parent.mkdir(parents=True, exist_ok=True)
                with self._store.open("a", encoding="utf-8") as file:
                    file.write(self._line(name))


memo_in = cache(Memo)


def working_memo(kind: str) -> Memo:
    """The one of this kind in the working folder."""
    return memo_in(WORK_FOLDER.absolute() / f"{kind}.jsonl")


@cache
def _library_digest() -> str:
    code = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    return hashlib.sha256(b"".join(code)).hexdigest()


def memo_for(kind: str, question: Any) -> Memo:
    """The one in the user's cache for what this very library works out.

    `question` is plain data that holds all that the answer depends on, but for the files' contents.
    """
    identity = json.dumps([_library_digest(), question], sort_keys=True)
    return memo_in(cache_folder() / kind / f"{hashlib.sha256(identity.encode()).hexdigest()[:32]}.jsonl")


def own_file_digest(path: Path) -> str:
    """Of all the bytes of a file, or of a folder such as a Zarr store. It is remembered while they are untouched."""
    memo, name = working_memo("digests"), str(path.absolute())
    if known := memo.recall(name):
        return str(known)
    read_at, running = versions([path]), hashlib.sha256()
    if sum(each.stat().st_size for each in files_in(path)) > _NOTICE_BYTES:
        print(f"saltflow: reading {path} once, to know it again", file=sys.stderr)
    for each in files_in(path):
        running.update(b"" if each == path else bytes(each.relative_to(path)))
        with each.open("rb") as file:
            hashlib.file_digest(file, lambda: running)
    memo.note(name, value := running.hexdigest()[:20], read_at)
    return value
