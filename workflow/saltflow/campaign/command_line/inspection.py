"""`saltflow inspect`: what another model's files hold, and a config to start from; or what observations hold."""

import argparse
import sys
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from saltflow.campaign.checks.source import only_noise
from saltflow.campaign.checks.validation import plan_from
from saltflow.campaign.command_line import costs
from saltflow.campaign.command_line.printing import comments, config_text
from saltflow.campaign.config.clock import Clock
from saltflow.campaign.planning.plan import Plan
from saltflow.campaign.planning.times import proposed_ett_seconds
from saltflow.errors import InputError
from saltflow.sources.survey import SourceSurvey, surveyed

if TYPE_CHECKING:
    from saltflow.sources.reader import Reader

_MORE_STARTS = 8
_FEWEST_TO_FORECAST = 10  # samples of the noise
_OBSERVATION_KEYS = ("depth", "error_std", "flags")
_REMARKS = {
    "source.ett_seconds": "one eddy turnover time (ett)",
    "source.skip": "the record starts here",
    "physics.forcing": "or a formula in s-2; or replace it by wind_stress",
    "physics.damping": "or s-1",
    "physics.beta": "or m-1 s-1",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "For a model's files, all that is printed is a config, with the findings as comments: send it to a file and "
        "run it. With --observations, that config goes on to a forecast from them. For observations alone, it says "
        "what they hold and what would be rejected."
    )
    parser.add_argument("files", nargs="+", help="files or patterns; mesh files may be among them")
    parser.add_argument("--observations", nargs="+", metavar="FILE", help="to forecast from, in the model's basin")
    parser.add_argument("--error-std", help="of observations that state no error, in m/s")
    parser.add_argument("--flags", help="the observations' quality flags that pass, as good,not_evaluated")
    parser.add_argument("--level", help="surface (the default), mean, or the index of a level")
    parser.add_argument("--layers", help="own, or the depths in metres between which to average, as 0,500,4000")
    parser.add_argument("--region", help="a box to cut out: west,east,south,north, as --region=-5,10,35,44")
    parser.add_argument("--mesh", nargs="+", help="files that hold the grid")
    parser.add_argument("--depth", help="in metres: of observations, as 15 or 10,30; without any, of the water")
    parser.add_argument("--as", dest="kind", choices=["flow", "observations"], help="if the files are misjudged")
    parser.add_argument(
        "--set",
        nargs="+",
        default=[],
        action="extend",
        metavar="KEY=VALUE",
        help="other keys of source, such as skip=200days; for observations alone, calendar",
    )
    parser.add_argument("--figure", type=Path, default=Path("inspect.png"), help="where a frame or a map is drawn")


def _keys(arguments: argparse.Namespace) -> dict[str, Any]:
    named = {key: getattr(arguments, key) for key in ("level", "layers", "region", "mesh", *_OBSERVATION_KEYS)}
    keys = {key: value for key, value in named.items() if value}
    for setting in arguments.set:
        key, equals, value = setting.partition("=")
        if not equals:
            raise InputError(f"--set takes KEY=VALUE, such as u=uo, not {setting!r}")
        keys[key] = value
    return keys


def _parted_keys(arguments: argparse.Namespace) -> tuple[dict[str, Any], dict[str, Any]]:
    """The source's and the observations'. With both, the water's depth is `source.depth`."""
    keys = _keys(arguments)
    observed = {key: keys.pop(key) for key in _OBSERVATION_KEYS if key in keys and arguments.observations}
    if unused := keys.keys() & {"error_std", "flags"}:
        raise InputError(f"{min(unused)} is for observations; name them with --observations")
    return {key.removeprefix("source."): value for key, value in keys.items()}, observed


def _beta(flow: "Reader") -> list[str]:
    from saltflow.sources.description import planetary_gradient

    if (gradient := planetary_gradient(flow)) is None:
        return []
    notes = [f"The files imply a beta of {gradient[0]:.3g} m-1 s-1, which physics.beta may take in place of the fit."]
    if abs(gradient[1]) > 0.05 * abs(gradient[0]):
        notes.append(f"Their f also changes along x, by {gradient[1]:.3g} m-1 s-1, which saltflow's equations lack.")
    return notes


def _skip_keys(plan: Plan) -> dict[str, Any]:
    source = plan.config.source
    assert source
    if not plan.clock:
        return {"ett_seconds": source.ett_seconds, "skip_ett": source.skip_ett}
    return {"skip": plan.clock.moment(0, 12) if plan.clock.epoch else plan.clock.duration(source.skip_ett, 12)}


