"""Whether a filter has lost the flow, judged from its innovations alone."""

from collections.abc import Mapping

import numpy as np

from saltflow.assimilation.state import MEDIAN_DEVIATION
from saltflow.errors import moment
from saltflow.geometry.grid import Array
from saltflow.observations.records import Observations

_SETTLING_ETT = 2.0  # a climatological start has not lost the flow: it has yet to find it
_SAMPLE = 60
_MOST_SURPRISE = 3.0
_MOST_OF_CLIMATE = 0.7
_LEAST_SIGNAL = 3.0


def lost(seen: Observations, results: Mapping[str, Array], analysis_ett: Array | None = None) -> Array:
    """For each analysis, whether recent forecasts were far worse than the filter believed, or little better than none.

    Medians ignore a few wild values, and notice a filter that takes everything for one. `analysis_ett` is the time
    of each observation's analysis, if that is not its own.
    """
    misses, plain_misses = np.abs(seen.value - results["forecast"]), np.abs(seen.value - results["climate"])
    noise = np.maximum(np.hypot(seen.error_std, results["representation_std"]), 1e-300)
    surprise = misses / np.hypot(noise, results["forecast_spread"])
    analysed = seen.time_ett if analysis_ett is None else analysis_ett
    times, firsts = np.unique(analysed, return_index=True)
    settled = np.searchsorted(analysed, times[0] + _SETTLING_ETT - 1e-9)
    verdicts = np.zeros(len(times), dtype=bool)
    for index, (first, end) in enumerate(zip(firsts, [*firsts[1:], len(seen)], strict=True)):
        latest = slice(max(settled, min(first, end - _SAMPLE)), end)
        if latest.stop - latest.start < _SAMPLE // 3:
            continue
        miss, plain_miss = (np.median(values[latest] / noise[latest]) for values in (misses, plain_misses))
        useless = miss > _MOST_OF_CLIMATE * plain_miss and miss > _LEAST_SIGNAL * MEDIAN_DEVIATION
        verdicts[index] = useless or np.median(surprise[latest]) > _MOST_SURPRISE * MEDIAN_DEVIATION
    return verdicts


def sentence(times: Array, verdicts: Array) -> str:
    """When the flow was lost, with marked times. Empty if it never was."""
    if not verdicts.any():
        return ""
    outcome = "is still lost at the last" if verdicts[-1] else "had found it again by the last"
    first, last = moment(times[verdicts][0], plain="{}"), moment(times[verdicts][-1])
    return f"lost the flow at {verdicts.sum()} of {len(times)} times, between {first} and {last}, and {outcome}"
