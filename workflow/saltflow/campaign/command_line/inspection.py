"""`saltflow inspect`: what another model's files hold, and a config to start from; or what observations hold."""

import argparse
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from saltflow.campaign.checks.source import only_noise
from saltflow.campaign.checks.validation import plan_from
from saltflow.campaign.command_line import costs, sizing
from saltflow.campaign.command_line.printing import comments, config_text, patterns_for, time_key
from saltflow.campaign.config.clock import Clock
from saltflow.campaign.driver.console import say
from saltflow.campaign.driver.ending import run_command
from saltflow.campaign.planning.plan import Plan, round_down
from saltflow.campaign.planning.times import proposed_ett_seconds
from saltflow.errors import InputError
from saltflow.sources.keys import Source
from saltflow.sources.options import meshes_in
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
    "physics.bottom": "kept only if it helps; or flat, or the depth in m as a formula or a file",
    "forecast.order": "of accuracy; 2 is the paper's scheme",
    "ensembles.edges": "it knows neither its future open edges nor its future wind",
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
    if not plan.noise_only and (plan.basin.plain or plan.sample_count >= _FEWEST_TO_FORECAST):
        return {}
    return {"calibration": time_key(plan, "until", plan.config.fine.record_ett)}


def _forecast_keys(plan: Plan) -> dict[str, Any]:
    room, every = plan.config.fine.record_ett - plan.starts[0], plan.config.fine.snapshot_every_ett
    length = sizing.forecast_length(plan, plan.config.forecast.length_ett, room)
    starts = min(_MORE_STARTS, round((room - length) / every) + 1)
    return {"starts": starts, **time_key(plan, "length", length), "order": 4}


def _campaign(config: dict[str, Any]) -> dict[str, Any]:
    config = config | _calibration_keys(plan_from([config]))
    plan = plan_from([config])
    ensembles = [each.model_dump(exclude_defaults=True) for each in plan.config.ensembles]
    if plan.noise_only:
        every = plan.config.fine.snapshot_every_ett
        half = max(every, round_down(plan.until_ett / 2, every))  # as long as its trials can be
        return config | {"forecast": time_key(plan, "length", half), "ensembles": ensembles}
    best, *of_the_paper = ensembles
    ensembles = [best, *(each | {"order": 2} for each in of_the_paper)]
    if plan.outside:
        ensembles[-1] = best | {"name": "true_forecast", "edges": "relaxed"}
    return sizing.on_finest_grid(config | {"forecast": _forecast_keys(plan), "ensembles": ensembles})


def _with_wind(config: dict[str, Any], flow: "Reader") -> tuple[dict[str, Any], str]:
    """With the files' own stress if it changes, and a sentence on it. A steady one is part of the fitted forcing."""
    from saltflow.sources import wind

    if not (stress := wind.found_in(flow)):
        return (
            config,
            "The files hold no wind stress, so the forcing is steady; physics.wind_stress may name other files.",
        )
    found = f"The wind stress is {' and '.join(each['variable'] for each in stress.values())}"
    try:
        if not plan_from([config | {"physics": {"wind_stress": stress}}]).wind:
            return config, f"{found}. It is steady, so the fitted forcing includes it."
    except InputError as error:
        return config, f"{found}, but it is left out: {error}"
    used = config | {"physics": config["physics"] | {"wind_stress": stress}}
    return used, f"{found}, and it changes. Ensembles that are given it are hindcasts; `edges: relaxed` does without."


def _next_steps(config: dict[str, Any]) -> list[str]:
    """The first is said aloud too, since the config goes to a file."""
    command = f"{run_command()} forecast --configfile FILE"
    step = f"With this config saved as FILE, `{command}` writes {config['results']}/forecast.nc."
    print(f"# {step}", file=sys.stderr)  # as a comment, in case both streams go there
    new, key = ("rows", "observations") if "assimilations" in config else ("frames", "source.files")
    return [
        f"{step} To move it on, append {new} or add a file, and repeat that command. A new file is found if a pattern "
        f"in {key} matches it, as sea_*.nc does sea_0102.nc."
    ]


def _config(
    source: dict[str, Any],
    survey: SourceSurvey,
    flow: "Reader",
    observations: list[str] | None,
    options: dict[str, Any],
) -> str:
    from saltflow.campaign.command_line import observed

    remarks = _REMARKS | (observed.REMARKS if observations else {})
    config: dict[str, Any] = {
        "results": "results/outlook" if observations else "results/basin",
        "source": _source_section(source, survey, remarks),
        "physics": dict.fromkeys(("forcing", "damping", "beta", "bottom"), "fit"),
    }
    config, of_wind = _with_wind(config, flow)
    if observations:
        proposal = observed.proposed(config, patterns_for(observations), observed.options(options))
        for warning in proposal.warnings:  # the config goes to a file, where these may not be read
            say(f"warning: {warning}")
        notes = [of_wind, *proposal.notes, *(f"WARNING: {warning}." for warning in proposal.warnings)]
        return comments(notes + _next_steps(proposal.config)) + config_text(proposal.config, remarks)
    try:
        config = _campaign(config)
        plan = plan_from([config])
        notes = [of_wind, costs.timeline(plan), sizing.note(plan)]
        if plan.noise_only:
            notes.append(f"This record is short: {only_noise(plan)}.")
        notes += [*costs.doubts(plan), *_next_steps(config)]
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


def _opened_with_floor(source: Source) -> tuple[Source, "Reader"]:
    """With a mesh that lies beside the files and that their flow does without, if only that gives the depth."""
    from saltflow.sources.bottom import depth_of
    from saltflow.sources.opening import opened

    flow = opened(source)
    beside = [str(path) for path in meshes_in(flow.frames.path_of(0).parent)]
    if beside and not source.mesh and depth_of(flow) is None:
        meshed = source.model_copy(update={"mesh": beside})
        with suppress(InputError):  # it is another run's
            if depth_of(with_mesh := opened(meshed)) is not None:
                return meshed, with_mesh
    return source, flow


def _inspect_flow(arguments: argparse.Namespace) -> None:
    from saltflow.report.figures import inspection as figure
    from saltflow.sources import description
    from saltflow.sources.opening import checked_source, data_array
    from saltflow.system.atomic import atomic_path

    keys, options = _parted_keys(arguments)
    skips = {key: keys.pop(key) for key in ("skip", "skip_ett") if key in keys}
    source = checked_source(patterns_for(arguments.files), **keys)
    written = source.model_dump(include={"files", *keys})
    if skips:  # which only a clock can read
        plan = plan_from([{"source": written | skips}])
        source, written = plan.config.source or source, written | _skip_keys(plan)
    source, flow = _opened_with_floor(source)
    written |= {"mesh": source.mesh} if source.mesh else {}
    survey = surveyed(source.model_dump(), opener=lambda: flow)
    unit = " m/s" if survey.has_units else ""
    notes = [*description.notes(flow), f"The top speed is {survey.top_speed:.3g}{unit}."]
    notes += [*description.floor_and_rotation(flow), *_beta(flow)]
    try:
        with atomic_path(arguments.figure) as partial:
            frame = data_array(flow)[flow.sampled[-1] - flow.first_frame].isel(layer=0, missing_dims="ignore")
            figure.draw_frame(frame.load()).savefig(partial, format=arguments.figure.suffix[1:] or "png")
        notes.append(f"A late frame is drawn in {arguments.figure}.")
    except (OSError, ValueError, InputError) as error:
        notes.append(f"No frame is drawn ({error}); --figure names the file.")
    print(comments(notes) + _config(written, survey, flow, arguments.observations, options), end="")
