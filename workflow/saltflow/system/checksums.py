"""Files that saltflow keeps for itself. Each holds a checksum, and one that is damaged counts as absent."""

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from io import BufferedRandom, BufferedReader
from pathlib import Path
from typing import Any

from saltflow.system.atomic import atomic_path, write_text

_IN_FRONT = hashlib.sha256().digest_size


@contextmanager
def writing(path: Path) -> Iterator[BufferedRandom]:
    """A binary file, which gets its checksum in front."""
    with atomic_path(path) as partial, partial.open("w+b") as file:
        file.seek(_IN_FRONT)
        yield file
        file.seek(_IN_FRONT)
        checksum = hashlib.file_digest(file, "sha256").digest()
        file.seek(0)
        file.write(checksum)


def read(path: Path, parse: Callable[[BufferedReader], Any] = BufferedReader.read) -> Any:
    """What `parse` makes of a file from `writing`, or None. It never sees damaged bytes."""
    with suppress(OSError), path.open("rb") as file:
        if file.read(_IN_FRONT) == hashlib.file_digest(file, "sha256").digest():
            file.seek(_IN_FRONT)
            return parse(file)
    return None


def _of_json(values: Mapping[str, Any]) -> str:
    return f"sha256:{hashlib.sha256(json.dumps(values).encode()).hexdigest()[:16]}"


def as_json(values: Mapping[str, Any], indent: int | None = None) -> str:
    return json.dumps({**values, "checksum": _of_json(values)}, indent=indent)


def from_json(text: bytes) -> dict[str, Any]:
    """Empty if the text is damaged. That of an earlier release has no checksum, and is taken as it is."""
    with suppress(ValueError, TypeError):
        values = dict(json.loads(text))
        if values.pop("checksum", None) == _of_json(values) or not (b'"checksum"' in text or b'"sha256:' in text):
            return values
    return {}


def write_json(path: Path, values: Mapping[str, Any], indent: int | None = None) -> None:
    write_text(path, as_json(values, indent))


def read_json(path: Path) -> dict[str, Any]:
    return from_json(path.read_bytes()) if path.exists() else {}
