"""Each ensemble's velocity forecast against the paper's method on the same grid."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from saltflow.ensemble.catalogue import Entry, baseline_of
from saltflow.files.product import described
from saltflow.verification.bootstrap import Bootstrap, ratio

_COPIED = ("crps", "crps_interval", "error", "spread_over_error", "spread_over_error_interval", "coverage")


def compare(entries: Sequence[Entry], scores: Mapping[str, xr.Dataset], bootstrap: Bootstrap) -> xr.Dataset:
    rows = []
    for entry in entries:
        own, baseline = scores[entry.name], baseline_of(entry, entries)
        crps = own["velocity_crps_by_start"].values
        reference = scores[baseline.name]["velocity_crps_by_start"].values if baseline else np.zeros_like(crps)
        value, interval = bootstrap.estimate(ratio, crps, reference)
        row = xr.Dataset({name: own[f"velocity_{name}"] for name in _COPIED} | {"amplitude": own["amplitude"]})
        row["crps_ratio"] = described("lead", value, "velocity CRPS over that of the paper's method")
        row["crps_ratio_interval"] = described(("percentile", "lead"), interval, "paired 95% interval of crps_ratio")
        rows.append(row)
    return xr.concat(rows, "ensemble").assign_coords(
        ensemble=described("ensemble", np.arange(len(entries)), "ensemble number"),
        name=xr.Variable("ensemble", [entry.name for entry in entries], {"long_name": "name of the ensemble"}),
    )
