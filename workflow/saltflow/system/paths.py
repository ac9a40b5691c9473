"""Expanding the file names and patterns that a user gives."""

import glob
from collections.abc import Iterable
from pathlib import Path

_ZARR_MARKERS = ("zarr.json", ".zgroup", ".zmetadata")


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
