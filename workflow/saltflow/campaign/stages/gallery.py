"""Which figures a campaign draws, and from which products."""

import json
from typing import Any

from saltflow.campaign.planning.plan import Plan
from saltflow.campaign.stages import analysis, outlook
from saltflow.campaign.stages.figure import FigureJob
from saltflow.campaign.stages.headline import headline, shown_leads
from saltflow.ensemble.catalogue import COMPARED, Entry, differing_in, one_of_each_method
from saltflow.model.grid import VARIABLES


def _about(entries: list[Entry], **settings: Any) -> str:
    return json.dumps({"catalogue": [entry.description for entry in entries], **settings}, sort_keys=True)


def _flow_jobs(plan: Plan) -> list[FigureJob]:
    def each(kind: str) -> list[str]:
        return [f"{kind}_n{cells}" for cells in plan.resolutions]

    flows = [f"{name}_{time}" for name in each("flow") for time in ("first", "last")]
    coasts = FigureJob("coasts", "coasts", "The flow", each("flow"), each("coasts"))
    return [
        *[coasts] * (plan.basin.wet is not None),
        FigureJob("fine", "fine", "The flow", ["fine"], ["starting_vorticity", "energy"]),
        FigureJob("flow", "flow", "The flow", each("flow"), flows),
        FigureJob("modes", "modes", "Calibration", each("modes"), ["eof_spectra", "leading_modes"]),
        FigureJob("lagrangian", "lagrangian", "Calibration", each("lagrangian"), each("lagrangian")),
    ]


def _ensemble_jobs(plan: Plan) -> list[FigureJob]:
    entries, leads = plan.catalogue, shown_leads(plan)
    first = entries[:1]
    papers = [entry for entry in entries if entry.is_papers]

    def job(
        name: str, module: str, section: str, kind: str, of: list[Entry], figures: list[str], **more: Any
    ) -> FigureJob:
        return FigureJob(name, module, section, [f"{kind}_{entry.name}" for entry in of], figures, _about(of, **more))

    def by_variable(stem: str) -> list[str]:
        return [f"{stem}_{variable}" for variable in VARIABLES]

    pictures = [f"particles_output{lead}" for lead in leads]
    jobs = [
        job("particles", "particles", "Ensembles", "ensemble", first, pictures, leads=leads),
        job("spread", "spread", "Ensembles", "ensemble", first, by_variable("spread")),
    ]
    for attribute in COMPARED:
        if group := differing_in(papers, attribute) or differing_in(entries, attribute):
            name = f"spread_by_{attribute}"
            jobs.append(job(name, "spread", "Ensembles", "ensemble", group, by_variable(name)))
    jobs += [
        job("distance", "distance", "Ensembles", "ensemble", papers or entries, ["minimum_distance"]),
        job("qq", "qq", "Distributions", "scores", first, by_variable("qq")),
        job("box", "box", "Distributions", "scores", first, by_variable("box")),
    ]
    groups = {f"n{cells}": one_of_each_method(entries, cells) for cells in plan.resolutions}
    compared = {name: group for name, group in groups.items() if len(group) > 1}
    if len(papers) > 1:
        compared["sizes"] = papers
    shown = {entry for group in compared.values() for entry in group}
    compared |= {name: group for name, group in groups.items() if not shown.issuperset(group)}
    for name, group in compared.items():
        figures = [f"{kind}_{name}" for kind in ("skill", "ranks", "energy_spectra", "shape")]
        jobs.append(job(f"skill_{name}", "skill", "Forecast skill", "scores", group, figures))
    return jobs


def _opening(plan: Plan) -> FigureJob:
    entry, lead = headline(plan)
    settings = _about([entry], lead=lead, scales=plan.scales)
    return FigureJob("opening", "opening", "Forecast", [f"ensemble_{entry.name}"], ["forecast_beside_truth"], settings)


def _beside_rivals(plan: Plan) -> list[FigureJob]:
    """The opening ensemble and each other method on its grid, by lead and, if there are several, by layer."""
    entry, lead = headline(plan)
    group = one_of_each_method([entry, *plan.catalogue], entry.cells)
    scores, settings = [f"scores_{each.name}" for each in group], _about(group, lead=lead)
    rivals = FigureJob("rivals", "rivals", "Forecast skill", scores, ["worth_running"], settings)
    products, figures = [f"ensemble_{entry.name}", *scores], ["layers_skill", "layers_forecast"]
    layers = FigureJob("layers", "layers", "Forecast skill", products, figures, settings)
    return [rivals, *[layers] * (plan.basin.layer_count > 1)]


def figure_jobs(plan: Plan) -> list[FigureJob]:
    consistency = FigureJob("consistency", "consistency", "The scheme", ["consistency"], ["consistency"])
    if not plan.catalogue:  # every ensemble starts from real observations
        return [*outlook.figures(plan), *analysis.figures(plan), *_flow_jobs(plan), consistency]
    ensembles = sorted(_ensemble_jobs(plan), key=lambda job: job.module != "skill")
    return [
        _opening(plan),
        *outlook.figures(plan),
        *analysis.figures(plan),
        *_beside_rivals(plan),
        *ensembles,
        *_flow_jobs(plan),
        consistency,
    ]


def sections(jobs: list[FigureJob]) -> str:
    """The figures under each heading of the report, as JSON."""
    by_section: dict[str, list[str]] = {}
    for job in jobs:
        by_section.setdefault(job.section, []).extend(job.figures)
    return json.dumps(by_section)
