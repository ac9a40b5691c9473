"""What the report says of a filter. Every figure in it is worked out from variables that the product delivers."""

import numpy as np
import xarray as xr

from saltflow.assimilation import alarm
from saltflow.geometry.grid import Array
from saltflow.observations import screening
from saltflow.observations.records import Fate
from saltflow.products.parts import each_layer, is_layered, layer_of
from saltflow.products.units import Units, counted

SETTLING_ETT = 5.0
_QUANTITIES = ("velocity", "streamfunction", "sea_level")
_MOST_ERROR = 1.5  # over the stated uncertainty
_LEAST_ROWS = 20  # on which that is judged
_LEAST_SPREAD = 0.1  # over the innovations
_LEAST_PARTICLES = 2.0
_MOST_REJECTED = 0.1


def settled(summary: xr.Dataset) -> xr.Dataset:
    """Without the first 5 ett, or the first half if that is shorter."""
    since = summary["time_ett"].values - summary["time_ett"].values[0]
    late = summary.isel(time_ett=since >= min(SETTLING_ETT, since[-1] / 2) - 1e-6)
    return late.isel(row=late["row_time_ett"].values >= late["time_ett"].values[0] - 1e-7)


def _rms(values: Array) -> float:
    return float(np.sqrt(np.nanmean(np.square(values, dtype=float)))) if np.isfinite(values).any() else np.nan


def rms(summary: xr.Dataset, name: str) -> float:
    """NaN if there is no such series."""
    return _rms(summary[name].values) if name in summary else np.nan


def _rows(late: xr.Dataset, quantity: str, fate: Fate) -> dict[str, Array]:
    """Empty if there are none."""
    prefix = f"{quantity}_row_"
    if f"{prefix}observed" not in late:
        return {}
    chosen = (late["row_fate"].values == fate) & np.isfinite(late[f"{prefix}observed"].values)
    names = [str(name) for name in late.data_vars if str(name).startswith(prefix) and chosen.any()]
    return {name.removeprefix(prefix): late[name].values[chosen] for name in names}


def _misfit(rows: dict[str, Array], estimate: str) -> float:
    return _rms(rows["observed"] - rows[estimate]) if estimate in rows else np.nan


def _expected(rows: dict[str, Array]) -> Array:
    return np.hypot(rows["unsmoothed_uncertainty"], rows["error_std"])


def _with_free(units: Units, quantity: str, own: float, free: float) -> str:
    text = units.size_text(quantity, own)
    return f"{text} (free run: {units.size_text(quantity, free)})" if free > 0 else text


def _against_climate(late: xr.Dataset) -> list[str]:
    if not rms(late, "velocity_unsmoothed_climate_error") > 0:
        return []
    texts = []
    for own, version in (("unsmoothed", "unsmoothed_"), ("analysis", "")):
        errors = (
            (rms(at, f"velocity_{own}_error"), rms(at, f"velocity_{version}climate_error")) for at in each_layer(late)
        )
        texts.append(", ".join(f"{error / max(climate, 1e-300):.2f}" for error, climate in errors))
    order = " in each layer from the top" if is_layered(late) else ""
    return [
        f"its velocity error over that of the calibration period's mean is {texts[0]}{order} "
        f"(with both smoothed: {texts[1]})."
    ]


def _against_record(late: xr.Dataset, units: Units) -> list[str]:
    where = "in the top layer " if is_layered(late) else ""
    late = layer_of(late)
    if not (error := rms(late, "velocity_unsmoothed_error")) > 0:
        return []
    scored = late.isel(time_ett=late["velocity_unsmoothed_error"].notnull().values)
    stated = units.size_text("velocity", rms(scored, "velocity_unsmoothed_uncertainty"))
    itself = _with_free(units, "velocity", error, rms(late, "velocity_unsmoothed_free_error"))
    smoothed = _with_free(units, "velocity", rms(late, "velocity_analysis_error"), rms(late, "velocity_free_error"))
    ratio = rms(scored, "velocity_analysis_spread") / rms(late, "velocity_analysis_error")
    return [
        f"{where}the unsmoothed velocity misses the record by {itself} rms, and its stated uncertainty is {stated}. "
        f"The smoothed velocity misses the smoothed record by {smoothed}, and spread over error is {ratio:.2f}."
    ]


