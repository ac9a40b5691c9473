"""Which ensembles are delivered, and how much the newest forecast knows of its open edges and its wind."""

from collections.abc import Iterable

from saltflow.campaign.config.schema import CoarseModel, Ensemble
from saltflow.campaign.planning.plan import Plan
from saltflow.campaign.stages.observing import blocks

LATEST = ".latest"  # ends the name of an ensemble's copy, as no user's name can
_MOST_DELIVERED = 50  # members


def _is_improved(ensemble: Ensemble) -> bool:
    return bool(ensemble.deconvolve and ensemble.noise == "correlated")


def _best(ensembles: Iterable[Ensemble]) -> Ensemble:
    """It follows from the config, never from the scores."""

    def merits(each: Ensemble) -> tuple[bool, ...]:
        is_true = each.edges == "relaxed", each.edges == "held"
        return each.start == "exact", _is_improved(each), *is_true, each.noise != "none"

    return max(ensembles, key=merits)


def outlooks(plan: Plan) -> list[Ensemble]:
    """The ensembles that start from real observations, and so cannot be scored."""
    return [each for name, each in plan.ensembles.items() if name not in plan.entries]


def scored(plan: Plan) -> Ensemble | None:
    """The one that is delivered from each of the scored starts."""
    return _best(each for name, each in plan.ensembles.items() if name in plan.entries) if plan.entries else None


def delivered(plan: Plan) -> Ensemble:
    """The one that makes the newest forecast."""
    return _best(outlooks(plan) or plan.ensembles.values())


def member_count(ensemble: CoarseModel) -> int:
    """How many of its members are delivered."""
    return int(min(ensemble.members, _MOST_DELIVERED))


def by_default(plan: Plan) -> bool:
    """A campaign that only repeats the paper delivers nothing, unless it is asked to."""
    return bool(plan.config.source or plan.ocean or outlooks(plan)) or _is_improved(delivered(plan))


def known_ett(plan: Plan, name: str) -> list[float]:
    """The leads to which files give the open edges and the wind, for the newest forecast by this model."""
    chosen, begun = model_named(plan, name), plan.today_ett
    if chosen.start == "analysis":
        own = blocks(plan, chosen.assimilation or plan.config.assimilations[0].name)
        begun = own[max(own)].times[-1]
    edges = plan.last_frame_ett - begun if plan.has_open_edges and plan.today_ett < plan.last_frame_ett else 0
    wind = plan.wind_until_ett - begun if plan.wind else 0
    return [round(min(max(lead, 0), plan.config.forecast.length_ett), 6) for lead in (edges, wind)]


def fitted_known_ett(plan: Plan, name: str) -> list[float]:
    """For its trials. They are rounded to half the forecast, so that tomorrow's files ask for no new fit."""
    half = plan.config.forecast.length_ett / 2
    return [half * round(lead / half) for lead in known_ett(plan, name)]


def latest(plan: Plan) -> str:
    """The name of the newest forecast's model: the delivered ensemble if that is of its kind, or else a copy."""
    chosen, copy = delivered(plan), delivered(plan).name + LATEST
    is_alike = model_named(plan, copy) == model_named(plan, chosen.name).model_copy(update={"name": copy})
    knows_more = chosen.edges == "relaxed" and any(fitted_known_ett(plan, copy))
    from_analysis = outlooks(plan) and not plan.config.forecast.files
    return chosen.name if from_analysis or (is_alike and not knows_more) else copy


def model_named(plan: Plan, name: str) -> Ensemble:
    """An outlook and a copy for the newest forecast are true forecasts. The copy starts from the record itself."""
    chosen = plan.ensembles[name.removesuffix(LATEST)]
    if name in plan.entries:
        return chosen
    changes = {"name": name, "start": "exact"} if name.endswith(LATEST) else {}
    if plan.outside and chosen.edges == "given":
        changes["edges"] = "relaxed"
    return chosen.model_copy(update=changes)
