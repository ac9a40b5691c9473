"""The tables of velocity scores: skill.csv to read, and scores.csv to compute with."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from saltflow.conventions.dates import DAY
from saltflow.model.physics import ETT
from saltflow.products.bootstrap import interval_text
from saltflow.products.claims import Evidence
from saltflow.products.parts import ZONES, each_layer
from saltflow.products.variables import SPEED, declared

_Series = Iterator[tuple[tuple[str, str, str, str], xr.DataArray]]  # keyed by the next line's columns
_KEYS = ("forecast", "against", "zone", "score")
_FORECASTS = {"": "model", "damped_": "statistical", "persistence_": "persistence"}
_AGAINST = {"unsmoothed_": "record at coarse vertices", "": "smoothed record"}
_ZONES = {"": "all", "coastal_": "coast", "offshore_": "offshore"}
_SCORES = ("crps", "error", "spread", "uncertainty", "spread_over_error", "uncertainty_over_error", "coverage")


def _tabled_leads(evidence: Evidence) -> np.ndarray:
    """The paper's leads and, outside its box, where those may lie past the end, shares of the forecast's length."""
    later, wanted = evidence.products["comparison"]["lead"][1:], [1.0, 3.0, 5.0, 10.0]
    if evidence.basin and not evidence.basin.plain:
        wanted += [share * float(later[-1]) for share in (0.25, 0.5, 1)]
    return np.unique(later.sel(lead=wanted, method="nearest"))


def _beside_comparison(scores: xr.Dataset, speed: float, zones: list[str]) -> dict[str, str]:
    """The columns that come from an ensemble's own scores, at one lead and in one layer."""
    own = (
        "crps",
        "error",
        "uncertainty",
        "persistence_crps",
        "persistence_error",
        "uncertainty_over_error",
        "coverage",
    )
    names = ["error", "persistence_crps", "persistence_error", *(f"unsmoothed_{name}" for name in own)]
    names += map("".join, product(("", "unsmoothed_"), ["damped_"], ("crps", "error")))
    names += map("".join, product(zones, ("_", "_unsmoothed_"), ("", "damped_"), ("crps", "error")))
    columns = {}
    for name in [*names, *(f"{zone}_spread_over_error" for zone in zones)]:
        column, factor = (name, 1) if name.endswith(("over_error", "coverage")) else (f"{name}_times_1000", 1e3 * speed)
        columns[column] = f"{factor * float(scores[f'velocity_{name}']):.2f}" if f"velocity_{name}" in scores else ""
    return columns


def skill_rows(evidence: Evidence) -> list[dict[str, str]]:
    """Of every ensemble and layer at a few leads, with intervals in words; in mm/s if there are units."""
    compared, units, rows = evidence.products["comparison"], evidence.units, []
    zones, layers = [zone for zone in ZONES if f"{zone}_crps_ratio" in compared], range(compared.sizes.get("layer", 1))
    for entry, layer, lead in product(evidence.entries, layers, _tabled_leads(evidence)):
        row, scores = evidence.compared(entry, layer).sel(lead=lead), evidence.scores(entry, layer).sel(lead=lead)
        rows.append(
            {
                "ensemble": entry.name,
                "method": entry.method_label,
                "amplitude": "" if entry.noise == "none" else f"{float(row['amplitude']):.2f}",
                "lead_ett": f"{lead:g}",
                "crps_times_1000": interval_text(row, "crps", 1e3 * units.speed[0]),
                "crps_over_paper": interval_text(row, "crps_ratio"),
                "spread_over_error": interval_text(row, "spread_over_error"),
                "coverage": f"{float(row['coverage']):.2f}",
                f"lead_{units.time[1]}": f"{lead * units.time[0]:g}",
                **_beside_comparison(scores, units.speed[0], zones),
                **{f"{zone}_crps_over_paper": interval_text(row, f"{zone}_crps_ratio") for zone in zones},
                "unsmoothed_error_over_damped": interval_text(scores, "velocity_unsmoothed_damped_ratio"),
                "layer": str(layer),
            }
        )
    return rows


def _of_scores(scores: xr.Dataset) -> _Series:
    for zone, version, forecast, score in product(_ZONES, _AGAINST, _FORECASTS, _SCORES):
        if (name := f"velocity_{zone}{version}{forecast}{score}") in scores:
            for ending, values in zip(("", "_low", "_high"), [scores[name], *scores[f"{name}_interval"]], strict=True):
                yield (_FORECASTS[forecast], _AGAINST[version], _ZONES[zone], score + ending), values


def _of_delivered(delivered: xr.Dataset) -> _Series:
    for zone in delivered["zone"].values.tolist():
        here = delivered.sel(zone=zone)
        yield ("delivered", "record in trial forecasts", zone, "error"), here["trial_error"]
        if "start" in here.dims:  # an outlook has no record
            yield ("delivered", "record", zone, "uncertainty"), here["uncertainty"]
            for errors in here["error"]:
                yield (errors["forecast"].item(), "record", zone, "error"), errors


def score_rows(evidence: Evidence) -> Iterator[dict[str, Any]]:
    """A row for each number. One that is not defined, such as a ratio at lead 0 of an exact start, has none."""
    units, readers = evidence.units, {"delivered": _of_delivered, "scores": _of_scores}
    column, factor = ("lead_days", ETT * units.scales["time_s"] / DAY) if units.scales else ("lead_ett", 1.0)
    for (kind, read), (name, scores) in product(readers.items(), evidence.products.items()):
        for layer, own in enumerate(each_layer(scores) if name.startswith(f"{kind}_") else ()):
            for keys, series in read(own):
                size, unit = units.speed if (declared(series) or SPEED).metres else (1.0, "")
                labels = {"ensemble": name.removeprefix(f"{kind}_"), **dict(zip(_KEYS, keys, strict=True))}
                for lead, value in zip(own["lead"].values.tolist(), series.values.tolist(), strict=True):
                    if np.isfinite(value):
                        numbers = {column: float(f"{factor * lead:.8g}"), "value": float(f"{size * value:.6g}")}
                        yield labels | {"layer": layer} | numbers | {"units": unit or "1"}
