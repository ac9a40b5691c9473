"""The report's sentences on how good the forecasts are. `lead` is the number of an output."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from saltflow.ensemble.catalogue import Entry, baseline_of
from saltflow.files.netcdf import basin_of
from saltflow.products import baselines, open_edges
from saltflow.products.bootstrap import Bootstrap
from saltflow.products.claims import Evidence
from saltflow.products.parts import is_layered, layer_of
from saltflow.products.units import Units, counted
from saltflow.products.variables import velocity

_STARTS = {"exact": "the record", "deformed": "deformed copies of the record", "analysis": "a filter's analysis"}
_RIVALS = {"model": "the model alone", "statistical": "the statistical forecast", "persistence": "persistence"}
_LEAST_GAIN = 0.02  # of the error, that counts as the model's
_LEAST_WEIGHT = 0.05  # likewise, where there is no error to go by


def _speed(value: float | xr.DataArray, units: Units) -> str:
    return units.size_text("velocity", float(value), digits=2)


def _rms(now: xr.Dataset, statistic: str) -> float:
    return float(np.sqrt(basin_of(now).interior(np.square(velocity(now, statistic))).mean()))


def _misses(
    subject: str, entry: Entry, now: xr.Dataset, errors: Mapping[str, xr.DataArray], stated: xr.DataArray
) -> str:
    """`now` has the maps at one lead. The first of `errors` is the subject's."""
    units, where = Units.of(now), "top layer's " if is_layered(now) else ""
    error, *others = errors.values()
    rivals = [f"{name} by {_speed(each, units)}" for name, each in zip(list(errors)[1:], others, strict=True)]
    return (
        f"After {units.duration_text(float(now['lead']))}, {subject} misses the {where}velocity in the record by "
        f"{_speed(error, units)}, which is {float(error) / _rms(layer_of(now), 'truth'):.0%} of its typical size; "
        f"{', '.join(rivals[:-1])}, and {rivals[-1]}. Its stated uncertainty is {_speed(stated, units)}. "
        f"These are root mean squares over {counted(now.sizes['start'], 'start')} from {_STARTS[entry.start]}."
    )


def models_share(delivered: xr.Dataset, lead: int, bootstrap: Bootstrap) -> str:
    """A gain counts if it is not slight and, where there are enough starts to tell, is beyond sampling error."""
    squares = layer_of(delivered)["squared_error_by_start"].sel(zone=["all"])
    own, without = (squares.sel(forecast=name).values.astype(float) for name in ("delivered", "without_model"))
    ratio, (_, high) = baselines.error_ratio(own, without, bootstrap)
    gain = 1 - ratio
    helps, where = (gain > _LEAST_GAIN) & ~(high >= 1), " in the top layer" if is_layered(delivered) else ""
    when, rival = Units.of(delivered).duration_text(float(delivered["lead"][lead])), "the best blend without the model"
    if not helps.any():
        return f"None of this skill{where} is the model's: at no lead is the forecast clearly better than {rival}."
    text = f"After {when}, the model takes {gain[lead]:.0%} off the error{where} of the best blend without it."
    if not helps[lead]:
        text = f"After {when}, none of this skill{where} is clearly the model's: {rival} does about as well, or better."
    count = f"{helps[1:].sum()} of the {counted(len(helps) - 1, 'lead')}"
    return f"{text} It helps at {count}, by up to {gain[helps].max():.0%}."


def _kind(product: xr.Dataset) -> str:
    """Whether it is a true forecast."""
    if not open_edges.is_labelled(product):
        return "It is a true forecast: it is given nothing from after its start."
    said = product.attrs["notes"].splitlines()[0]
    hint = " An ensemble with `edges: relaxed` is scored as a true forecast." if "start" in product.dims else ""
    return f"{said}{hint if 'is a hindcast' in said else ''}"


def of_delivered(delivered: xr.Dataset, entry: Entry, lead: int, bootstrap: Bootstrap) -> list[str]:
    now = delivered.isel(lead=lead).sel(zone="all")
    errors = {words: layer_of(now)["error"].sel(forecast=name) for name, words in {"delivered": "", **_RIVALS}.items()}
    misses = _misses("the delivered forecast", entry, now, errors, layer_of(now)["uncertainty"])
    return [misses, models_share(delivered, lead, bootstrap), _kind(delivered)]


def of_outlook(delivered: xr.Dataset, name: str) -> list[str]:
    top, units = layer_of(delivered), Units.of(delivered)
    end, where = top.isel(time_ett=-1, lead=-1).sel(zone="all"), "top layer's " if is_layered(delivered) else ""
    weights, when = top["weight"].sel(term="model").values[1:], units.duration_text(float(end["lead"]))
    share = "None of its skill is the model's: the trial forecasts gave the model almost no weight at any lead."
    if weights.max() > _LEAST_WEIGHT:
        share = (
            f"The model's departure from the mean flow has a weight of {weights[0]:.2f} at the first output, and "
            f"{weights[-1]:.2f} at the last. The rest is statistics: the mean flow, and the last analysis."
        )
    opening = (
        f"The delivered outlook {name} runs from the last analysis, at {units.instant_text(float(top['time_ett'][0]))}"
        f". After {when}, the {where}velocity is typically {_speed(_rms(end, 'mean'), units)}, and its stated "
        f"uncertainty is {_speed(_rms(end, 'uncertainty'), units)}. There is no record yet to score it against."
    )
    return [opening, share, _kind(delivered)]


def of_ensemble(entry: Entry, lead: int, evidence: Evidence) -> list[str]:
    """The model alone."""
    scores, units = evidence.scores(entry).isel(lead=lead), evidence.units
    forecasts = {"": "", "damped_": _RIVALS["statistical"], "persistence_": _RIVALS["persistence"]}
    errors = {words: scores[f"velocity_unsmoothed_{name}error"] for name, words in forecasts.items()}
    if (baseline := baseline_of(entry, evidence.entries)) and baseline != entry:
        errors["the paper's method"] = evidence.scores(baseline)["velocity_unsmoothed_error"][lead]
    now, stated = evidence.merged(entry).isel(lead=lead), scores["velocity_unsmoothed_uncertainty"]
    smoothed = (
        f" The smoothed mean misses the smoothed record by {_speed(scores['velocity_error'], units)}, and the spread "
        f"is {float(scores['velocity_spread_over_error']):.2f} of that, where 1 is right."
    )
    _, worth = baselines.verdict(entry, evidence.products[f"scores_{entry.name}"], lead, units)
    misses = _misses(f"the unsmoothed mean of {entry.name}", entry, now, errors, stated)
    return [worth, misses + smoothed, _kind(now) if entry.edges else ""]
