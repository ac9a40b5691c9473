"""Questions that the paper does not ask: what its noise does, and how much better the improved forecasts are."""

from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import xarray as xr

from saltflow.ensemble.catalogue import Entry, baseline_of
from saltflow.errors import duration
from saltflow.geometry.grid import Array
from saltflow.products.bootstrap import LEAST_STARTS
from saltflow.products.claims import Claim, Evidence, Outcome
from saltflow.products.parts import ZONES, layer_of
from saltflow.products.units import Units


def _row(evidence: Evidence, entry: Entry, layer: int = 0) -> xr.Dataset:
    return layer_of(evidence.products["comparison"], layer).isel(ensemble=evidence.entries.index(entry))


def _with_interval(row: xr.Dataset, name: str) -> str:
    low, high = row[f"{name}_interval"].values
    return f"{float(row[name]):.2f}" + (f" ({low:.2f} to {high:.2f})" if np.isfinite(low) else "")


def _noise_adds_spread(evidence: Evidence) -> Outcome:
    for entry in evidence.entries:
        baseline = baseline_of(entry, evidence.entries)
        if baseline and entry.start == "exact" and replace(entry, start="deformed").is_papers:
            alone, both = (evidence.scores(one)["velocity_spread"].values[1:] for one in (entry, baseline))
            share = float(np.max((alone / both) ** 2))
            return f"noise alone gives at most {share:.1%} of the velocity variance", share >= 0.25
    return None


def improved(evidence: Evidence) -> Entry | None:
    """The first deconvolved ensemble with correlated noise that has a baseline; never the best after the fact."""
    candidates = (entry for entry in evidence.entries if entry.deconvolve and entry.noise == "correlated")
    return next(
        (entry for entry in candidates if entry.start != "analysis" and baseline_of(entry, evidence.entries)), None
    )


def _if_enough_starts(evidence: Evidence, entry: Entry, measured: str, passes: bool) -> Outcome:
    if evidence.scores(entry).sizes["start"] < LEAST_STARTS:
        return f"{measured}; a verdict needs {LEAST_STARTS} starts", None
    return measured, passes


def _crps_ratio(lead: float, most: float, evidence: Evidence) -> Outcome:
    if not (entry := improved(evidence)) or not evidence.has_leads(lead):
        return None
    row = _row(evidence, entry).sel(lead=lead)
    measured = f"{entry.name}, from the {entry.start} start: {_with_interval(row, 'crps_ratio')}"
    return _if_enough_starts(evidence, entry, measured, bool(row["crps_ratio"] <= most))


def _reliable(evidence: Evidence) -> Outcome:
    if not (entry := improved(evidence)) or not evidence.has_leads(1, 5):
        return None
    ratios = _row(evidence, entry)["spread_over_error"].sel(lead=slice(1, 5)).values
    measured = f"{entry.name}: from {ratios.min():.2f} to {ratios.max():.2f}"
    return _if_enough_starts(evidence, entry, measured, bool(ratios.min() >= 0.8 and ratios.max() <= 1.2))


_target = partial(Claim, "saltflow")
_TO_THE_PAPER = "ratio to the paper's method"
TARGETS = [
    _target(
        "The paper's noise makes a real part of its spread",
        "a quarter of the variance at some lead",
        _noise_adds_spread,
    ),
    _target(
        f"Deconvolution with correlated noise cuts velocity CRPS to a third at {duration(3)}",
        _TO_THE_PAPER,
        partial(_crps_ratio, 3, 1 / 3),
    ),
    _target(f"It halves velocity CRPS at {duration(5)}", _TO_THE_PAPER, partial(_crps_ratio, 5, 1 / 2)),
    _target(
        f"Its spread matches its error from {duration(1, plain='{}')} to {duration(5)}",
        "ratio from 0.8 to 1.2 at every lead",
        _reliable,
    ),
]


def _wins_in(zone: str, evidence: Evidence) -> Outcome:
    if not (entry := improved(evidence)) or f"velocity_{zone}_crps" not in evidence.scores(entry):
        return None
    later = _row(evidence, entry).isel(lead=slice(1, None))
    worst = later.isel(lead=int(later[f"{zone}_crps_ratio"].values.argmax()))
    most = _with_interval(worst, f"{zone}_crps_ratio")
    measured = f"{entry.name}: at most {most}, at {duration(float(worst['lead']))}"
    return _if_enough_starts(evidence, entry, measured, bool((later[f"{zone}_crps_ratio_interval"] < 1).all()))


