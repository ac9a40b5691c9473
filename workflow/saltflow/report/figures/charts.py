"""Panels of curves: by lead, along time, or along any other coordinate."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from itertools import zip_longest
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from saltflow.products.units import Units
from saltflow.report.figures.style import BASELINES, labelled, legend_below, line_style, panels

Curves = Mapping[str, xr.DataArray]
_MOST_MARKERS = 12  # on a curve
_LOG_TICKS = {5: (1, 1.5, 2, 3, 5, 7), 30: (1, 2, 5), 200: (1, 3)}  # by the most that an axis spans
_LEGEND_LETTERS = 110  # that fit across a figure


@dataclass(frozen=True)
class Chart:
    """One panel. Its curves are in the model's units, and are keyed by their labels."""

    label: str
    curves: Curves
    unit: tuple[float, str] = (1.0, "")  # the factor from the model's units, and its name
    _: KW_ONLY
    title: str = ""
    bands: Curves = field(default_factory=dict)  # `[(low, high), ...]` about some of the curves
    baselines: Sequence[tuple[str, xr.DataArray]] = ()  # each with its key in `BASELINES`
    ideal: float | None = None
    log: str = ""  # which of the axes x and y are logarithmic

    def draw(self, panel: Any, units: Units) -> None:
        (factor, unit), (along,) = self.unit, next(iter(self.curves.values())).dims
        place = {"time_ett": units.clock, "lead": lambda leads: units.time[0] * leads}.get(str(along), np.asarray)
        lines = [(line_style(k) | {"label": label}, series) for k, (label, series) in enumerate(self.curves.items())]
        for style, series in lines + [(BASELINES[name], series) for name, series in self.baselines]:
            known = series.dropna(along)
            panel.plot(place(known[along].values), factor * known, markevery=1 + len(known) // _MOST_MARKERS, **style)
            if (band := self.bands.get(style["label"])) is not None:
                panel.fill_between(place(band[along].values), *factor * band, facecolor=(style["color"], 0.15))
        if self.ideal is not None:
            panel.axhline(self.ideal, color="k", linewidth=0.8)
        panel.set(title=self.title, ylabel=labelled(self.label, unit))
        if along == "time_ett":
            _time_axis(panel, units)
        else:
            panel.set_xlabel(units.lead_label if along == "lead" else series[along].long_name)
        for name in self.log:
            panel.set(**{f"{name}scale": "log"})
            _plain_log_ticks(getattr(panel, f"{name}axis"))
        if "y" not in self.log:
            panel.update_datalim([(0, 0)], updatex=False)
            panel.lines[0].sticky_edges.y.append(0)


def draw_charts(charts: Sequence[Chart], columns: int, units: Units, **options: Any) -> Figure:
    """Charts with the same curves share a legend. Otherwise each has its own."""
    rows, labels = -(-len(charts) // columns), list(charts[0].curves)
    across = min(4, max(1, _LEGEND_LETTERS // (8 + max(map(len, labels)))))
    figure, axes = panels(rows, columns, (10, 0.7 + 2.8 * rows + 0.2 * len(labels) / across), **options)
    is_shared = all(list(chart.curves) == labels for chart in charts)
    for panel, chart in zip_longest(axes.flat, charts):
        if not chart:
            panel.remove()
            continue
        chart.draw(panel, units)
        if not is_shared:
            above = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.1}
            panel.legend(fontsize="small", **({} if chart.title else above))
    if is_shared:
        legend_below(figure, axes[0, 0], across)
    return figure


def _time_axis(panel: Any, units: Units) -> None:
    """Labels an x axis along which `units.clock` is plotted. Dates are spelt by their own calendar."""
    if not units.is_dated:
        panel.set_xlabel(f"time ({units.time[1]})")
        return
    spans_days = np.ptp(panel.get_xlim()) > 2
    steps: Sequence[float] = (1, 1.5, 2, 3, 4, 5, 7, 10) if spans_days else (1.25, 2.5, 5, 10)
    panel.xaxis.set_major_locator(MaxNLocator(4, steps=steps, integer=spans_days))
    panel.xaxis.set_major_formatter(FuncFormatter(lambda day, _: units.date_on_clock(day).replace(" ", "\n")))
    panel.set_xlabel("date")


def _plain_log_ticks(axis: Any) -> None:
    """Few and short labels; Matplotlib's own overlap on a narrow panel that spans about a decade."""
    low, high = sorted(axis.get_view_interval())
    multiples = next((each for span, each in _LOG_TICKS.items() if high < span * low), (1,))
    axis.set_major_locator(LogLocator(subs=multiples))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())