def _against_rows(late: xr.Dataset, quantity: str, units: Units) -> list[str]:
    found, words = [], quantity.replace("_", " ")
    if rows := _rows(late, quantity, Fate.WITHHELD):
        misfit = _with_free(units, quantity, _misfit(rows, "unsmoothed_mean"), _misfit(rows, "unsmoothed_free_mean"))
        covered = np.mean(np.abs(rows["observed"] - rows["unsmoothed_mean"]) <= 2 * _expected(rows))
        found.append(
            f"the unsmoothed {words} misses withheld stations by {misfit} rms. Its uncertainty and the instruments' "
            f"error together are {units.size_text(quantity, _rms(_expected(rows)))}, and {covered:.0%} of the "
            f"{len(rows['observed'])} values lie within twice theirs."
        )
    if rows := _rows(late, quantity, Fate.ASSIMILATED):
        innovation = _misfit(rows, "forecast")
        found.append(
            f"{words} innovations (observation minus forecast) are {units.size_text(quantity, innovation)} rms, "
            f"{innovation / _rms(rows['forecast_expected']):.2f} of what it expects."
        )
    return found


def sentences(summary: xr.Dataset, name: str, rejected: Array, units: Units) -> list[str]:
    late = settled(summary)
    scores = _against_record(late, units) + _against_climate(late)
    scores += [text for each in _QUANTITIES for text in _against_rows(late, each, units)]
    found = [f"Filter {name}: from {units.instant_text(late['time_ett'].values[0])} on, {text}" for text in scores]
    if len(rejected):
        found.append(
            f"Filter {name} rejected {counted(len(rejected), 'observation')} "
            f"({screening.tally(rejected)}); tables/rejected_{name}.csv lists them."
        )
    return found


def _of_uncertainty(late: xr.Dataset) -> list[str]:
    ratios = {}
    layers = each_layer(late) if "velocity_unsmoothed_error" in late else []
    for index, layer in enumerate(layers):
        scored = layer.isel(time_ett=layer["velocity_unsmoothed_error"].notnull().values)
        error, stated = (rms(scored, f"velocity_unsmoothed_{part}") for part in ("error", "uncertainty"))
        where = f" in layer {index}" if is_layered(late) else ""
        ratios[f"the record's velocity{where}"] = error / max(stated, 1e-300)
    for quantity in _QUANTITIES:
        if (rows := _rows(late, quantity, Fate.WITHHELD)) and len(rows["observed"]) >= _LEAST_ROWS:
            misfit, expected = _misfit(rows, "unsmoothed_mean"), _rms(_expected(rows))
            ratios[f"withheld {quantity.replace('_', ' ')}"] = misfit / max(expected, 1e-300)
    misses = [f"{what} by {ratio:.1f} times" for what, ratio in ratios.items() if ratio > _MOST_ERROR]
    return [f"is too sure of itself: it misses {' and '.join(misses)} the stated uncertainty"] if misses else []


def _of_collapse(late: xr.Dataset) -> list[str]:
    for quantity in _QUANTITIES:
        if rows := _rows(late, quantity, Fate.ASSIMILATED):
            spread, innovation = _rms(rows["forecast_spread"]), _misfit(rows, "forecast")
            if spread < _LEAST_SPREAD * innovation and innovation > _MOST_ERROR * _rms(rows["forecast_expected"]):
                share = f"{spread / innovation:.0%}"
                return [f"has collapsed: its members' spread is {share} of their misfit, so observations hardly count"]
    sizes = late["effective_size"].dropna("time_ett").values if "effective_size" in late else np.zeros(0)
    if len(sizes) and np.median(sizes) < _LEAST_PARTICLES:
        return [f"has weights that collapse onto {np.median(sizes):.1f} members; method letkf does not"]
    return []


def warnings(
    summary: xr.Dataset, name: str, method: str, rejected: Array, units: Units, *, has_truth: bool
) -> list[str]:
    late, times, found = settled(summary), summary["time_ett"].values, []
    if method != "none":
        found += [units.told(alarm.sentence(times, summary["lost"].values > 0)), *_of_collapse(late)]
        found += _of_uncertainty(late)
    # Repeated rows, and those of other quantities, take nothing from the filter.
    lacking = rejected[~np.isin(rejected, (Fate.DUPLICATE, Fate.OTHER_VARIABLE))]
    given = len(lacking) + int((summary["row_fate"] <= Fate.WITHHELD).sum())
    if len(lacking) > _MOST_REJECTED * given:
        found.append(
            f"could not use {len(lacking)} of {given} observations ({screening.tally(lacking)}); "
            f"see tables/rejected_{name}.csv"
        )
    errors = (
        layer_of(summary)["velocity_analysis_error"].values if "velocity_analysis_error" in summary else np.nan * times
    )
    if has_truth and len(unscored := times[np.isnan(errors)]):
        found.append(
            f"is not scored against the record at {len(unscored)} of its {len(times)} times, the first being "
            f"{units.instant_text(unscored[0])}: neither the record nor a source at hand has a frame then"
        )
    return [f"Filter {name} {text}." for text in found if text]
