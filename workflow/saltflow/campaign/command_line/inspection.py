"""`saltflow inspect`: what another model's files hold, and a config to start from; or what observations hold."""

import argparse
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml

from saltflow.campaign.checks.validation import plan_from
from saltflow.campaign.planning import source_times
from saltflow.errors import InputError
from saltflow.sources.survey import Survey, survey_of

if TYPE_CHECKING:
    from saltflow.sources.flow import Flow

_MORE_STARTS = 8


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "For a model's files, all that is printed is a config, with the findings as comments: send it to a file and "
        "run it. For observations, it says what they hold and what would be rejected."
    )
    parser.add_argument("files", nargs="+", help="files or patterns; mesh files may be among them")
    parser.add_argument("--level", help="surface (the default), mean, or the index of a level")
    parser.add_argument("--mesh", nargs="+", help="files that hold the grid")
    parser.add_argument("--depth", help="in metres: of the water, for transports; of observations, as 15 or 10,30")
    parser.add_argument("--as", dest="kind", choices=["flow", "observations"], help="if the files are misjudged")
    parser.add_argument(
        "--set",
        nargs="+",
        default=[],
        action="extend",
        metavar="KEY=VALUE",
        help="other keys of source; for observations, error_std, flags and calendar",
    )
    parser.add_argument("--figure", type=Path, default=Path("inspect.png"), help="where a frame or a map is drawn")


def _keys(arguments: argparse.Namespace) -> dict[str, Any]:
    keys = {key: value for key in ("level", "mesh", "depth") if (value := getattr(arguments, key))}
    for setting in arguments.set:
        key, equals, value = setting.partition("=")
        if not equals:
            raise InputError(f"--set takes KEY=VALUE, such as u=uo, not {setting!r}")
        keys[key.removeprefix("source.")] = value
    return keys


def _comment(text: str) -> str:
    printable = "".join(character if character.isprintable() else " " for character in text)
    return textwrap.fill(printable, 118, initial_indent="# ", subsequent_indent="#   ", break_long_words=False) + "\n"


def _section(name: str, values: dict[str, Any], remarks: dict[str, str]) -> str:
    lines = [f"{name}:\n"]
    for key, value in values.items():
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        text = yaml.safe_dump({key: value}, width=10**9).rstrip()
        lines.append(textwrap.indent(text, "  ") + (f" # {remarks[key]}" if key in remarks else "") + "\n")
    return "".join(lines)


def _beta(flow: "Flow") -> list[str]:
    from saltflow.sources.account import planetary_gradient

    if (gradient := planetary_gradient(flow)) is None:
        return []
    notes = [f"The files imply a beta of {gradient[0]:.3g} m-1 s-1, which physics.beta may take in place of the fit."]
    if abs(gradient[1]) > 0.05 * abs(gradient[0]):
        notes.append(f"Their f also changes along x, by {gradient[1]:.3g} m-1 s-1, which saltflow's equations lack.")
    return notes


def _config(source: dict[str, Any], survey: Survey) -> str:
    from saltflow.sources.account import duration

    source = {"ett_seconds": source_times.proposed_ett_seconds(survey)} | source
    source = {"files": source.pop("files")} | source
    remarks = {
        "ett_seconds": "one eddy turnover time (ett)" + f": {duration(source['ett_seconds'])}" * survey.has_units
    }
    crossed = survey.top_speed * survey.longest_gap_s * survey.cells / survey.width
    if crossed > 3.5 and "max_cells_per_frame" not in source:
        source["max_cells_per_frame"] = round(2 * crossed)
        remarks["max_cells_per_frame"] = f"WARNING: water crosses {crossed:.1f} cells between frames; save more often"
    text = "results: results/basin\n" + _section("source", source, remarks)
    try:
        config = plan_from([{"source": source}]).config
    except InputError as error:
        return text + _comment(f"These files cannot make a campaign as they are: {error}")
    text += _section(
        "physics",
        dict.fromkeys(("forcing", "damping", "beta"), "fit"),
        {"forcing": "or a formula in s-2; or replace it by wind_stress", "damping": "or s-1", "beta": "or m-1 s-1"},
    )
    forecast = config.forecast
    spare = round((forecast.starts - 1) * forecast.start_every_ett / config.fine.snapshot_every_ett)
    text += _section("forecast", {"starts": min(_MORE_STARTS, spare + 1), "length_ett": forecast.length_ett}, {})
    text += _comment(
        f"From the files: fine.cells {survey.cells}, physics.height {config.physics.height:.6g}, and fine.record_ett "
        f"{config.fine.record_ett:g}, of which the first half calibrates."
    )
    ensembles = [each.model_dump(exclude_defaults=True) for each in config.ensembles]
    flows = (yaml.safe_dump(each, default_flow_style=True, sort_keys=False, width=10**9) for each in ensembles)
    return text + "ensembles:\n" + "".join(f"  - {line}" for line in flows)


def main(arguments: argparse.Namespace) -> None:
    from saltflow.campaign.command_line import observed

    if arguments.kind == "observations" or (not arguments.kind and observed.are_observations(arguments.files)):
        notes = observed.findings(arguments.files, _keys(arguments), arguments.figure)
        print("".join(map(_comment, notes)), end="")
    else:
        _inspect_flow(arguments)


def _inspect_flow(arguments: argparse.Namespace) -> None:
    from saltflow.report.figures import source as figure
    from saltflow.sources import account, lazy
    from saltflow.sources.opening import checked_source, opened
    from saltflow.system.atomic import atomic_path

    keys = _keys(arguments)
    source = checked_source(arguments.files, **keys)
    flow = opened(source)
    survey = survey_of(flow)
    notes = [*account.notes(flow), f"The top speed is {survey.top_speed:.3g}{' m/s' * survey.has_units}.", *_beta(flow)]
    try:
        with atomic_path(arguments.figure) as partial:
            frame = lazy.data_array(flow)[flow.sampled[-1] - flow.first_frame]
            figure.draw_frame(frame.load()).savefig(partial, format=arguments.figure.suffix[1:] or "png")
        notes.append(f"A late frame is drawn in {arguments.figure}.")
    except (OSError, ValueError, InputError) as error:
        notes.append(f"No frame is drawn ({error}); --figure names the file.")
    print("".join(map(_comment, notes)) + _config(source.model_dump(include={"files", *keys}), survey), end="")
