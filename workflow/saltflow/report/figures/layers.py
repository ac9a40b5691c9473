"""A forecast in every layer: its maps, and its scores from top to bottom."""

import numpy as np
import xarray as xr

from saltflow.ensemble.catalogue import from_settings
from saltflow.files.netcdf import basin_of
from saltflow.files.unsmoothed import stacked
from saltflow.report.figures.maps import map_height, show_map
from saltflow.report.figures.style import RIVALS, SEQUENTIAL, Drawn, Settings, legend_below, line_style, panels
from saltflow.report.units import Units, labelled


def _maps(now: xr.Dataset, name: str, units: Units) -> Drawn:
    basin, (factor, unit) = basin_of(now), units.speed
    mean, truth = (factor * stacked(now, kind)[:2] for kind in ("mean", "truth"))
    speeds = {"record": np.hypot(*truth), "forecast": np.hypot(*mean), "error": np.hypot(*(mean - truth))}
    figure, axes = panels(basin.layer_count, 3, (10, 0.6 + (0.35 + map_height(basin, 2.6)) * basin.layer_count))
    for layer, row in enumerate(axes):
        limit = np.nanpercentile(speeds["record"][layer], 99.8) or 1
        for panel, (title, fields) in zip(row, speeds.items(), strict=True):
            image = show_map(panel, basin, fields[layer], units, cmap=SEQUENTIAL, vmin=0, vmax=limit)
            panel.set_title(f"layer {layer}: {title}")
        figure.colorbar(image, ax=row, label=labelled("speed", unit), extend="max", aspect=10)
    caption = (
        f"The unsmoothed record and forecast {name} in each layer, {units.duration_text(float(now['lead']))} after "
        "the first start. Layer 0 is the top, and each has its own colour scale."
    )
    yield figure, caption


def _profiles(ensembles: dict[str, xr.Dataset], units: Units) -> Drawn:
    first, (factor, unit) = next(iter(ensembles.values())), units.speed
    layers = first["layer"].values
    shown = {
        "error": (labelled("error", unit), factor),
        "crps": (labelled("CRPS", unit), factor),
        "uncertainty_over_error": ("uncertainty over error", 1.0),
    }
    figure, (axes,) = panels(1, 3, (10, 2.6 + 0.2 * len(layers) + 0.1 * len(ensembles)), sharey=True)
    for panel, (score, (label, scale)) in zip(axes, shown.items(), strict=True):
        for index, (name, scores) in enumerate(ensembles.items()):
            panel.plot(scale * scores[f"velocity_unsmoothed_{score}"], layers, label=name, **line_style(index))
        for rival, style in RIVALS.items():
            if (name := f"velocity_unsmoothed_{rival}_{score}") in first:
                panel.plot(scale * first[name], layers, **style)
        panel.set(xlabel=label, xlim=(0, None))
        panel.locator_params(axis="x", nbins=4)
    axes[-1].axvline(1, color="k", linewidth=0.8)
    axes[-1].set_xlim(0, max(1.2, axes[-1].get_xlim()[1]))
    axes[0].set(ylabel="layer (0 is the top)", yticks=layers, ylim=(layers[-1] + 0.3, -0.3))
    legend_below(figure, axes[0], 4)
    when = units.duration_text(float(first["lead"]))
    yield figure, f"Scores of the unsmoothed velocity in each layer after {when}, on {basin_of(first).cells} cells."


def draw(products: list[xr.Dataset], settings: Settings) -> Drawn:
    """The products are the first entry's ensemble, and then each entry's scores."""
    merged, *scores = (product.isel(lead=settings["lead"]) for product in products)
    names, units = [entry.name for entry in from_settings(settings)], Units.of(merged)
    yield from _profiles(dict(zip(names, scores, strict=True)), units)
    yield from _maps(merged.isel(start=0), names[0], units)
