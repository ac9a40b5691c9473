"""Each ensemble's velocity forecast against the paper's method on the same grid."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from saltflow.ensemble.catalogue import Entry, baseline_of
from saltflow.files.product import described
from saltflow.verification.bootstrap import Bootstrap, ratio
from saltflow.verification.parts import ZONES

_COPIED = ("crps", "crps_interval", "error", "spread_over_error", "spread_over_error_interval", "coverage")


def _ratio_to_paper(own: xr.Dataset, papers: xr.Dataset | None, zone: str, bootstrap: Bootstrap) -> xr.Dataset:
    """`zone` is empty, or a name and an underscore."""
    name = f"velocity_{zone}crps_by_start"
    crps = own.get(name, np.nan * own["velocity_crps_by_start"])  # a zone may be empty on one of the grids
    reference = papers[name] if papers and name in papers else xr.zeros_like(crps)
    value, interval = bootstrap.estimate(ratio, *(each.values.reshape(len(each), -1) for each in (crps, reference)))
    along, shape, where = tuple(map(str, crps.dims[1:])), crps.shape[1:], zone.replace("_", " ")
    return xr.Dataset(
        {
            f"{zone}crps_ratio": described(
                along, value.reshape(shape), f"{where}velocity CRPS over that of the paper's method"
            ),
            f"{zone}crps_ratio_interval": described(
                ("percentile", *along), interval.reshape(-1, *shape), f"paired 95% interval of {zone}crps_ratio"
            ),
        }
    )


def compare(entries: Sequence[Entry], scores: Mapping[str, xr.Dataset], bootstrap: Bootstrap) -> xr.Dataset:
    rows = []
    zones = [f"{zone}_" for zone in ZONES if any(f"velocity_{zone}_crps" in each for each in scores.values())]
    for entry in entries:
        own, baseline = scores[entry.name], baseline_of(entry, entries)
        row = xr.Dataset({name: own[f"velocity_{name}"] for name in _COPIED} | {"amplitude": own["amplitude"]})
        for zone in ("", *zones):
            row.update(_ratio_to_paper(own, scores[baseline.name] if baseline else None, zone, bootstrap))
        rows.append(row)
    return xr.concat(rows, "ensemble").assign_coords(
        ensemble=described("ensemble", np.arange(len(entries)), "ensemble number"),
        name=xr.Variable("ensemble", [entry.name for entry in entries], {"long_name": "name of the ensemble"}),
    )
