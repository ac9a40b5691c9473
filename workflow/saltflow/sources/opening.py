"""`saltflow.open_flow`: another model's files in Python, with the keys of the config's `source`."""

import os
import warnings
from collections.abc import Iterable
from typing import Any

import xarray as xr
from pydantic import ValidationError

from saltflow.errors import InputError
from saltflow.keys.faults import described
from saltflow.sources import lazy
from saltflow.sources.flow import Flow, open_source
from saltflow.sources.keys import Source
from saltflow.system.paths import matching_files

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


def _names(paths: Paths) -> list[str]:
    return [os.fspath(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]


def checked_source(files: Paths, **keys: Any) -> Source:
    try:
        keys |= {"files": _names(files), "mesh": _names(keys.get("mesh") or [])}
        return Source.model_validate(keys)
    except TypeError:
        raise InputError("files and mesh must each be a path, a pattern or a list of those") from None
    except ValidationError as error:
        raise InputError(described(error, Source, keys)[0]) from None


def opened(source: Source) -> Flow:
    if source.clashes:
        raise InputError(source.clashes)
    if absent := [name for name in source.files if not matching_files([name])]:
        raise InputError(f"nothing matches {absent[0]}")
    return open_source(matching_files(source.files), source.model_dump())


def open_flow(files: Paths, **keys: Any) -> xr.DataArray:
    """The streamfunction `[time, y, x]` on the corners of the wet cells, in m2 s-1, with u = -psi_y.

    `files` is a path, a pattern or a list of those. Frames are read one at a time, when they are used. The attribute
    `notes` says what was found and what was assumed.
    """
    flow = lazy.data_array(opened(checked_source(files, **keys)))
    for note in flow.notes.splitlines():
        if note.startswith("Assumed"):
            warnings.warn(note, stacklevel=2)
    return flow
