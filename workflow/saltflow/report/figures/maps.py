"""Maps of fields in the basin."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from saltflow.conventions.scales import Scales
from saltflow.files.netcdf import vorticity_name
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array
from saltflow.products.units import Units, degrees_text
from saltflow.products.variables import spelt_out
from saltflow.report.figures.style import DIVERGING, MODEL_UNITS, SEQUENTIAL, labelled, panels

_ARROWS = 16
_LAND = ListedColormap(["#b5b0a6"])
_POINTS = 65


def map_height(basin: Basin, width: float) -> float:
    """In inches, for a map that may be `width` wide. A tall basin is drawn narrower."""
    return width * float(np.clip(basin.height, 0.35, 1.4))


def outline(panel: Any, basin: Basin, width: float, height: float, **style: Any) -> None:
    """The edges between wet cells and land, in a basin that is drawn `width` by `height`."""
    edges = []
    for axis, along in ((0, (1, 0)), (1, (0, 1))):
        first = np.argwhere(np.diff(basin.wet_cells, axis=axis))[:, ::-1] + along[::-1]
        edges.append(np.stack([first, first + along], axis=1))
    panel.add_collection(
        LineCollection(list(np.vstack(edges) * (width / basin.cells, height / basin.rows)), zorder=3, **style)
    )


def show_map(panel: Any, basin: Basin, field: Array, units: Units, **colours: Any) -> Any:
    width, unit = units.length
    half, height = 0.5 * width / basin.cells, width * basin.height
    image = panel.imshow(field, extent=(-half, width + half, -half, height + half), **colours)
    if basin.wet is not None:
        land = np.ma.masked_array(np.zeros(basin.wet.shape), basin.wet)
        panel.imshow(land, extent=(0, width, 0, height), cmap=_LAND, interpolation="nearest", zorder=2.5)
        outline(panel, basin, width, height, colors="0.35", linewidths=0.4)
    panel.set(xlim=(0, width), ylim=(0, height), xlabel=labelled("x", unit), ylabel=labelled("y", unit))
    for axis, length, named in ((panel.xaxis, width, width), (panel.yaxis, height, units.top or height)):
        labels = [f"{tick:.4g}" if unit else f"{tick:.2g}" for tick in (0, named / 2, named)]
        axis.set_ticks((0, length / 2, length), labels)
    if globe := units.globe:
        draw_graticule(panel, globe, width, height)
    panel.label_outer()
    return image


def signed_map(panel: Any, field: Array, limit: float, units: Units = MODEL_UNITS, basin: Basin | None = None) -> Any:
    return show_map(panel, basin or Basin.of(field), field, units, cmap=DIVERGING, vmin=-(limit or 1), vmax=limit or 1)


def streamlines(panel: Any, basin: Basin, streamfunction: Array, limit: float, colour: str, units: Units) -> None:
    levels = np.linspace(-1, 1, 12) * (limit or 1)
    panel.contour(*units.length[0] * basin.vertices, streamfunction, levels, colors=colour, linewidths=0.4)


def speed_maps(basin: Basin, units: Units, rows: Sequence[tuple[str, str, Mapping[str, Array]]]) -> Figure:
    """Each row has a label, colours, and velocities `[(u, v), y, x]` by their titles, whose sizes share a scale."""
    columns, (factor, unit) = len(rows[0][2]), units.speed
    figure, axes = panels(len(rows), columns, (10, 0.5 + (0.35 + map_height(basin, 7.6 / columns)) * len(rows)))
    for row, (label, colours, velocities) in zip(axes, rows, strict=True):
        speeds = factor * np.array([np.hypot(*each) for each in velocities.values()])
        limit = np.nanpercentile(speeds, 99.8, axis=(1, 2)).max() or 1
        for panel, title, speed in zip(row, velocities, speeds, strict=True):
            image = show_map(panel, basin, speed, units, cmap=colours, vmin=0, vmax=limit)
            panel.set_title(title)
        figure.colorbar(image, ax=row, label=labelled(label, unit), shrink=0.9, extend="max")
    return figure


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
    figure, axes = panels(len(rows), 3, (10, 1.5 + (0.35 + map_height(basins[0], 2.8)) * len(rows)))
    vorticity = max(np.nanpercentile(np.abs(flow["vorticity"]), 99.8) for flow in rows.values())
    speed = max(np.nanmax(np.hypot(flow["u"], flow["v"])) for flow in rows.values())
    psi = max(np.nanmax(np.abs(flow["streamfunction"])) for flow in rows.values())
    for (name, flow), basin, row in zip(rows.items(), basins, axes, strict=True):
        images = {
            "vorticity": signed_map(row[0], flow["vorticity"], vorticity, units, basin),
            "speed": _velocity_map(row[1], basin, flow["u"], flow["v"], speed, units),
            "streamfunction": signed_map(row[2], flow["streamfunction"], psi, units, basin),
        }
        streamlines(row[2], basin, flow["streamfunction"], psi, "k", units)
        for panel, quantity in zip(row, (vorticity_name(basin), "velocity", "streamfunction"), strict=True):
            panel.set_title(f"{name}: {quantity}")
    for column, (name, image) in zip(axes.T, images.items(), strict=True):
        extend = "both" if name == "vorticity" else "neither"
        label = labelled(spelt_out(basins[0], name), units.quantity("u" if name == "speed" else name)[1])
        bar = figure.colorbar(image, ax=column, location="bottom", label=label, shrink=0.85, pad=0.02, extend=extend)
        bar.ax.locator_params(nbins=4)
    figure.suptitle(title)
    return figure


def draw_graticule(panel: Any, globe: Scales, width: float, height: float) -> None:
    """The basin is drawn `width` by `height`. Each axis is marked by the angle that changes most along it."""
    shares = np.linspace(0, 1, _POINTS)
    angles = dict(zip(("longitude", "latitude"), globe.to_degrees(shares, globe.height * shares[:, None]), strict=True))
    levels = {name: MaxNLocator(4).tick_values(each.min(), each.max()) for name, each in angles.items()}
    if globe.projection:  # else its lines run along the axes
        for name, each in angles.items():
            style = {"colors": "0.45", "linewidths": 0.4, "linestyles": ":", "zorder": 4}
            panel.contour(width * shares, height * shares, each, levels[name], **style)
    for axis, length, edge in ((panel.xaxis, width, np.s_[0, :]), (panel.yaxis, height, np.s_[:, 0])):
        name = max(angles, key=lambda name: np.ptp(angles[name][edge]) / np.ptp(angles[name]))
        along, places, labels = angles[name][edge], [], []
        for level in levels[name]:
            for index in np.flatnonzero(np.diff(along > level))[:1]:
                part = (level - along[index]) / (along[index + 1] - along[index])
                places.append(length * (index + part) / (_POINTS - 1))
                labels.append(degrees_text(level, name))
        axis.set_ticks(places, labels)
        axis.set_label_text(name)
