"""Axes and labels in the user's units."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from saltflow.files.users_units import Units

__all__ = ["MODEL_UNITS", "Units", "labelled", "plain_log_ticks", "time_axis"]

MODEL_UNITS = Units(None)


def labelled(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def time_axis(panel: Any, units: Units) -> None:
    """Labels an x axis along which `units.clock` is plotted. Dates are spelt by their own calendar."""
    if not units.is_dated:
        panel.set_xlabel(f"time ({units.time[1]})")
        return
    spans_days = np.ptp(panel.get_xlim()) > 2
    steps: Sequence[float] = (1, 1.5, 2, 3, 4, 5, 7, 10) if spans_days else (1.25, 2.5, 5, 10)
    panel.xaxis.set_major_locator(MaxNLocator(4, steps=steps, integer=spans_days))
    panel.xaxis.set_major_formatter(FuncFormatter(lambda day, _: units.date_on_clock(day).replace(" ", "\n")))
    panel.set_xlabel("date")


def plain_log_ticks(axis: Any) -> None:
    """Few and short labels; Matplotlib's own overlap on a narrow panel that spans about a decade."""
    low, high = sorted(axis.get_view_interval())
    multiples = (1, 2, 5) if high < 30 * low else (1, 3) if high < 200 * low else (1,)
    axis.set_major_locator(LogLocator(subs=multiples))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())