def targets_for(evidence: Evidence) -> list[Claim]:
    """`TARGETS` and, with land, one for each zone."""
    test = "the 95% interval of the ratio of velocity CRPS lies below 1 at every lead"
    zones = ZONES if evidence.basin and evidence.basin.wet is not None else {}
    return TARGETS + [
        _target(f"It beats the paper's method {where}", test, partial(_wins_in, zone)) for zone, where in zones.items()
    ]


def _beside_comparison(scores: xr.Dataset, speed: float, zones: list[str]) -> dict[str, str]:
    """The columns that come from an ensemble's own scores, at one lead and in one layer."""
    sizes = ["error", "persistence_crps", "persistence_error"]
    sizes += [
        f"unsmoothed_{name}" for name in ("crps", "error", "uncertainty", "persistence_crps", "persistence_error")
    ]
    columns = {f"{name}_times_1000": (name, 1e3 * speed) for name in sizes}
    columns |= {name: (name, 1.0) for name in ("unsmoothed_uncertainty_over_error", "unsmoothed_coverage")}
    sizes = [f"{version}damped_{name}" for version in ("", "unsmoothed_") for name in ("crps", "error")]
    by_zone = "crps", "error", "damped_crps", "damped_error"
    sizes += [f"{zone}_{version}{name}" for zone, version, name in product(zones, ("", "unsmoothed_"), by_zone)]
    columns |= {f"{name}_times_1000": (name, 1e3 * speed) for name in sizes}
    columns |= {f"{zone}_spread_over_error": (f"{zone}_spread_over_error", 1.0) for zone in zones}
    return {
        column: f"{factor * float(scores[f'velocity_{name}']):.2f}" if f"velocity_{name}" in scores else ""
        for column, (name, factor) in columns.items()
    }


def _if_known(row: xr.Dataset, name: str) -> str:
    return _with_interval(row, name) if name in row and np.isfinite(row[name]) else ""


def _tabled_leads(evidence: Evidence) -> Array:
    """The paper's leads and, outside its box, where those may lie past the end, shares of the forecast's length."""
    later, wanted = evidence.products["comparison"]["lead"][1:], [1.0, 3.0, 5.0, 10.0]
    if evidence.basin and not evidence.basin.plain:
        wanted += [share * float(later[-1]) for share in (0.25, 0.5, 1)]
    return np.unique(later.sel(lead=wanted, method="nearest"))


def skill_rows(evidence: Evidence) -> list[dict[str, str]]:
    """Velocity scores of every ensemble and layer at a few leads; in mm/s if there are units."""
    compared = evidence.products["comparison"]
    units, zones = Units.of(compared), [zone for zone in ZONES if f"{zone}_crps_ratio" in compared]
    speed, leads = units.speed[0], _tabled_leads(evidence)
    rows = []
    for entry, layer, lead in product(evidence.entries, range(compared.sizes.get("layer", 1)), leads):
        row, scores = _row(evidence, entry, layer).sel(lead=lead), evidence.scores(entry, layer).sel(lead=lead)
        rows.append(
            {
                "ensemble": entry.name,
                "method": entry.method_label,
                "amplitude": "" if entry.noise == "none" else f"{float(row['amplitude']):.2f}",
                "lead_ett": f"{lead:g}",
                "crps_times_1000": _with_interval(row[["crps", "crps_interval"]] * 1e3 * speed, "crps"),
                "crps_over_paper": _if_known(row, "crps_ratio"),
                "spread_over_error": _with_interval(row, "spread_over_error"),
                "coverage": f"{float(row['coverage']):.2f}",
                f"lead_{units.time[1]}": f"{lead * units.time[0]:g}",
                **_beside_comparison(scores, speed, zones),
                **{f"{zone}_crps_over_paper": _if_known(row, f"{zone}_crps_ratio") for zone in zones},
                "unsmoothed_error_over_damped": _if_known(scores, "velocity_unsmoothed_damped_ratio"),
                "layer": str(layer),
            }
        )
    return rows
