"""The most that one analysis takes."""

import numpy as np

from saltflow.errors import InputError
from saltflow.model.grid import Array
from saltflow.observations import averaging, windows
from saltflow.observations.records import Fate, Observations

MOST_VALUES = 200_000  # nudging takes some 40 kB for each


def check(seen: Observations, analysis_ett: Array, cells: int, height: float, average: bool) -> None:
    """Refuse a window with too many values. Those that will be averaged count as their means."""
    for rows in windows.slices(analysis_ett):
        if rows.stop - rows.start <= MOST_VALUES:
            continue
        offered = seen[rows][seen.fate[rows] == Fate.ASSIMILATED]
        if average and averaging.is_dense(offered, cells, height):
            offered = averaging.by_cell(offered, np.square(offered.error_std) + 1, cells, height).observations
        if len(offered) > MOST_VALUES:
            raise InputError(
                f"the analysis at {analysis_ett[rows.start]:g} ett would take {len(offered):,} values, and the limit "
                f"is {MOST_VALUES:,}; thin the observations, or shorten window_ett"
                + ("" if average else ", or set average to true")
            )
