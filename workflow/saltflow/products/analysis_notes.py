"""What the report says of a filter. Every figure in it is worked out from the product's variables."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from saltflow.assimilation import alarm
from saltflow.geometry.grid import Array
from saltflow.observations import screening
from saltflow.observations.records import Fate
from saltflow.products.parts import each_layer, is_layered, layer_of
from saltflow.products.units import Units, counted

SETTLING_ETT = 5.0
_QUANTITIES = {"velocity": "velocity", "streamfunction": "streamfunction", "sea_level": "sea level"}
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


def _sizes(late: xr.Dataset) -> list[dict[str, float]]:
    """For each layer, the rms of each series of velocity over the times that have a record. Empty if none has."""
    if "velocity_unsmoothed_error" not in late:
        return []
    names = [
        str(name)
        for name, each in late.data_vars.items()
        if str(name).startswith("velocity_") and "row" not in each.dims
    ]
    scored = late[names].dropna("time_ett", subset=["velocity_unsmoothed_error"])
    layers = each_layer(scored) if scored.sizes["time_ett"] else []
    return [{name.removeprefix("velocity_"): _rms(layer[name].values) for name in names} for layer in layers]


def _rows(late: xr.Dataset, fate: Fate) -> Iterator[tuple[str, dict[str, Array]]]:
    """Each quantity that has rows of this fate, with their columns."""
    for quantity in _QUANTITIES:
        prefix = f"{quantity}_row_"
        columns = {str(key).removeprefix(prefix): late[key].values for key in late if str(key).startswith(prefix)}
        if (chosen := (late["row_fate"].values == fate) & np.isfinite(columns.get("observed", np.nan))).any():
            yield quantity, {name: values[chosen] for name, values in columns.items()}


def _misfit(rows: dict[str, Array], estimate: str) -> float:
    return _rms(rows["observed"] - rows[estimate]) if estimate in rows else np.nan


def _expected(rows: dict[str, Array]) -> Array:
    return np.hypot(rows["unsmoothed_uncertainty"], rows["error_std"])


def _with_free(units: Units, quantity: str, own: float, free: float) -> str:
    text = units.size_text(quantity, own)
    return f"{text} (free run: {units.size_text(quantity, free)})" if free > 0 else text


def _against_record(late: xr.Dataset, units: Units) -> list[str]:
    if not (layers := _sizes(late)) or not (top := layers[0])["unsmoothed_error"] > 0:
        return []
    where, order = ("in the top layer ", " in each layer from the top") if len(layers) > 1 else ("", "")
    itself = _with_free(units, "velocity", top["unsmoothed_error"], top.get("unsmoothed_free_error", 0))
    smoothed = _with_free(units, "velocity", top["analysis_error"], top.get("free_error", 0))
    over_climate = [
        ", ".join(f"{each[error] / max(each[climate], 1e-300):.2f}" for each in layers)
        for error, climate in (("unsmoothed_error", "unsmoothed_climate_error"), ("analysis_error", "climate_error"))
    ]
    return [
        f"{where}the unsmoothed velocity misses the record by {itself} rms, and its stated uncertainty is "
        f"{units.size_text('velocity', top['unsmoothed_uncertainty'])}. The smoothed velocity misses the smoothed "
        f"record by {smoothed}, and spread over error is {top['analysis_spread'] / top['analysis_error']:.2f}.",
        f"its velocity error over that of the calibration period's mean is {over_climate[0]}{order} "
        f"(with both smoothed: {over_climate[1]}).",
    ]


def _against_rows(late: xr.Dataset, units: Units) -> Iterator[str]:
    for quantity, rows in _rows(late, Fate.WITHHELD):
        misfit = _with_free(units, quantity, _misfit(rows, "unsmoothed_mean"), _misfit(rows, "unsmoothed_free_mean"))
        covered = np.mean(np.abs(rows["observed"] - rows["unsmoothed_mean"]) <= 2 * _expected(rows))
        yield (
            f"the unsmoothed {_QUANTITIES[quantity]} misses withheld stations by {misfit} rms. Its uncertainty and "
            f"the instruments' error together are {units.size_text(quantity, _rms(_expected(rows)))}, and "
            f"{covered:.0%} of the {len(rows['observed'])} values lie within twice theirs."
        )
    for quantity, rows in _rows(late, Fate.ASSIMILATED):
        share = (innovation := _misfit(rows, "forecast")) / _rms(rows["forecast_expected"])
        yield (
            f"{_QUANTITIES[quantity]} innovations (observation minus forecast) are "
            f"{units.size_text(quantity, innovation)} rms, {share:.2f} of what it expects."
        )


def sentences(summary: xr.Dataset, name: str, rejected: Array, units: Units) -> list[str]:
    late = settled(summary)
    scores = [*_against_record(late, units), *_against_rows(late, units)]
    found = [f"Filter {name}: from {units.instant_text(late['time_ett'].values[0])} on, {text}" for text in scores]
    if len(rejected):
        found.append(
            f"Filter {name} rejected {counted(len(rejected), 'observation')} "
            f"({screening.tally(rejected)}); tables/rejected_{name}.csv lists them."
        )
    return found


def _of_uncertainty(late: xr.Dataset) -> list[str]:
    ratios = {}
    for index, sizes in enumerate(_sizes(late)):
        where = f" in layer {index}" if is_layered(late) else ""
        ratios[f"the record's velocity{where}"] = sizes["unsmoothed_error"] / max(
            sizes["unsmoothed_uncertainty"], 1e-300
        )
    for quantity, rows in _rows(late, Fate.WITHHELD):
        if len(rows["observed"]) >= _LEAST_ROWS:
            misfit, expected = _misfit(rows, "unsmoothed_mean"), _rms(_expected(rows))
            ratios[f"withheld {_QUANTITIES[quantity]}"] = misfit / max(expected, 1e-300)
    misses = [f"{what} by {ratio:.1f} times" for what, ratio in ratios.items() if ratio > _MOST_ERROR]
    return [f"is too sure of itself: it misses {' and '.join(misses)} the stated uncertainty"] if misses else []


def _of_collapse(late: xr.Dataset) -> list[str]:
    for _, rows in _rows(late, Fate.ASSIMILATED):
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
    errors = layer_of(summary).get("velocity_analysis_error", np.nan * times)
    if has_truth and len(unscored := times[np.isnan(errors)]):
        found.append(
            f"is not scored against the record at {len(unscored)} of its {len(times)} times, the first being "
            f"{units.instant_text(unscored[0])}: neither the record nor a source at hand has a frame then"
        )
    return [f"Filter {name} {text}." for text in found if text]
