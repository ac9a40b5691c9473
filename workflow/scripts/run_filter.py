"""Run one block of a filter's cycles, and of its free run."""

from collections.abc import Iterator
from dataclasses import astuple, replace
from itertools import islice
from pathlib import Path

import numpy as np

from saltflow.assimilation.climate import climate_of
from saltflow.assimilation.cycling import Cycler
from saltflow.assimilation.filter_model import FilterModel
from saltflow.assimilation.settings import Filter
from saltflow.assimilation.state import Cycle, State
from saltflow.assimilation.team import Team, lead_or_serve, on_threads
from saltflow.campaign.launch.job import Settings, run_job
from saltflow.files import amplitude, analyses, modes, netcdf, terms, truth
from saltflow.files.boundary import under_wind


def main(
    settings: Settings,
    observations: Path,
    previous: Path | None,
    history: Path,
    calibration: Path | None,
    representation: Path | None,
    fit: Path | None,
    edges: Path | None,
    winds: list[Path],
    ranks: int,
    threads: int,
    may_grow: int,
    output: Path,
) -> None:
    fitted = {"amplitude": amplitude.read(fit).amplitude} if fit else {}
    chosen = Filter(**{"average": False} | settings["filter"] | fitted)
    filters = {"filter": chosen}
    if settings["free_members"]:
        filters["free"] = replace(chosen, method="none", members=settings["free_members"])
    physics = terms.read_physics(history, settings)
    noise = modes.read(calibration, settings["variance"] or 1) if calibration else None
    basin, height = netcdf.read_basin(history), settings["height"]
    boundary = under_wind(truth.read_boundary(edges) if edges else None, winds, history)
    flow = FilterModel(
        basin.with_order(settings.get("order", 2)),
        height,
        noise,
        chosen.model_method(),
        physics,
        settings["engine"],
        settings["precision"],
        boundary,
    )

    def lead(team: Team) -> None:
        frames, seen = truth.History(history)[:], analyses.read_observations(observations, "observations")
        analysis_ett = analyses.read_analysis_times(observations, "observations")
        climate = climate_of(basin, frames, settings["history_every_ett"], chosen.filter)
        variances = analyses.read_representation(representation) if representation else None
        cyclers = {run: Cycler(each, flow, climate, team, variances) for run, each in filters.items()}
        states = {
            run: analyses.read_state(previous, run) if previous else cyclers[run].start(frames) for run in cyclers
        }
        depended_on = [frames, variances, *astuple(physics), *(astuple(noise) if noise else ()), *fitted.values()]
        depended_on += [boundary.time_ett, boundary.values] if boundary else []
        depended_on += [boundary.wind] if boundary and winds else []
        for state in states.values():
            depended_on += [state.members, state.cycles, state.time_ett, astuple(state.tuning)]
        origin = analyses.origin_of(settings, depended_on)
        begun, before_last = analyses.kept_states(output, origin, seen, analysis_ett), {}

        def cycles(run: str, state: State) -> Iterator[Cycle]:
            left = np.full(len(seen), True)
            if begun:
                state = analyses.read_state(begun, run)
                left = analysis_ett > state.time_ett
                yield from islice(analyses.kept_cycles(output, run), len(np.unique(analysis_ett[~left])))
            print(f"{run}: {len(np.unique(analysis_ett[left]))} new cycles", flush=True)
            for cycle in cyclers[run].run(state, seen[left], analysis_ett[left]):
                before_last[run], state = state, cycle.state
                yield cycle

        runs = {run: cycles(run, state) for run, state in states.items()}
        analyses.write(output, settings, basin, seen, runs, origin, analysis_ett)
        analyses.keep(output, before_last, may_grow=bool(may_grow))

    with on_threads(flow, threads) as local:
        lead_or_serve(local, ranks, lead)


if __name__ == "__main__":
    run_job(main)
