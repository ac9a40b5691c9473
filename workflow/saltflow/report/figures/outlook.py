"""The forecast from the last analysis."""

import numpy as np
import xarray as xr

from saltflow.files.netcdf import basin_of
from saltflow.report.figures.maps import map_height, show_map, streamlines
from saltflow.report.figures.style import SEQUENTIAL, Drawn, Settings, of_top_layer, panels
from saltflow.report.units import Units, labelled
from saltflow.verification.parts import layer_of


def draw(products: list[xr.Dataset], settings: Settings) -> Drawn:
    last, units = products[0].sizes["time_ett"] - 1, Units(settings["scales"])
    shown = layer_of(products[0]).isel(time_ett=sorted({0, last // 2, last}))
    (factor, unit), basin = units.speed, basin_of(shown)
    times, psi = shown["time_ett"].values.tolist(), shown["streamfunction_unsmoothed_mean"].values
    figure, axes = panels(2, len(times), (10, 1.1 + 2 * map_height(basin, 8 / len(times))))
    kinds = ("mean", "speed", SEQUENTIAL), ("uncertainty", "uncertainty of velocity", "magma")
    for row, (kind, label, colours) in zip(axes, kinds, strict=True):
        fields = factor * np.hypot(*(shown[f"{name}_unsmoothed_{kind}"].values for name in "uv"))
        for panel, field in zip(row, fields, strict=True):
            image = show_map(panel, basin, field, units, cmap=colours, vmin=0, vmax=np.nanmax(fields) or 1)
        figure.colorbar(image, ax=row, label=labelled(label, unit), shrink=0.9)
    for panel, time, field in zip(axes[0], times, psi, strict=True):
        streamlines(panel, basin, field, np.nanmax(np.abs(psi)), "w", units)
        lead = f"+ {units.duration_text(round(time - times[0], 6))}" if time > times[0] else "the last analysis"
        panel.set_title(f"{units.instant_text(time)}\n{lead}")
    caption = (
        f"The forecast {settings['name']} from the last analysis, at {units.instant_text(times[0])}: "
        "the unsmoothed flow, with streamlines. Its uncertainty is the error that it expects, including what the grid "
        "cannot hold. There is no record to score it against."
    )
    yield figure, caption + of_top_layer(shown)
