"""The sentence on skill with which the report opens."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from saltflow.ensemble.catalogue import Entry, baseline_of
from saltflow.report.units import Units

_STARTS = {"exact": "the exact truth", "deformed": "deformed copies of the truth", "analysis": "a filter's analysis"}


def skill_sentence(
    entry: Entry, entries: Sequence[Entry], lead: int, products: Mapping[str, xr.Dataset], units: Units
) -> str:
    """`lead` is the number of an output."""
    scores, merged = (products[f"{kind}_{entry.name}"].isel(lead=lead) for kind in ("scores", "ensemble"))
    inside = {"y": slice(1, -1), "x": slice(1, -1)}
    typical = float(np.sqrt((merged["u_truth"] ** 2 + merged["v_truth"] ** 2).isel(inside).mean() / 2))
    error, starts = float(scores["velocity_error"]), merged.sizes["start"]
    rivals = [f"persistence misses by {units.speed_text(float(scores['velocity_persistence_error']))}"]
    if (baseline := baseline_of(entry, entries)) and baseline != entry:
        papers = float(products[f"scores_{baseline.name}"]["velocity_error"][lead])
        rivals.append(f"the paper's method by {units.speed_text(papers)}")
    return (
        f"After {units.duration_text(float(scores['lead']))}, the mean of {entry.name} misses the true velocity by "
        f"{units.speed_text(error)}, which is {error / typical:.0%} of its typical size; {', and '.join(rivals)}. "
        f"The ensemble's spread is {float(scores['velocity_spread_over_error']):.2f} of its error, where 1 is right. "
        f"These are root mean squares over {starts} start{'s' * (starts > 1)} from {_STARTS[entry.start]}."
    )
