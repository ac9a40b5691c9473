"""What the files on disk say of themselves."""

import errno
import hashlib
import json
import sys
import threading
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from saltflow.campaign.folders import WORK_FOLDER
from saltflow.files import stamp
from saltflow.files.stamp import Stamp
from saltflow.system.memo import Memo, memo_in, version, versions

_PASSING_FAULTS = (errno.EIO, errno.ESTALE, errno.EMFILE, errno.ENFILE, errno.ENOMEM)
_NOTICE_BYTES = 1e9
_ONE_READER = threading.Lock()  # the NetCDF library is not thread-safe, and Snakemake has threads


@dataclass(frozen=True)
class Found:
    stamp: Stamp | None = None
    settings: dict[str, Any] | None = None  # of a NetCDF file without a stamp
    damaged: bool = False


def _memo(name: str) -> Memo:
    return memo_in(WORK_FOLDER.absolute() / f"{name}.jsonl")


def _from_attributes(path: Path) -> Found:
    if known := _memo("stamps").recall(str(path)):  # opening thousands of files would double the time of a dry run
        with suppress(ValueError, TypeError):
            return Found(Stamp.from_json(known))
    read_at = versions([path])
    from saltflow.files import netcdf  # slow to import, and a new campaign does without

    try:
        with _ONE_READER:
            attributes = netcdf.read_attributes(path)
    except (OSError, RuntimeError, AttributeError, UnicodeError) as error:
        if getattr(error, "errno", None) in _PASSING_FAULTS:
            raise
        return Found(damaged=True)
    if "saltflow_kind" not in attributes:
        return Found(damaged=True)
    netcdf.check_format(path, attributes, None)
    try:
        if stamp.ATTRIBUTE in attributes:
            _memo("stamps").note(str(path), attributes[stamp.ATTRIBUTE], read_at)
            return Found(Stamp.from_json(attributes[stamp.ATTRIBUTE]))
        return Found(settings=json.loads(attributes["saltflow_settings"]))
    except (ValueError, TypeError, KeyError):
        return Found(damaged=True)


@cache
def _read(path: Path, _version: tuple[int, ...]) -> Found:
    beside, intact = stamp.read_beside(path) or (None, False)
    if intact:
        return Found(beside)
    return _from_attributes(path) if path.suffix == ".nc" else Found(damaged=beside is not None)


def write_beside(path: Path, accepted: Stamp) -> None:
    stamp.write_beside(path, accepted)
    _read.cache_clear()  # the file itself is as it was, so its version does not show the new stamp


def read(path: Path) -> Found | None:
    """None if there is no such file."""
    try:
        return _read(path, version(path))
    except FileNotFoundError:
        return None


def own_file_digest(path: Path) -> str:
    """Of all the bytes of one of the user's files. It is remembered for as long as the file is untouched."""
    if known := _memo("digests").recall(name := str(path.absolute())):
        return str(known)
    read_at = versions([path])
    if path.stat().st_size > _NOTICE_BYTES:
        print(f"saltflow: reading {path} once, to know it again", file=sys.stderr)
    with path.open("rb") as file:
        value = hashlib.file_digest(file, "sha256").hexdigest()[:20]
    _memo("digests").note(name, value, read_at)
    return value
