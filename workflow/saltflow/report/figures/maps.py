"""Maps of fields in the basin."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from saltflow.conventions.scales import Scales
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


def _draw_arrows(panel: Any, basin: Basin, shares: Array, units: Units) -> None:
    """`shares` is the velocity over the largest speed that is shown."""
    stride = max(1, max(basin.rows, basin.cells) // _ARROWS)
    chosen = slice(max(1, stride // 2), -1, stride)
    x, y = (units.length[0] * basin.axes[name][chosen] for name in "xy")
    panel.quiver(x, y, *shares[:, chosen, chosen], color="white", scale=12, width=0.004, pivot="mid")


@dataclass(frozen=True)
class Maps:
    """A row of maps with one colour scale. Its fields are in the model's units, and are keyed by their titles."""

    label: str
    quantity: str  # as `Units` knows it
    fields: Mapping[str, Array]  # of a velocity `[(u, v), y, x]`, the size is shown
    basins: Sequence[Basin]  # of each field, or one for all
    colours: str = DIVERGING  # in `SEQUENTIAL`, a velocity also gets arrows

    def draw(self, row: Any, units: Units) -> None:
        (factor, unit), is_signed = units.quantity(self.quantity), self.colours == DIVERGING
        sizes = [factor * (np.hypot(*each) if each.ndim == 3 else each) for each in self.fields.values()]
        limit = max(np.nanpercentile(np.abs(each), 99.8) for each in sizes) or 1
        for panel, (title, field), size, basin in zip(row, self.fields.items(), sizes, cycle(self.basins)):
            image = show_map(panel, basin, size, units, cmap=self.colours, vmin=-limit if is_signed else 0, vmax=limit)
            panel.set_title(title)
            if self.colours == SEQUENTIAL and field.ndim == 3:
                _draw_arrows(panel, basin, factor * field / limit, units)
            elif self.quantity == "streamfunction":
                levels = np.linspace(-limit, limit, 12)
                panel.contour(*units.length[0] * basin.vertices, size, levels, colors="k", linewidths=0.4)
        label, extend = labelled(self.label, unit), "both" if is_signed else "max"
        row[0].figure.colorbar(image, ax=row, label=label, shrink=0.9, extend=extend)


def draw_maps(rows: Sequence[Maps], units: Units, widest: float = 3.8) -> Figure:
    """No map is drawn wider than `widest` inches."""
    columns = len(rows[0].fields)
    width = min(widest, 7.8 / columns)
    size = (1.8 + 0.1 * columns + width * columns, 0.5 + (0.45 + map_height(rows[0].basins[0], width)) * len(rows))
    figure, axes = panels(len(rows), columns, size)
    for maps, row in zip(rows, axes, strict=True):
        maps.draw(row, units)
    return figure


def draw_speeds(
    basin: Basin, flows: Mapping[str, Array], doubts: Mapping[str, Array], units: Units, widest: float = 3.8
) -> Figure:
    """A row of flows, over a row of their errors or uncertainties."""
    rows = [Maps("speed", "u", flows, [basin], SEQUENTIAL), Maps("velocity error", "u", doubts, [basin], "magma")]
    return draw_maps(rows, units, widest)


def flow_maps(
    rows: Mapping[str, Mapping[str, Array]], title: str, units: Units = MODEL_UNITS, basins: Sequence[Basin] = ()
) -> Figure:
    """The vorticity, velocity and streamfunction of some flows, side by side."""
    basins = basins or [Basin.of(flow["u"]) for flow in rows.values()]
    flows, maps = {key: {**flow, "velocity": np.stack([flow["u"], flow["v"]])} for key, flow in rows.items()}, []
    for name, colours in {"vorticity": DIVERGING, "velocity": SEQUENTIAL, "streamfunction": DIVERGING}.items():
        maps.append(Maps(spelt_out(basins[0], name), name, {key: flows[key][name] for key in rows}, basins, colours))
    figure = draw_maps(maps, units)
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
