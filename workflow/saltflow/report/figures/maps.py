"""Maps of fields in the basin."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from saltflow.model.basin import Basin
from saltflow.model.grid import Array
from saltflow.report.figures.style import DIVERGING, SEQUENTIAL, panels
from saltflow.report.units import MODEL_UNITS, Units, labelled

_ARROWS = 16


def map_height(basin: Basin, width: float) -> float:
    """In inches, for a map that may be `width` wide. A tall basin is drawn narrower."""
    return width * float(np.clip(basin.height, 0.35, 1.4))


def show_map(panel: Any, basin: Basin, field: Array, units: Units, **colours: Any) -> Any:
    width, unit = units.length
    half, height = 0.5 * width / basin.cells, width * basin.height
    image = panel.imshow(field, extent=(-half, width + half, -half, height + half), **colours)
    panel.set(xlim=(0, width), ylim=(0, height), xlabel=labelled("x", unit), ylabel=labelled("y", unit))
    for axis, length, named in ((panel.xaxis, width, width), (panel.yaxis, height, units.top or height)):
        labels = [f"{tick:.4g}" if unit else f"{tick:.2g}" for tick in (0, named / 2, named)]
        axis.set_ticks((0, length / 2, length), labels)
    panel.label_outer()
    return image


def signed_map(panel: Any, field: Array, limit: float, units: Units = MODEL_UNITS, basin: Basin | None = None) -> Any:
    return show_map(panel, Basin.of(field, basin), field, units, cmap=DIVERGING, vmin=-(limit or 1), vmax=limit or 1)


def streamlines(panel: Any, basin: Basin, streamfunction: Array, limit: float, colour: str, units: Units) -> None:
    levels = np.linspace(-1, 1, 12) * (limit or 1)
    panel.contour(*units.length[0] * basin.vertices, streamfunction, levels, colors=colour, linewidths=0.4)


def _velocity_map(panel: Any, basin: Basin, u: Array, v: Array, limit: float, units: Units) -> Any:
    image = show_map(panel, basin, np.hypot(u, v), units, cmap=SEQUENTIAL, vmin=0, vmax=limit)
    stride = max(1, max(basin.rows, basin.cells) // _ARROWS)
    chosen = slice(max(1, stride // 2), -1, stride)
    x, y = (units.length[0] * basin.axes[name][chosen] for name in "xy")
    panel.quiver(x, y, u[chosen, chosen], v[chosen, chosen], color="white", scale=10 * limit, width=0.005, pivot="mid")
    return image


def flow_maps(
    rows: Mapping[str, Mapping[str, Array]], title: str, units: Units = MODEL_UNITS, basins: Sequence[Basin] = ()
) -> Figure:
    """Vorticity, velocity and streamfunction, a row for each flow, with one colour scale a column."""
    rows = {row: {name: flow[name] * units.quantity(name)[0] for name in flow} for row, flow in rows.items()}
    basins = basins or [Basin.of(flow["u"]) for flow in rows.values()]
    figure, axes = panels(len(rows), 3, (10, 1.2 + (0.3 + map_height(basins[0], 2.8)) * len(rows)))
    vorticity = max(np.percentile(np.abs(flow["vorticity"]), 99.8) for flow in rows.values())
    speed = max(np.hypot(flow["u"], flow["v"]).max() for flow in rows.values())
    psi = max(np.abs(flow["streamfunction"]).max() for flow in rows.values())
    for (name, flow), basin, row in zip(rows.items(), basins, axes, strict=True):
        images = {
            "vorticity": signed_map(row[0], flow["vorticity"], vorticity, units, basin),
            "speed": _velocity_map(row[1], basin, flow["u"], flow["v"], speed, units),
            "streamfunction": signed_map(row[2], flow["streamfunction"], psi, units, basin),
        }
        streamlines(row[2], basin, flow["streamfunction"], psi, "k", units)
        for panel, quantity in zip(row, ("vorticity", "velocity", "streamfunction"), strict=True):
            panel.set_title(f"{name}: {quantity}")
    for column, (name, image) in zip(axes.T, images.items(), strict=True):
        extend = "both" if name == "vorticity" else "neither"
        label = labelled(name, units.quantity("u" if name == "speed" else name)[1])
        bar = figure.colorbar(image, ax=column, location="bottom", label=label, shrink=0.85, pad=0.02, extend=extend)
        bar.ax.locator_params(nbins=4)
    figure.suptitle(title)
    return figure
