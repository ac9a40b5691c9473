"""Files to which frames are appended. Each stays known by its earlier digest, so what was read from it is kept."""

import hashlib
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from saltflow.errors import InputError
from saltflow.files.stamp import digest
from saltflow.system.memo import own_file_digest, versions, working_memo

_MOST_VALUES_READ = 2**22
_OF_THE_WRITING = re.compile("history|date|time|creat|modif|actual_range|id$", re.IGNORECASE)  # attributes


def _has_gone_on(dataset: Any, dimension: str, size: int) -> bool:
    """Whether it is time, and any frames past the first `size` are later than those."""
    from saltflow.conventions.axes import axis_of  # imports xarray, 0.7 s

    if dataset.sizes[dimension] <= size or axis_of(dataset, dimension) != "t":
        return False
    times = dataset[dimension].values
    return bool(times[size:].min() > times[:size].max())


def _read_contents(path: Path, sizes: Mapping[str, int] | None) -> dict[str, Any]:
    from saltflow.conventions.gridded import open_file  # as above

    with open_file(path) as dataset:
        earlier = {name: size for name, size in (sizes or {}).items() if name in dataset.sizes}
        part = dataset.isel({name: slice(size) for name, size in earlier.items() if _has_gone_on(dataset, name, size)})
        running = hashlib.sha256()
        described: dict[Any, Any] = {"": part, **part.variables}
        for name, each in sorted(described.items()):
            attributes = {key: value for key, value in each.attrs.items() if not _OF_THE_WRITING.search(key)}
            running.update(repr([name, sorted(attributes.items())]).encode())
        for _, variable in sorted(part.variables.items()):
            rows = variable if variable.ndim else variable.set_dims("row")
            stride = max(1, _MOST_VALUES_READ * len(rows) // max(1, rows.size))
            for first in range(0, len(rows), stride):
                values = rows[first : first + stride].values
                running.update(repr(values.tolist()).encode() if values.dtype == object else np.ravel(values).tobytes())
        return {"sizes": dict(part.sizes), "values": running.hexdigest()[:20]}


def _contents(path: Path, sizes: Mapping[str, int] | None = None) -> dict[str, Any] | None:
    """A file's dimensions and a digest of its values, but for frames that were appended since it had these `sizes`."""
    memo, name = working_memo("contents"), f"{path.absolute()} {'as it was' if sizes else 'whole'}"
    known = memo.recall(name)
    if not known or known["asked"] != sizes:
        try:
            read_at = versions([path])
            memo.note(name, known := {"asked": sizes, "found": _read_contents(path, sizes)}, read_at)
        except InputError:  # in a variable that no job may need
            return None
    return dict(known["found"])


class GrowingFiles:
    """`notes` are those that an earlier run took."""

    def __init__(self, notes: Mapping[str, Any]) -> None:
        self._notes = notes
        self._earlier = {note["digest"]: note["known_as"] for note in notes.values()}

    def known_as(self, path: Path, now: str) -> str:
        """For a file whose bytes have the digest `now`."""
        note = self._notes.get(str(path))
        if now in self._earlier or not note:
            return str(self._earlier.get(now, now))
        if note["contents"] and _contents(path, note["contents"]["sizes"]) == note["contents"]:
            return str(note["known_as"])
        # One that goes back to its first bytes must not vouch for the frames that it had in between.
        return digest(now, note["digest"]) if note["known_as"] != note["digest"] else now

    def notes(self, may_grow: Iterable[Path]) -> dict[str, Any]:
        """For the next run: of these files, and of those that have grown before."""
        notes = {name: note for name, note in self._notes.items() if note["known_as"] != note["digest"]}
        for path in filter(Path.exists, {*may_grow, *map(Path, notes)}):
            now, note = own_file_digest(path), self._notes.get(str(path))
            if not note or note["digest"] != now:
                note = {"digest": now, "known_as": self.known_as(path, now), "contents": _contents(path)}
            notes[str(path)] = note
        return notes
