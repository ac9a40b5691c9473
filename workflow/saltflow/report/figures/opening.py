"""A forecast beside the truth."""

import numpy as np
import xarray as xr

from saltflow.ensemble.catalogue import from_settings
from saltflow.files.netcdf import basin_of
from saltflow.report.figures.maps import map_height, show_map, streamlines
from saltflow.report.figures.style import SEQUENTIAL, Drawn, Settings, panels
from saltflow.report.units import Units, labelled


def draw(products: list[xr.Dataset], settings: Settings) -> Drawn:
    (entry,), now = from_settings(settings), products[0].isel(start=0, lead=settings["lead"])
    units, basin = Units(settings["scales"]), basin_of(now)
    factor, unit = units.speed
    mean, truth = (np.stack([now[f"{name}_{part}"].values for name in "uv"]) * factor for part in ("mean", "truth"))
    speeds = {"truth": np.hypot(*truth), "forecast: ensemble mean": np.hypot(*mean)}
    doubts = {
        "its error": np.hypot(*(mean - truth)),
        "the error it expects: spread": factor * np.hypot(now["u_spread"].values, now["v_spread"].values),
    }
    figure, axes = panels(2, 2, (10, 0.9 + 2 * map_height(basin, 3.7)))
    for row, fields, colours, name in zip(
        axes, (speeds, doubts), (SEQUENTIAL, "magma"), ("speed", "velocity error"), strict=True
    ):
        limit = max(np.percentile(field, 99.8) for field in fields.values()) or 1
        for panel, (title, field) in zip(row, fields.items(), strict=True):
            image = show_map(panel, basin, field, units, cmap=colours, vmin=0, vmax=limit)
            panel.set_title(title)
        figure.colorbar(image, ax=row, label=labelled(name, unit), shrink=0.9, extend="max")
    limit = np.abs(now["streamfunction_truth"].values).max()
    for panel, part in zip(axes[0], ("truth", "mean"), strict=True):
        streamlines(panel, basin, now[f"streamfunction_{part}"].values, limit, "w", units)
    caption = (
        f"The truth and the forecast {entry.name}, {units.duration_text(float(now['lead']))} after the first start, "
        f"with streamlines. Method: {entry.method_label}."
    )
    yield figure, caption
