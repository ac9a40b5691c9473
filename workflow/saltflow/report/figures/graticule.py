"""Longitudes and latitudes on a map that is drawn on the model's own plane."""

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from saltflow.files.users_units import degrees_text
from saltflow.sources.scales import Scales

_POINTS = 65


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
