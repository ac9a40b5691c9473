"""A file's own record of what made it. NetCDF files hold it as attributes; others have it in `.made/` beside them."""

import hashlib
import json
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from saltflow.system import checksums

ATTRIBUTE = "saltflow_stamp"
_END_BYTES = 2**16
_MOST_VALUES_READ = 2**17
_PROVENANCE = (ATTRIBUTE, "history", "saltflow_version")


@dataclass(frozen=True)
class Stamp:
    """Digests."""

    recipe: str  # of the settings, the code and the inputs' recipes; it stands in for inputs that are not known
    settings: str
    code: str
    inputs: Mapping[str, str | None]  # of the inputs' contents, by role
    content: str = ""  # of the file's numbers
    remarks: str = ""  # of its attributes, which only cheap stages pass on
    adopted: bool = False  # written by 0.1.0, which stamped nothing
    read_as: str = ""  # of the way in which a source's files were read, if the job read any

    def as_json(self) -> str:
        return json.dumps(asdict(self), sort_keys=True)

    @classmethod
    def from_json(cls, text: str) -> "Stamp":
        return cls(**json.loads(text))


being_made: Stamp | None = None  # the stamp of the job that this process runs
vouch: Callable[[Stamp], Stamp] = replace  # a job's own, which puts in the code that it has run by then


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:20]


def _slabs(shape: tuple[int, ...], most: int) -> Iterator[tuple[Any, ...]]:
    """Indices that cover an array in order, and each pick at most `most` values."""
    if math.prod(shape) <= most:
        yield (...,)
    elif stride := most // math.prod(shape[1:]):
        yield from ((slice(first, first + stride),) for first in range(0, shape[0], stride))
    else:
        yield from ((first, *rest) for first in range(shape[0]) for rest in _slabs(shape[1:], most))


def _numbers_digest(group: Any) -> str:
    running = hashlib.sha256()
    group.set_auto_maskandscale(False)
    for name, variable in sorted(group.variables.items()):
        running.update(name.encode())
        # A part at a time, so that memory stays flat. Chunks would be read again for each part of a field.
        field = math.prod(variable.shape[variable.ndim > 2 :])
        is_simple = variable.chunking() == "contiguous" and variable.dtype is not str
        for index in _slabs(variable.shape, _MOST_VALUES_READ if is_simple else max(field, 2**20)):
            values = np.asarray(variable[index])
            running.update(repr(values.tolist()).encode() if values.dtype == object else values.tobytes())
    return running.hexdigest()[:20]


def _remarks_digest(dataset: Any) -> str:
    parts = {"": dataset, **dataset.variables}
    return digest(
        {
            f"{name}:{key}": str(np.asarray(part.getncattr(key)).tolist())
            for name, part in parts.items()
            for key in part.ncattrs()
            if key not in _PROVENANCE
        }
    )


def seal(dataset: Any, stamp: Stamp) -> None:
    """Stamp a NetCDF file that is complete."""
    sealed = replace(vouch(stamp), content=_numbers_digest(dataset), remarks=_remarks_digest(dataset))
    dataset.setncattr(ATTRIBUTE, sealed.as_json())


def bytes_digest(path: Path) -> str:
    """Of all of a file; or, since NetCDF files may be huge, of their size and their two ends."""
    with path.open("rb") as file:
        if path.suffix != ".nc":
            return hashlib.file_digest(file, "sha256").hexdigest()[:20]
        head, size = file.read(_END_BYTES), file.seek(0, 2)
        file.seek(max(0, size - _END_BYTES))
        return hashlib.sha256(b"%d" % size + head + file.read()).hexdigest()[:20]


def _beside(path: Path) -> Path:
    return path.parent / ".made" / f"{path.name}.json"


def write_beside(path: Path, stamp: Stamp) -> None:
    tied_to = bytes_digest(path)
    stamp = replace(stamp, content=stamp.content or tied_to)
    checksums.write_json(_beside(path), {"file": tied_to, "stamp": asdict(stamp)})


def read_beside(path: Path) -> tuple[Stamp, bool] | None:
    """The stamp beside a file, and whether the file is still the one that it was written for."""
    try:
        stored = checksums.read_json(_beside(path))
        return Stamp(**stored["stamp"]), stored["file"] == bytes_digest(path)
    except (FileNotFoundError, KeyError, TypeError):
        return None
