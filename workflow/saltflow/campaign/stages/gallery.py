"""Which figures a campaign draws, from which products, and which forecast opens its report."""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from saltflow.campaign.stages import kinds
from saltflow.campaign.stages.job import Settings
from saltflow.ensemble.catalogue import COMPARED, Entry, differing_in, one_of_each_method
from saltflow.geometry.grid import VARIABLES

if TYPE_CHECKING:
    from saltflow.campaign.planning.plan import Plan

_PAPER_LEADS_ETT = (0, 3, 5)


@dataclass(frozen=True)
class Family:
    """The figures that one job draws."""

    name: str
    drawing: str  # `module:function` in saltflow.report.figures, which yields one figure for each of `figures`
    section: str
    products: list[str]
    figures: list[str]
    settings: Settings = field(default_factory=dict)


def shown_leads(plan: Plan) -> list[int]:
    """The outputs nearest to the paper's leads, which shrink in proportion for a shorter forecast."""
    forecast = plan.config.forecast
    scale = min(1.0, forecast.length_ett / _PAPER_LEADS_ETT[-1]) / forecast.output_every_ett
    scale = max(scale, 1 / _PAPER_LEADS_ETT[-1])  # so that the last is never the start
    return sorted({round(lead * scale) for lead in _PAPER_LEADS_ETT})


def headline(plan: Plan) -> tuple[Entry, int]:
    """The ensemble and the output that the report describes first. They follow from the config, not the scores."""
    improved = (entry for entry in plan.catalogue if entry.deconvolve and entry.noise == "correlated")
    return next(improved, plan.catalogue[0]), next(lead for lead in shown_leads(plan) if lead)


def _about(entries: list[Entry], **settings: Any) -> Settings:
    return {"catalogue": [entry.description for entry in entries], **settings}


def _of_the_flow(plan: Plan) -> list[Family]:
    def each(kind: str) -> list[str]:
        return [f"{kind}_n{cells}" for cells in plan.resolutions]

    flows = [f"{name}_{time}" for name in each("flow") for time in ("first", "last")]
    found = [
        Family("fine", "flow:draw_fine_run", "The flow", ["fine"], ["starting_vorticity", "energy"]),
        Family("flow", "flow:draw_flows", "The flow", each("flow"), flows),
        Family("modes", "noise:draw_modes", "Calibration", each("modes"), ["eof_spectra", "leading_modes"]),
        Family("lagrangian", "noise:draw_paths", "Calibration", each("lagrangian"), each("lagrangian")),
        Family("consistency", "noise:draw_consistency", "The scheme", ["consistency"], ["consistency"]),
    ]
    if plan.basin.wet is not None:
        found.insert(0, Family("coasts", "flow:draw_coasts", "The flow", each("flow"), each("coasts")))
    return found


def _of_members(plan: Plan) -> list[Family]:
    entries, leads = plan.catalogue, shown_leads(plan)
    first, papers = entries[:1], [entry for entry in entries if entry.is_papers]

    def family(name: str, function: str, of: list[Entry], figures: list[str], **more: Any) -> Family:
        merged = [f"ensemble_{entry.name}" for entry in of]
        return Family(name, f"ensembles:{function}", "Ensembles", merged, figures, _about(of, **more))

    def by_variable(stem: str) -> list[str]:
        return [f"{stem}_{variable}" for variable in VARIABLES]

    found = [
        family("particles", "draw_particles", first, [f"particles_output{lead}" for lead in leads], leads=leads),
        family("spread", "draw_spread", first, by_variable("spread")),
    ]
    for attribute in COMPARED:
        if group := differing_in(papers, attribute) or differing_in(entries, attribute):
            name = f"spread_by_{attribute}"
            found.append(family(name, "draw_spread", group, by_variable(name)))
    scores = [f"scores_{first[0].name}"]
    return [
        *found,
        family("distance", "draw_distance", papers or entries, ["minimum_distance"]),
        Family("qq", "ensembles:draw_quantiles", "Distributions", scores, by_variable("qq"), _about(first)),
        Family("box", "ensembles:draw_boxes", "Distributions", scores, by_variable("box"), _about(first)),
    ]


