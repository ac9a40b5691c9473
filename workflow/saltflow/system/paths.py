"""Expanding the file names and patterns that a user gives."""

import glob
from collections.abc import Iterable
from pathlib import Path


def matching_files(patterns: Iterable[str]) -> list[Path]:
    """A name that exists is taken as it stands, even if it holds characters such as brackets."""
    found: list[Path] = []
    for pattern in patterns:
        path = Path(pattern).expanduser()
        found += [path] if path.is_file() else sorted(map(Path, glob.glob(str(path))))
    return [path for path in dict.fromkeys(found) if path.is_file()]
