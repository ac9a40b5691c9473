"""Summary tables, as CSV."""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path

from saltflow.system.atomic import atomic_path


def write(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    with atomic_path(path) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]) if rows else [], lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def read(path: Path) -> list[dict[str, str]]:
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))
