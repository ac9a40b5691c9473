"""What the report says of a filter."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from saltflow.assimilation import alarm
from saltflow.model.grid import Array
from saltflow.observations import screening
from saltflow.observations.reading import scales_from

SETTLING_ETT = 5.0


def settled(summary: xr.Dataset) -> xr.Dataset:
    """Without the first 5 ett, or the first half if that is shorter."""
    since = summary["time_ett"].values - summary["time_ett"].values[0]
    return summary.isel(time_ett=since >= min(SETTLING_ETT, since[-1] / 2) - 1e-6)


def rms(summary: xr.Dataset, name: str) -> float:
    """NaN if there is no such series."""
    values = summary[name].values if name in summary else np.zeros(0)
    return float(np.sqrt(np.nanmean(np.square(values)))) if np.isfinite(values).any() else np.nan


def sentences(
    summary: xr.Dataset, name: str, method: str, rejected: Array, stated: Mapping[str, Any] | None
) -> list[str]:
    late, scales, found = settled(summary), scales_from(stated), []

    def size(series: str) -> str:
        value, metres = rms(late, series), 1 if series.startswith("velocity") else 2
        return f"{value * scales.unit(metres, -1):.3g} {('m/s', 'm²/s')[metres - 1]}" if scales else f"{value:.3g}"

    def beside_free(series: str) -> str:
        return f" (free run: {size(series)})" if series in late else ""

    since = f"from {late['time_ett'].values[0]:g} ett on"
    if (error := rms(late, "velocity_analysis_error")) > 0:
        found.append(
            f"Filter {name}: {since}, the analysed velocity has an RMSE of {size('velocity_analysis_error')}"
            f"{beside_free('velocity_free_error')}, and spread over error is "
            f"{rms(late, 'velocity_analysis_spread') / error:.2f}."
        )
    for quantity in ("velocity", "streamfunction"):
        if (innovation := rms(late, f"{quantity}_innovation_rms")) > 0:
            withheld = f"{quantity}_withheld_analysis_rms"
            aside = f"; the analysis misses withheld stations by {size(withheld)}"
            aside += beside_free(f"{quantity}_withheld_free_rms")
            found.append(
                f"Filter {name}: {since}, {quantity} innovations are {size(f'{quantity}_innovation_rms')} rms, "
                f"{innovation / rms(late, f'{quantity}_innovation_expected'):.2f} of what it expects"
                f"{aside * (rms(late, withheld) > 0)}."
            )
    if len(rejected):
        found.append(
            f"Filter {name} rejected {len(rejected)} observation{'s' * (len(rejected) > 1)} "
            f"({screening.tally(rejected)}); tables/rejected_{name}.csv lists them."
        )
    if method != "none" and (lost := alarm.sentence(summary["time_ett"].values, summary["lost"].values > 0)):
        found.append(f"Warning: filter {name} {lost}.")
    return found
