"""The look that all figures share, with axes and labels in the user's units."""

from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from saltflow.files.netcdf import basin_of, vorticity_name
from saltflow.products.units import Units

Settings = dict[str, Any]
Drawn = Iterator[tuple[Figure, str]]

# Okabe and Ito's palette. Lines also differ in dash and marker, so colour is never the only cue.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
DASHES = ("-", "--", "-.", ":")
MARKERS = ("o", "s", "^", "D", "v", "P")
DIVERGING, SEQUENTIAL = "RdBu_r", "viridis"
NAMES = {"streamfunction": "streamfunction", "vorticity": "vorticity", "u": "x velocity", "v": "y velocity"}
BASELINES: dict[str, dict[str, Any]] = {
    "persistence": {"color": "0.6", "label": "persistence"},
    "damped": {"color": "k", "linestyle": (0, (1, 1)), "linewidth": 2, "label": "statistical forecast"},
    "truth": {"color": "0.7", "linewidth": 4, "zorder": 1, "label": "smoothed record"},
}

mpl.rcParams.update(
    {
        "figure.dpi": 100,
        "font.size": 10,
        "axes.titlesize": 10,
        "axes.formatter.limits": (-4, 4),
        "legend.frameon": False,
        "lines.markersize": 4,
        "image.origin": "lower",
    }
)
MODEL_UNITS = Units(None)


def names(product: xr.Dataset) -> dict[str, str]:
    """Of the variables, in the product's basin."""
    return NAMES | {"vorticity": vorticity_name(basin_of(product))}


def of_top_layer(product: xr.Dataset) -> str:
    """The end of a caption, for a figure that leaves layers out."""
    count = basin_of(product).layer_count
    return f" This is the top layer of {count}." if count > 1 else ""


def line_style(index: int) -> dict[str, Any]:
    return {
        "color": COLOURS[index % len(COLOURS)],
        "linestyle": DASHES[index % len(DASHES)],
        "marker": MARKERS[index % len(MARKERS)],
        "markerfacecolor": "none",
    }


def panels(rows: int, columns: int, size: tuple[float, float], **options: Any) -> tuple[Figure, Any]:
    figure = Figure(size, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def legend_below(figure: Figure, axes: Any, columns: int = 2) -> None:
    place: Any = "outside lower center" if figure.get_layout_engine() else "lower center"
    once = {handle.get_label(): handle for handle in axes.get_legend_handles_labels()[0]}
    figure.legend(handles=list(once.values()), loc=place, ncols=columns)


def point_panels(dataset: xr.Dataset, x_label: str, y_label: str, **options: Any) -> tuple[Figure, Sequence[Any]]:
    """A panel for each observation point, placed as the points lie in the box."""
    # Fixed margins: most figures are of this kind, and a computed layout would double the time to draw them.
    figure = Figure((10, 7.2))
    margins = {"left": 0.095, "right": 0.985, "bottom": 0.16, "top": 0.96, "wspace": 0.3, "hspace": 0.25}
    axes = figure.subplots(3, 3, sharex=True, gridspec_kw=margins, **options)
    by_point = list(axes[::-1].flat)
    units = Units.of(dataset)
    for panel, x, y in zip(by_point, dataset["point_x"].values, dataset["point_y"].values, strict=True):
        panel.set_title(units.place_text(x, y), y=1)
        panel.locator_params(nbins=5)
    for bottom, left in zip(axes[-1], axes[:, 0], strict=True):
        bottom.set_xlabel(x_label)
        left.set_ylabel(y_label)
    return figure, by_point


def nearest_lead(dataset: xr.Dataset, lead: float) -> float:
    """The output after lead 0 that is nearest to `lead`."""
    later = dataset["lead"].values[1:]
    return float(later[np.abs(later - lead).argmin()])


def labelled(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name
