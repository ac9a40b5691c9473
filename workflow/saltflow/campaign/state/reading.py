"""What the files on disk say of themselves."""

import errno
import json
import threading
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from saltflow.files import netcdf, stamp
from saltflow.files.stamp import Stamp, digest
from saltflow.system.memo import version, versions, working_memo

Content = tuple[str, str]  # digests of a file's numbers, and of its attributes
_PASSING_FAULTS = (errno.EIO, errno.ESTALE, errno.EMFILE, errno.ENFILE, errno.ENOMEM)
_ONE_READER = threading.Lock()  # the NetCDF library is not thread-safe, and Snakemake has threads


@dataclass(frozen=True)
class StoredFile:
    stamps: tuple[Stamp, ...] = ()  # its own, and one beside it
    settings: dict[str, Any] | None = None  # of a NetCDF file
    damaged: bool = False

    @property
    def content(self) -> Content | None:
        return (self.stamps[0].content, self.stamps[0].remarks) if self.stamps else None


def _texts(path: Path) -> list[str]:
    """A NetCDF file's settings and its stamp, as far as it has them."""
    memo = working_memo("stamps")  # opening thousands of files would double a dry run
    if known := memo.recall(name := str(path.absolute())):
        return list(known)
    read_at = versions([path])
    try:
        with _ONE_READER:
            attributes = netcdf.read_attributes(path)
    except (OSError, RuntimeError, AttributeError, UnicodeError) as error:
        if getattr(error, "errno", None) in _PASSING_FAULTS:
            raise
        return []
    if not {"saltflow_kind", "saltflow_settings"} <= attributes.keys():
        return []
    netcdf.check_format(path, attributes, None)
    texts = [str(attributes[key]) for key in ("saltflow_settings", stamp.ATTRIBUTE) if key in attributes]
    memo.note(name, texts, read_at)
    return texts


@cache
def _read(path: Path, _version: tuple[int, ...]) -> StoredFile:
    beside, intact = stamp.read_beside(path) or (None, False)
    stamps = (beside,) if beside and intact else ()
    if path.suffix != ".nc":
        return StoredFile(stamps, damaged=beside is not None and not intact)
    texts = _texts(path)
    try:
        return StoredFile((*map(Stamp.from_json, texts[1:]), *stamps), json.loads(texts[0]))
    except (ValueError, TypeError, IndexError):
        return StoredFile(damaged=True)


def write_beside(path: Path, accepted: Stamp) -> None:
    stamp.write_beside(path, accepted)
    _read.cache_clear()  # the file itself is as it was, so its version does not show the new stamp


def read(path: Path) -> StoredFile | None:
    """None if there is no such file."""
    try:
        return _read(path, version(path))
    except FileNotFoundError:
        return None


def content_of(path: Path) -> Content | None:
    return found.content if (found := read(path)) else None


def joined(contents: Iterable[Content | None], *, dear: bool) -> str | None:
    """One digest for a job's inputs in one role; None unless all are known. A dear stage takes only their numbers."""
    parts = [content and (content[0] if dear else " ".join(content)) for content in contents]
    return None if None in parts else digest(parts)
