"""Maps of fields on the unit square."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from saltflow.model.grid import Array
from saltflow.report.figures.style import DIVERGING, SEQUENTIAL, panels

_ARROWS = 16


def _show(panel: Any, field: Array, **colours: Any) -> Any:
    half = 0.5 / (len(field) - 1)
    image = panel.imshow(field, extent=(-half, 1 + half, -half, 1 + half), **colours)
    panel.set(xlim=(0, 1), ylim=(0, 1), xticks=(0, 0.5, 1), yticks=(0, 0.5, 1), xlabel="x", ylabel="y")
    panel.label_outer()
    return image


def signed_map(panel: Any, field: Array, limit: float) -> Any:
    return _show(panel, field, cmap=DIVERGING, vmin=-(limit or 1), vmax=limit or 1)


def _velocity_map(panel: Any, u: Array, v: Array, limit: float) -> Any:
    image = _show(panel, np.hypot(u, v), cmap=SEQUENTIAL, vmin=0, vmax=limit)
    stride = max(1, (len(u) - 1) // _ARROWS)
    chosen = slice(max(1, stride // 2), -1, stride)
    places = np.linspace(0, 1, len(u))[chosen]
    panel.quiver(
        places, places, u[chosen, chosen], v[chosen, chosen], color="white", scale=10 * limit, width=0.005, pivot="mid"
    )
    return image


def flow_maps(rows: Mapping[str, Mapping[str, Array]], title: str) -> Figure:
    """Vorticity, velocity and streamfunction, a row for each flow, with one colour scale a column."""
    figure, axes = panels(len(rows), 3, (10, 1.2 + 3.1 * len(rows)))
    vorticity = max(np.percentile(np.abs(flow["vorticity"]), 99.8) for flow in rows.values())
    speed = max(np.hypot(flow["u"], flow["v"]).max() for flow in rows.values())
    psi = max(np.abs(flow["streamfunction"]).max() for flow in rows.values())
    for (name, flow), row in zip(rows.items(), axes, strict=True):
        images = {
            "vorticity": signed_map(row[0], flow["vorticity"], vorticity),
            "speed": _velocity_map(row[1], flow["u"], flow["v"], speed),
            "streamfunction": signed_map(row[2], flow["streamfunction"], psi),
        }
        places = np.linspace(0, 1, len(flow["streamfunction"]))
        row[2].contour(places, places, flow["streamfunction"], np.linspace(-psi, psi, 12), colors="k", linewidths=0.4)
        for panel, quantity in zip(row, ("vorticity", "velocity", "streamfunction"), strict=True):
            panel.set_title(f"{name}: {quantity}")
    for column, (label, image) in zip(axes.T, images.items(), strict=True):
        extend = "both" if label == "vorticity" else "neither"
        bar = figure.colorbar(image, ax=column, location="bottom", label=label, shrink=0.85, pad=0.02, extend=extend)
        bar.ax.locator_params(nbins=4)
    figure.suptitle(title)
    return figure
