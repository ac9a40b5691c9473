"""A forecast beside the record."""

import numpy as np
import xarray as xr

from saltflow.ensemble.catalogue import from_settings
from saltflow.files.netcdf import basin_of
from saltflow.files.unsmoothed import stacked
from saltflow.report.figures.maps import map_height, show_map, streamlines
from saltflow.report.figures.style import SEQUENTIAL, Drawn, Settings, of_top_layer, panels
from saltflow.report.units import Units, labelled
from saltflow.verification.parts import layer_of


def draw(products: list[xr.Dataset], settings: Settings) -> Drawn:
    (entry,), now = from_settings(settings), layer_of(products[0]).isel(start=0, lead=settings["lead"])
    units, basin = Units(settings["scales"]), basin_of(now)
    factor, unit = units.speed
    mean, truth, uncertainty = (factor * stacked(now, kind)[:2] for kind in ("mean", "truth", "uncertainty"))
    speeds = {"record": np.hypot(*truth), "forecast: ensemble mean": np.hypot(*mean)}
    doubts = {
        "its error": np.hypot(*(mean - truth)),
        "the error it expects: uncertainty": np.hypot(*uncertainty),
    }
    figure, axes = panels(2, 2, (10, 0.9 + 2 * map_height(basin, 3.7)))
    for row, fields, colours, name in zip(
        axes, (speeds, doubts), (SEQUENTIAL, "magma"), ("speed", "velocity error"), strict=True
    ):
        limit = max(np.nanpercentile(field, 99.8) for field in fields.values()) or 1
        for panel, (title, field) in zip(row, fields.items(), strict=True):
            image = show_map(panel, basin, field, units, cmap=colours, vmin=0, vmax=limit)
            panel.set_title(title)
        figure.colorbar(image, ax=row, label=labelled(name, unit), shrink=0.9, extend="max")
    limit = np.nanmax(np.abs(now["streamfunction_unsmoothed_truth"].values))
    for panel, part in zip(axes[0], ("truth", "mean"), strict=True):
        streamlines(panel, basin, now[f"streamfunction_unsmoothed_{part}"].values, limit, "w", units)
    caption = (
        f"The record and the forecast {entry.name}, both unsmoothed, {units.duration_text(float(now['lead']))} "
        f"after the start at {units.instant_text(float(now['start']))}, with streamlines. Method: {entry.method_label}."
    )
    yield figure, caption + of_top_layer(now)
