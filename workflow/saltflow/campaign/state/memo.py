"""What was read from files that have not been touched since, kept between runs. It only ever saves time."""

import json
import time
from contextlib import suppress
from pathlib import Path

from saltflow.system.atomic import write_text

_SETTLED_SECONDS = 2  # a file changed more recently could change again within one tick of its clock


def version(path: Path) -> tuple[int, ...]:
    """Changes with every write, also where the writer sets the file's time back."""
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def is_settled(path: Path) -> bool:
    return time.time() - path.stat().st_ctime > _SETTLED_SECONDS


class Memo:
    def __init__(self) -> None:
        self._texts: dict[str, list[str]] = {}
        self._changed = False

    def load(self, store: Path) -> None:
        with suppress(OSError, ValueError, TypeError, AttributeError):
            self._texts = {name: [then, text] for name, (then, text) in json.loads(store.read_bytes()).items()}

    def save(self, store: Path) -> None:
        if self._changed:
            with suppress(OSError):
                write_text(store, json.dumps(self._texts))

    def recall(self, path: Path) -> str | None:
        then, text = self._texts.get(str(path), (None, None))
        return text if then == str(version(path)) else None

    def note(self, path: Path, read_at: tuple[int, ...], text: str) -> None:
        if is_settled(path):
            self._texts[str(path)], self._changed = [str(read_at), text], True
