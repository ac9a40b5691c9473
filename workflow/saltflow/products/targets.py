"""Questions that the paper does not ask: what its noise does, and how much better the improved forecasts are."""

from dataclasses import replace
from functools import partial

import numpy as np

from saltflow.ensemble.catalogue import Entry, baseline_of
from saltflow.errors import duration
from saltflow.products.bootstrap import LEAST_STARTS, interval_text
from saltflow.products.claims import Claim, Evidence, Outcome, adding
from saltflow.products.parts import ZONES

TARGETS: list[Claim] = []  # in the order of this file
_target = partial(adding, TARGETS, "saltflow")


@_target("The paper's noise makes a real part of its spread", "a quarter of the variance at some lead")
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
    row = evidence.compared(entry).sel(lead=lead)
    measured = f"{entry.name}, from the {entry.start} start: {interval_text(row, 'crps_ratio')}"
    return _if_enough_starts(evidence, entry, measured, bool(row["crps_ratio"] <= most))


for _lead, _most, _words in (
    (3, 1 / 3, "Deconvolution with correlated noise cuts velocity CRPS to a third"),
    (5, 1 / 2, "It halves velocity CRPS"),
):
    _target(f"{_words} at {duration(_lead)}", "ratio to the paper's method")(partial(_crps_ratio, _lead, _most))


@_target(
    f"Its spread matches its error from {duration(1, plain='{}')} to {duration(5)}",
    "ratio from 0.8 to 1.2 at every lead",
)
def _reliable(evidence: Evidence) -> Outcome:
    if not (entry := improved(evidence)) or not evidence.has_leads(1, 5):
        return None
    ratios = evidence.compared(entry)["spread_over_error"].sel(lead=slice(1, 5)).values
    measured = f"{entry.name}: from {ratios.min():.2f} to {ratios.max():.2f}"
    return _if_enough_starts(evidence, entry, measured, bool(ratios.min() >= 0.8 and ratios.max() <= 1.2))


def _wins_in(zone: str, evidence: Evidence) -> Outcome:
    if not (entry := improved(evidence)) or f"velocity_{zone}_crps" not in evidence.scores(entry):
        return None
    later = evidence.compared(entry).isel(lead=slice(1, None))
    worst = later.isel(lead=int(later[f"{zone}_crps_ratio"].values.argmax()))
    most = interval_text(worst, f"{zone}_crps_ratio")
    measured = f"{entry.name}: at most {most}, at {duration(float(worst['lead']))}"
    return _if_enough_starts(evidence, entry, measured, bool((later[f"{zone}_crps_ratio_interval"] < 1).all()))


def targets_for(evidence: Evidence) -> list[Claim]:
    """`TARGETS` and, with land, one for each zone."""
    test = "the 95% interval of the ratio of velocity CRPS lies below 1 at every lead"
    zones = ZONES if evidence.basin and evidence.basin.wet is not None else {}
    return TARGETS + [
        Claim("saltflow", f"It beats the paper's method {where}", test, partial(_wins_in, zone))
        for zone, where in zones.items()
    ]
