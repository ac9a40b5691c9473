"""The sentence on skill with which the report opens."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from saltflow.ensemble.catalogue import Entry, baseline_of
from saltflow.files import edge_labels
from saltflow.files.netcdf import basin_of
from saltflow.report.units import Units
from saltflow.verification.parts import layer_of

_STARTS = {"exact": "the exact truth", "deformed": "deformed copies of the truth", "analysis": "a filter's analysis"}


def edges_sentence(entry: Entry | None, entries: Sequence[Entry], products: Mapping[str, xr.Dataset]) -> str:
    """Which results are hindcasts, those of the ensemble `entry` first. It is empty for a closed basin."""
    labelled = {name: each for name, each in products.items() if edge_labels.ATTRIBUTE in each.attrs}
    said = [
        each.attrs["notes"].splitlines()[0]
        for name, each in labelled.items()
        if name.startswith(("analysis_", "outlook_"))
    ]
    if not (entry and entry.edges):
        return " ".join(said)
    if others := [other.name for other in entries if other.edges != entry.edges]:
        kind = "True forecasts, which hold the edges" if entry.edges == "given" else "Hindcasts, which are given them"
        said.insert(0, f"{kind}: {', '.join(others)}.")
    elif entry.edges == "given":
        said.insert(0, "So is every scored ensemble here; give one `edges: held` to score true forecasts.")
    return " ".join([edge_labels.sentence(entry.name, entry.edges), *said])


def skill_sentence(
    entry: Entry, entries: Sequence[Entry], lead: int, products: Mapping[str, xr.Dataset], units: Units
) -> str:
    """`lead` is the number of an output."""
    scores, merged = (layer_of(products[f"{kind}_{entry.name}"]).isel(lead=lead) for kind in ("scores", "ensemble"))
    squares = np.stack([np.square(merged[f"{name}_unsmoothed_truth"].values) for name in "uv"])
    typical, starts = float(np.sqrt(basin_of(merged).interior(squares).mean())), merged.sizes["start"]

    def size(score: str, of: xr.Dataset = scores) -> str:
        return units.speed_text(float(of[f"velocity_{score}"]))

    where = "top layer's " * (basin_of(merged).layer_count > 1)
    rivals = [
        f"the statistical forecast misses by {size('unsmoothed_damped_error')}",
        f"persistence misses by {size('unsmoothed_persistence_error')}",
    ]
    if (baseline := baseline_of(entry, entries)) and baseline != entry:
        papers = layer_of(products[f"scores_{baseline.name}"]).isel(lead=lead)
        rivals.append(f"the paper's method by {size('unsmoothed_error', papers)}")
    return (
        f"After {units.duration_text(float(scores['lead']))}, the mean of {entry.name} misses the {where}"
        f"unsmoothed velocity by {size('unsmoothed_error')}, "
        f"which is {float(scores['velocity_unsmoothed_error']) / typical:.0%} of its "
        f"typical size; {', '.join(rivals[:-1])}, and {rivals[-1]}. "
        f"Its stated uncertainty is {size('unsmoothed_uncertainty')}. "
        f"With both smoothed, it misses the true velocity by {size('error')}, and its spread is "
        f"{float(scores['velocity_spread_over_error']):.2f} of that, where 1 is right. "
        f"These are root mean squares over {starts} start{'s' * (starts > 1)} from {_STARTS[entry.start]}."
    )
