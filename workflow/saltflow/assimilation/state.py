"""What a cycle leaves behind."""

import math
from dataclasses import dataclass

from saltflow.assimilation.tuning import Tuning
from saltflow.model.grid import Array

BY_OBSERVATION = {
    "fate": "0 if assimilated, 1 if withheld, 5 if a gross outlier",
    "forecast": "mean of the members before the analysis",
    "forecast_spread": "standard deviation of the members before the analysis",
    "analysis": "mean of the members after the analysis",
    "analysis_spread": "standard deviation of the members after the analysis",
    "climate": "mean over the calibration period",
    "representation_std": "standard deviation of the error of representation",
    "datum": "for sea level, what is added to the analysis's top streamfunction to compare them; otherwise 0",
}
DIAGNOSTICS = {
    "amplitude": "factor on the noise",
    "half_width": "half-width of the taper, in basin widths",
    "relaxation": "share of the prior anomalies that is kept",
    "model_error": "size of the additive model error, over the flow's usual change",
    "effective_size": "effective sample size before tempering",
    "stages": "tempering stages",
    "acceptance": "share of the jitter's moves that were accepted",
}


@dataclass(frozen=True)
class State:
    """All that a later cycle needs of the earlier ones."""

    members: Array
    cycles: int = 0
    time_ett: float = math.nan
    tuning: Tuning = Tuning()  # noqa: RUF009


@dataclass(frozen=True)
class Cycle:
    state: State
    streamfunction: Array  # [member, *shape], coarse-grained
    by_observation: dict[str, Array]
    diagnostics: dict[str, float]  # those that apply to the method
