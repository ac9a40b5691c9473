"""The terms of `Physics` in a file. A start and a truth hold the fields, and the numbers that settings cannot give."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from saltflow.files import netcdf
from saltflow.geometry.band import Index
from saltflow.geometry.basin import Basin
from saltflow.model.physics import TERMS, Physics


def add(dataset: netcdf.Dataset, terms: Mapping[str, Any]) -> None:
    for key, value in terms.items():
        dimensions = ("y", "x") if TERMS[key].is_field else ()
        by_layer = ("layer",) if np.ndim(value) > len(dimensions) else ()
        netcdf.add(dataset, key, (*by_layer, *dimensions), TERMS[key].meaning, value)


def _read_part(path: Path, key: str, part: Index) -> Any:
    with netcdf.read(path, None) as dataset:
        return dataset[key][part]


def read(path: Path, *, by_band: bool = False) -> dict[str, Any]:
    """Those that the file holds. With `by_band`, a field is a function that reads a part of it, as `Solver` takes."""
    terms = {}
    with netcdf.read(path, None) as dataset:
        for key in [key for key in TERMS if key in dataset.variables]:
            if TERMS[key].is_field:
                terms[key] = partial(_read_part, path, key) if by_band else dataset[key][...]
            else:
                terms[key] = dataset[key][...].tolist()
    return terms


def read_coarsened(path: Path, fine: Basin, cells: int) -> dict[str, Any]:
    """Those that the file holds, for its basin, which is `fine`, at `cells` across."""
    is_channel = fine.coarser(cells).is_channel  # the coarse coasts may close the way round
    return {
        key: fine.resample(value, cells) if TERMS[key].is_field else value
        for key, value in read(path).items()
        if is_channel or not TERMS[key].needs_channel
    }


def read_physics(path: Path, settings: Mapping[str, Any], *, by_band: bool = False) -> Physics:
    """The terms that the file holds. A job's `settings` give the others, and the `step_scale`."""
    given = {key: settings[key] for key in (*TERMS, "step_scale") if key in settings}
    return Physics(**given | read(path, by_band=by_band))
