"""How members are compared with observations that are earlier than their analysis.

A member's *lag* is what an instrument would have read in it at the observation's own time, less what it would read at
the analysis's. Through a cycle, each state carries its lags after its other values. They are resampled and transformed
with it, which makes the filters four-dimensional.
"""

import numpy as np
from scipy.sparse import csr_array

from saltflow.assimilation.flow import Flow, Glance
from saltflow.observations.records import Observations

_STEPS_APART = 4  # in which the fastest water crosses about one cell; a reading costs as much as several steps


def glances(flow: Flow, window: Observations, start_ett: float, legs: int, steps: int) -> list[list[Glance]]:
    """For each of the equal legs from `start_ett` to the window's end, the readings whose sum is the lags.

    Members are read every few steps, and taken as linear in time between, so no observation's time changes a step.
    """
    total, rows = legs * steps, np.arange(len(window))
    marks = np.append(0, np.arange(total, 0, -_STEPS_APART)[::-1])
    position = total * ((window.time_ett - start_ett) / (window.time_ett[-1] - start_ett))
    after = np.maximum(np.searchsorted(marks, position), 1)
    share = (position - marks[after - 1]) / np.diff(marks)[after - 1]
    weights = np.concatenate([1 - share, share, np.full(len(rows), -1.0)])
    at = np.concatenate([marks[after - 1], marks[after], np.full(len(rows), total)])
    by_step = csr_array((weights, (at, np.tile(rows, 3))))
    by_step.eliminate_zeros()
    found: list[list[Glance]] = [[] for _ in range(legs)]
    for step in np.flatnonzero(np.diff(by_step.indptr)).tolist():
        entries, leg = slice(*by_step.indptr[step : step + 2]), max(0, step - 1) // steps
        read = by_step.indices[entries]
        stations = flow.reading(window[read])
        found[leg].append(Glance(step - leg * steps, read, by_step.data[entries], stations))
    return found
