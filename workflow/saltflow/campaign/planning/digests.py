"""Knowing the user's own files by their bytes."""

import hashlib
import sys
from pathlib import Path

from saltflow.campaign.folders import WORK_FOLDER
from saltflow.system.memo import files_in, memo_in, versions

_NOTICE_BYTES = 1e9


def own_file_digest(path: Path) -> str:
    """Of all the bytes of a file, or of a folder such as a Zarr store. It is remembered while they are untouched."""
    memo, name = memo_in(WORK_FOLDER.absolute() / "digests.jsonl"), str(path.absolute())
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
