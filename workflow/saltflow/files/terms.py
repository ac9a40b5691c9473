"""The terms of `Physics` in a file. A start and a truth hold the fields, and the numbers that settings cannot give.

A coarse fit has a set of terms for each `View` of the flow, which their names' endings tell apart.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from saltflow.calibration.budget import VIEWS, Fit, View
from saltflow.files import netcdf, warnings
from saltflow.geometry.band import Index
from saltflow.geometry.basin import Basin
from saltflow.geometry.coarsening import averaged, unaliased
from saltflow.model.physics import TERMS, Physics

FIT_KIND, WIND_WEIGHT = "fitted physics", "wind_weight"
_MEANINGS = {key + view.ending: term.meaning + view.meaning for view in VIEWS for key, term in TERMS.items()}
_MEANINGS[WIND_WEIGHT] = "fitted factor on the forcing by the changing wind"


def _is_field(name: str) -> bool:
    return name != WIND_WEIGHT and TERMS[name.partition("_")[0]].is_field


def add(dataset: netcdf.Dataset, terms: Mapping[str, Any]) -> None:
    for name, value in terms.items():
        dimensions = ("y", "x") if _is_field(name) else ()
        by_layer = ("layer",) if np.ndim(value) > len(dimensions) else ()
        netcdf.add(dataset, name, (*by_layer, *dimensions), _MEANINGS[name], value)


def write_fits(path: Path, settings: Mapping[str, Any], fits: Mapping[View, Fit], notes: Sequence[str]) -> None:
    with netcdf.create(path, FIT_KIND, settings, fits[View()].basin) as dataset:
        add(dataset, {WIND_WEIGHT: fits[View()].wind_weight})
        for view, fit in fits.items():
            add(dataset, {key + view.ending: value for key, value in fit.terms.items()})
            meaning = f"share of the mean square change of the velocity that the fit explains{view.meaning}"
            netcdf.add(dataset, f"explained{view.ending}", (), meaning, fit.explained)
        dataset.setncatts(warnings.attributes((), notes))


def _read_part(path: Path, key: str, part: Index) -> Any:
    with netcdf.read(path, None) as dataset:
        return dataset[key][part]


def read(path: Path, *, by_band: bool = False) -> dict[str, Any]:
    """Those that the file holds. With `by_band`, a field is a function that reads a part of it, as `Solver` takes."""
    terms = {}
    with netcdf.read(path, None) as dataset:
        for name in [name for name in _MEANINGS if name in dataset.variables]:
            if _is_field(name):
                terms[name] = partial(_read_part, path, name) if by_band else dataset[name][...]
            else:
                terms[name] = dataset[name][...].tolist()
    return terms


def read_wind_weight(path: Path) -> float:
    return float(read(path, by_band=True).get(WIND_WEIGHT, 1.0))


def read_coarsened(path: Path, fine: Basin, cells: int) -> dict[str, Any]:
    """Those that the file holds, for its basin, which is `fine`, at `cells` across."""
    coarse = fine.coarser(cells)  # its coasts may close a channel's way round
    return {
        key: (averaged if key == "bottom" else unaliased)(value, fine, coarse) if TERMS[key].is_field else value
        for key, value in read(path).items()
        if coarse.is_channel or not TERMS[key].needs_channel
    }


def read_physics(path: Path, settings: Mapping[str, Any], *, by_band: bool = False) -> Physics:
    """The terms that the file holds for a job's model. Its `settings` give the others, and the `step_scale`."""
    model, stored = settings.get("method") or settings.get("filter") or {}, read(path, by_band=by_band)
    ending = View(not model.get("deconvolve", True), settings.get("order", 2)).ending
    ending = ending if f"forcing{ending}" in stored else ""
    given = {key: settings[key] for key in (*TERMS, "step_scale") if key in settings}
    return Physics(**given | {key: stored[key + ending] for key in TERMS if key + ending in stored})