def _source_section(source: dict[str, Any], survey: SourceSurvey, remarks: dict[str, str]) -> dict[str, Any]:
    if not (survey.has_units or survey.epoch):
        source = source | {"ett_seconds": source.get("ett_seconds") or proposed_ett_seconds(survey)}
    elif "ett_seconds" in source:
        remarks["source.ett_seconds"] += f": {Clock(source['ett_seconds']).duration(1)}"
    crossed = survey.top_speed * survey.longest_gap_s * survey.cells / survey.width
    if crossed > 3.5 and "max_cells_per_frame" not in source:
        source = source | {"max_cells_per_frame": round(2 * crossed)}
        remarks["source.max_cells_per_frame"] = (
            f"WARNING: water crosses {crossed:.1f} cells between frames; save more often"
        )
    return source


def _calibration_keys(plan: Plan) -> dict[str, Any]:
    """A region whose record would give forecasts only a handful of samples is better used whole, for its noise."""
    if plan.noise_only or plan.basin.plain or plan.sample_count >= _FEWEST_TO_FORECAST:
        return {}
    end = plan.config.fine.record_ett
    return {"calibration": {"until": plan.clock.moment(end, 12)} if plan.clock else {"until_ett": end}}


def _campaign_keys(plan: Plan) -> dict[str, Any]:
    config, forecast = plan.config, plan.config.forecast
    spare = round((forecast.starts - 1) * forecast.start_every_ett / config.fine.snapshot_every_ett)
    length: dict[str, Any] = {"length": plan.clock.duration(forecast.length_ett, 12)} if plan.clock else {}
    times = {"starts": min(_MORE_STARTS, spare + 1)} | (length or {"length_ett": forecast.length_ett})
    ensembles = [each.model_dump(exclude_defaults=True) for each in config.ensembles]
    return ({} if plan.noise_only else {"forecast": times}) | {"ensembles": ensembles}


def _config(
    source: dict[str, Any], survey: SourceSurvey, observations: list[str] | None, options: dict[str, Any]
) -> str:
    from saltflow.campaign.command_line import observed

    remarks = _REMARKS | (observed.REMARKS if observations else {})
    config: dict[str, Any] = {
        "results": "results/outlook" if observations else "results/basin",
        "source": _source_section(source, survey, remarks),
        "physics": dict.fromkeys(("forcing", "damping", "beta"), "fit"),
    }
    if observations:
        proposal = observed.proposed(config, observations, observed.options(options))
        for warning in proposal.warnings:  # the config goes to a file, where these may not be read
            print(f"saltflow: warning: {warning}", file=sys.stderr)
        notes = [*proposal.notes, *(f"WARNING: {warning}." for warning in proposal.warnings)]
        return comments(notes) + config_text(proposal.config, remarks)
    try:
        config |= _calibration_keys(plan_from([config]))
        config |= _campaign_keys(plan_from([config]))
        plan = plan_from([config])
        notes = [costs.timeline(plan)]
        if plan.noise_only:
            notes.append(f"This record is short: {only_noise(plan)}.")
        notes += costs.doubts(plan)
    except InputError as error:
        notes = [f"These files cannot make a campaign as they are: {error}"]
    return comments(notes) + config_text(config, remarks)


def main(arguments: argparse.Namespace) -> None:
    from saltflow.campaign.command_line import observed

    if arguments.kind == "observations" or (not arguments.kind and observed.are_observations(arguments.files)):
        if arguments.observations:
            raise InputError(
                f"{arguments.files[0]} holds observations; name the model's files first, and observations after "
                "--observations. If it is a model's, add --as flow"
            )
        notes = observed.findings(arguments.files, _keys(arguments), arguments.figure)
        print(comments(notes), end="")
    else:
        _inspect_flow(arguments)


def _inspect_flow(arguments: argparse.Namespace) -> None:
    from saltflow.report.figures import inspection as figure
    from saltflow.sources import description
    from saltflow.sources.opening import checked_source, data_array, opened
    from saltflow.system.atomic import atomic_path

    keys, options = _parted_keys(arguments)
    skips = {key: keys.pop(key) for key in ("skip", "skip_ett") if key in keys}
    source = checked_source(arguments.files, **keys)
    written = source.model_dump(include={"files", *keys})
    if skips:  # which only a clock can read
        plan = plan_from([{"source": written | skips}])
        source, written = plan.config.source or source, written | _skip_keys(plan)
    opener = cache(lambda: opened(source))
    survey, flow = surveyed(source.model_dump(), opener=opener), opener()
    unit = " m/s" if survey.has_units else ""
    notes = [*description.notes(flow), f"The top speed is {survey.top_speed:.3g}{unit}.", *_beta(flow)]
    try:
        with atomic_path(arguments.figure) as partial:
            frame = data_array(flow)[flow.sampled[-1] - flow.first_frame].isel(layer=0, missing_dims="ignore")
            figure.draw_frame(frame.load()).savefig(partial, format=arguments.figure.suffix[1:] or "png")
        notes.append(f"A late frame is drawn in {arguments.figure}.")
    except (OSError, ValueError, InputError) as error:
        notes.append(f"No frame is drawn ({error}); --figure names the file.")
    print(comments(notes) + _config(written, survey, arguments.observations, options), end="")
