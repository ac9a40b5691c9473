"""A campaign's observations, read once. Every block's job needs them, and every job on a cluster plans again."""

import os
import uuid
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from saltflow.geometry.grid import Array
from saltflow.observations.records import Observations
from saltflow.system import checksums
from saltflow.system.memo import memo_for, versions
from saltflow.system.paths import cache_folder

_KIND = "observations"
_MOST_KEPT = 8


class Screened(NamedTuple):
    """The parts of a `Reading` that planning needs."""

    observations: Observations
    stations: Array
    notes: Sequence[str]


def _keep(path: Path, columns: Mapping[str, Array]) -> None:
    with checksums.writing(path) as file:
        np.savez(file, allow_pickle=False, **columns)
    for old in sorted(path.parent.glob("*.npz"), key=os.path.getmtime)[:-_MOST_KEPT]:
        old.unlink()


def screened(files: Sequence[Path], settings: Mapping[str, Any]) -> Screened:
    """As `reading.read_as`, but from the user's cache while the files are untouched."""
    memo = memo_for(_KIND, [settings, [[str(path), str(path.absolute())] for path in files]])
    known = memo.recall(_KIND)
    if known and (columns := checksums.read(cache_folder() / _KIND / known["table"], lambda file: dict(np.load(file)))):
        stations = np.array(known["names"], dtype=object)[columns.pop("station")]
        return Screened(Observations(**columns), stations, known["notes"])
    import pandas as pd  # these two take longer to import than a block's job takes without them

    from saltflow.observations import reading

    read_at = versions(filter(Path.exists, files))
    given, table = reading.read_as(files, settings), f"{uuid.uuid4().hex}.npz"
    station, names = pd.factorize(given.stations)
    with suppress(OSError):  # without a cache, each job reads the files for itself
        _keep(cache_folder() / _KIND / table, given.observations.columns() | {"station": station})
        memo.note(_KIND, {"table": table, "names": names.tolist(), "notes": list(given.notes)}, read_at)
    return Screened(given.observations, given.stations, given.notes)