def _of_skill(plan: Plan) -> list[Family]:
    """Each grid's methods side by side, and the sizes of the paper's method."""
    groups = {f"n{cells}": one_of_each_method(plan.catalogue, cells) for cells in plan.resolutions}
    compared = {name: group for name, group in groups.items() if len(group) > 1}
    if len(papers := [entry for entry in plan.catalogue if entry.is_papers]) > 1:
        compared["sizes"] = papers
    shown = {entry for group in compared.values() for entry in group}
    compared |= {name: group for name, group in groups.items() if not shown.issuperset(group)}
    found = []
    for name, group in compared.items():
        scores = [f"scores_{entry.name}" for entry in group]
        figures = [f"{kind}_{name}" for kind in ("skill", "ranks", "energy_spectra", "shape")]
        found.append(Family(f"skill_{name}", "skill:draw_skill", "Forecast skill", scores, figures, _about(group)))
    return found


def _opening(plan: Plan) -> Family:
    entry, lead = headline(plan)
    merged, settings = [f"ensemble_{entry.name}"], _about([entry], lead=lead, scales=plan.scales)
    return Family("opening", "forecast:draw_opening", "The model alone", merged, ["forecast_beside_truth"], settings)


def _beside_baselines(plan: Plan) -> list[Family]:
    """The opening ensemble and each other method on its grid, by lead and, if there are several, by layer."""
    entry, lead = headline(plan)
    group = one_of_each_method([entry, *plan.catalogue], entry.cells)
    scores, settings = [f"scores_{each.name}" for each in group], _about(group, lead=lead)
    found = [Family("rivals", "skill:draw_baselines", "Forecast skill", scores, ["worth_running"], settings)]
    if plan.basin.layer_count > 1:
        products, figures = [f"ensemble_{entry.name}", *scores], ["layers_skill", "layers_forecast"]
        found.append(Family("layers", "skill:draw_layers", "Forecast skill", products, figures, settings))
    return found


def _of_outlooks(plan: Plan) -> list[Family]:
    found = []
    for index, name in enumerate(name for name in plan.ensembles if name not in plan.entries):
        own, settings = [f"outlook_{name}"], {"name": name, "scales": plan.scales}
        found.append(Family(f"outlook_{index}", "forecast:draw_outlook", "The model alone", own, own, settings))
    return found


def _of_delivered(plan: Plan) -> list[Family]:
    """Outlooks come first, since they are what a user with observations waits for."""
    found = []
    for index, each in enumerate(kinds.outlooks(plan)):
        own, settings = [f"delivered_{each.name}"], {"name": each.name, "scales": plan.scales}
        found.append(Family(f"delivered_{index}", "forecast:draw_outlook", "Delivered outlook", own, own, settings))
    if kinds.by_default(plan) and (scored := kinds.scored(plan)):
        own, section = [f"delivered_{scored.name}"], "Delivered forecast"
        settings = _about([plan.entries[scored.name]], lead=headline(plan)[1], scales=plan.scales)
        found.append(Family("delivered_map", "forecast:draw_opening", section, own, own, settings))
        found.append(Family("delivered_error", "forecast:draw_errors", section, own, ["error_of_delivered"]))
    return found


def _of_filters(plan: Plan) -> list[Family]:
    """Each kind of figure has a first word of its own, so that no filter's name can make two alike."""

    def family(name: str, drawing: str, filters: list[str], figures: list[str]) -> Family:
        summaries, settings = [f"analysis_{each}" for each in filters], {"names": filters, "scales": plan.scales}
        return Family(name, drawing, "Assimilation", summaries, figures, settings)

    found = []
    if len(scored := [entry.name for entry in plan.config.assimilations if entry.has_truth]) > 1:
        found.append(family("filters", "analysis:draw_filters", scored, ["filters"]))
    for index, entry in enumerate(plan.config.assimilations):
        figures = [f"cycles_{entry.name}", f"animation_{entry.name}"]
        found.append(family(f"filter_{index}", "analysis:draw_filter", [entry.name], figures))
    return found


def families(plan: Plan) -> list[Family]:
    """In the report's order, but that it puts the checks of the method last."""
    delivered, flow, outlooks = _of_delivered(plan), _of_the_flow(plan), _of_outlooks(plan)
    if not plan.catalogue:  # every ensemble starts from real observations
        return [*delivered, *_of_filters(plan), *flow, *outlooks]
    scored = [*_beside_baselines(plan), *_of_skill(plan), *_of_members(plan)]
    if delivered:
        return [*delivered, *_of_filters(plan), *flow, _opening(plan), *outlooks, *scored]
    return [_opening(plan), *_of_filters(plan), *scored, *flow]


def sections(jobs: list[Family]) -> str:
    """The figures under each heading of the report, as JSON."""
    by_section: dict[str, list[str]] = {}
    for family in jobs:
        by_section.setdefault(family.section, []).extend(family.figures)
    return json.dumps(by_section)
