"""`saltflow.fit_flow`: from what `open_flow` gives to a basin, its physics and frames in the model's units."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from saltflow.calibration.budget import Pair, View
from saltflow.calibration.coarse import coarse_grain
from saltflow.campaign.planning.times import proposed_ett_seconds
from saltflow.conventions.scales import Scales
from saltflow.errors import InputError
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array
from saltflow.model.physics import ETT, TERMS, Physics
from saltflow.model.starting import Start
from saltflow.sources import fitting
from saltflow.sources.opening import data_array
from saltflow.sources.series import Series, index_of
from saltflow.sources.survey import survey_of

_MOST_PAIRS = 200


@dataclass(frozen=True)
class FittedFlow:
    """A flow's `basin` and `physics` in the model's units, and the `scales` that turn those into its own.

    `streamfunction(k)` is the flow's frame k on that basin, smoothed if that is a coarse one.
    `notes` say what the fit found.
    """

    basin: Basin
    physics: Physics
    scales: Scales
    streamfunction: Callable[[int], Array]
    notes: list[str]


def fit_flow(flow: xr.DataArray, cells: int | None = None) -> FittedFlow:
    """Fit the forcing, damping, beta and any coupling to a `flow` from `open_flow`, as a campaign does.

    Select times of the flow first, to fit only from the first of them to the last. With `cells`, the basin is a coarse
    one so many cells across. The physics may then gain a bottom, and suits a `Method` with `deconvolve=True`.
    """
    reader = getattr(flow, "encoding", {}).get("saltflow_reader")
    if reader is None or flow.shape[1:] != (whole := data_array(reader)).shape[1:] or flow.sizes.get("time", 0) < 3:
        raise InputError("fit_flow needs 3 or more whole frames as open_flow gave them; cut with its key `region`")
    frames = reader.first_frame + whole.get_index("time").get_indexer(flow.get_index("time"))
    survey, seconds = survey_of(reader), reader.frames.seconds - reader.frames.seconds[frames.min()]
    ett_seconds = proposed_ett_seconds(survey)
    clock = {"ett_seconds": ett_seconds, "skip_ett": -seconds[0] / ett_seconds}
    scales = Scales(**survey.scales(**clock))
    index = replace(index_of(reader, survey.cells, 0), times=seconds / scales.time_s)
    series, fine = Series(index, asdict(reader.options) | clock), reader.model_basin.shrinking
    asked = {"forcing": True, "damping": None, "beta": None, "until_ett": index.times[frames.max()] / ETT}
    settings: dict[str, Any] = {"fit": asked, "time_unit": scales.time_s}

    def on_the_grid(psi: Array) -> Array:
        return psi if cells is None else coarse_grain(psi, cells, basin=fine)

    if cells is None:
        unforced = Start(fine, {"forcing": np.zeros(fine.shape[-2:])}, np.zeros(fine.corner_shape))
        start = fitting.start_of(series, settings, unforced)
        basin, terms, notes = start.basin.shrinking, start.terms, start.notes
    else:
        with series.flow.open_files:
            neighbours = series.neighbours(index.times[frames.max()], _MOST_PAIRS)
            pairs = [Pair(on_the_grid(earlier), on_the_grid(later), gap) for earlier, later, gap in neighbours]
        settings |= {"cells": cells, "filter": "helmholtz", "bottom": "fit", "steady_wind": False}
        settings |= {"fits_coupling": survey.fits_coupling, "length_unit": survey.width, "has_units": survey.has_units}
        fits, notes = fitting.on_coarse_grid(pairs, fine, {"forcing": 0 * pairs[0].earlier}, None, settings)
        basin, terms = fits[View()].basin, fits[View()].terms
    physics = Physics(**{key: value if TERMS[key].is_field else value.tolist() for key, value in terms.items()})
    return FittedFlow(basin, physics, scales, lambda k: on_the_grid(series.frame(frames[k]).streamfunction), notes)
