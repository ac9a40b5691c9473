"""The list of the observations that were not used."""

import csv
from pathlib import Path

import numpy as np

from saltflow.files import table
from saltflow.model.grid import Array
from saltflow.observations.reading import Reading
from saltflow.observations.records import VARIABLES, Fate
from saltflow.system.atomic import atomic_path


def _inert(text: str) -> str:
    """A spreadsheet would run text that starts like a formula."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text


def write(path: Path, given: Reading) -> None:
    """The numbers are in the model's units, as they were understood; `place` leads to them as they were written."""
    all_rows = given.observations
    with atomic_path(path) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["place", "station", "reason", "variable", "time_ett", "model_x", "model_y", "model_value"])
        for index in np.flatnonzero(all_rows.fate > Fate.WITHHELD):
            row = all_rows[index]
            reason = Fate(int(row.fate)).reason
            texts = given.places[index], given.stations[index], reason, (*VARIABLES, "")[row.variable]
            numbers = (
                f"{number:.10g}" if np.isfinite(number) else "" for number in (row.time_ett, row.x, row.y, row.value)
            )
            writer.writerow([*map(_inert, texts), *numbers])


def read_fates(path: Path) -> Array:
    by_reason = {fate.reason: fate for fate in Fate}
    return np.array([by_reason[row["reason"]] for row in table.read(path)], dtype=int)
