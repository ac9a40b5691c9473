"""The user's cache, the working folder's notes, and the files that a user's patterns name."""

import glob
import os
from collections.abc import Iterable
from pathlib import Path

WORK_FOLDER = Path(".saltflow")
_ZARR_MARKERS = ("zarr.json", ".zgroup", ".zmetadata")


def cache_folder() -> Path:
    """Where saltflow keeps what it builds once per user."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "saltflow"


def is_zarr_store(path: Path) -> bool:
    return path.is_dir() and any((path / marker).is_file() for marker in _ZARR_MARKERS)


def _holds_data(path: Path) -> bool:
    return path.is_file() or is_zarr_store(path)


def matching_files(patterns: Iterable[str]) -> list[Path]:
    """Files and Zarr stores. A name that exists is taken as it stands, even if it holds brackets or the like."""
    found: list[Path] = []
    for pattern in patterns:
        path = Path(pattern).expanduser()
        found += [path] if _holds_data(path) else sorted(map(Path, glob.glob(str(path))))
    return [path for path in dict.fromkeys(found) if _holds_data(path)]
