"""The list of the observations that were not used."""

import csv
import re
from pathlib import Path

import numpy as np

from saltflow.files import table
from saltflow.geometry.grid import Array
from saltflow.observations.reading import Reading
from saltflow.observations.records import Fate
from saltflow.system.atomic import atomic_path

_NEGATIVE_NUMBER = re.compile(r"-[\d.,]+([eE][-+]?\d+)?")


def _inert(text: str) -> str:
    """A spreadsheet would run text that starts like a formula."""
    risky = text.startswith(("\t", "\r")) or text.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{text}" if risky and not _NEGATIVE_NUMBER.fullmatch(text) else text


def write(path: Path, given: Reading) -> None:
    """Each row as it was written, and then as it was understood, in the model's units."""
    which = np.flatnonzero(given.observations.fate > Fate.WITHHELD)
    written = given.written(which)
    with atomic_path(path) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["place", "station", "reason", *written, "time_ett", "model_x", "model_y", "model_value"])
        for index, cells in zip(which, written.to_numpy(), strict=True):
            row = given.observations[index]
            texts = given.places[index], given.stations[index], Fate(int(row.fate)).reason, *cells
            numbers = (
                f"{number:.10g}" if np.isfinite(number) else "" for number in (row.time_ett, row.x, row.y, row.value)
            )
            writer.writerow([*map(_inert, texts), *numbers])


def read_fates(path: Path) -> Array:
    by_reason = {fate.reason: fate for fate in Fate}
    return np.array([by_reason[row["reason"]] for row in table.read(path)], dtype=int)
