"""Rules that span several config keys, and warnings of a config that keeps them."""

import difflib
import itertools
import math
import re
from collections.abc import Iterator

from saltflow.calibration.eofs import MIN_SAMPLES
from saltflow.campaign.checks import models, physics, source
from saltflow.campaign.planning.plan import Plan
from saltflow.campaign.stages import kinds
from saltflow.campaign.stages.outlook import last_analysis
from saltflow.campaign.stages.registry import RULES
from saltflow.errors import at, duration, moment
from saltflow.geometry.checks import whole_multiple
from saltflow.keys.times import is_moment
from saltflow.keys.values import MAX_CELLS
from saltflow.model.physics import ETT
from saltflow.system.paths import matching_files

_MISREADINGS = {
    r"<[a-z][a-z0-9_]*>|[{}]": "Snakemake would take the `{part}` in {path} for a placeholder",
    r"\\|^[A-Za-z]:(?=/|$)": "the NetCDF library would take the `{part}` in {path} for part of a Windows path",
    r"^ ": "the NetCDF library would drop the space that begins `{path}`",
}
MAX_SEGMENTS = 2_000
MAX_SAMPLES = 20_000
MAX_OUTPUTS = 2_000


def _paths(plan: Plan) -> Iterator[str]:
    """Those that Snakemake or the NetCDF library would misread. Neither has a way to escape them."""
    folders = {"results": [plan.results], "fine.folder": [plan.fine_folder] if plan.config.fine.folder else []}
    files = {"physics": plan.field_files, "source": plan.record.listed if plan.config.source else []}
    for index, entry in enumerate(plan.config.assimilations):
        files[f"assimilations[{index}].observations"] = matching_files(entry.observations or [])
    for key, paths in (folders | files).items():
        fix = f"{'choose another name' if key in folders else 'rename it'}, or give the path of a symbolic link to it"
        for path, (pattern, cause) in itertools.product(paths, _MISREADINGS.items()):
            if found := re.search(pattern, str(path)):
                yield f"{key}: {cause.format(part=found[0], path=path)}; {fix}"
                break
    for key, paths in folders.items():
        if blockers := [each for path in paths for each in (path, *path.parents) if each.is_file()]:
            yield f"{key}: {blockers[0]} is a file; name a folder"


def _off_multiple(plan: Plan, key: str, value: float, unit: float, unit_name: str) -> Iterator[str]:
    if whole_multiple(value, unit) is not None:
        return
    time = moment if is_moment(key) else duration
    fault = "does not follow the record's start by" if plan.clock and is_moment(key) else "is not"
    nearest = max(1, round(value / unit)) * unit
    yield (
        f"{key}: {time(value, 10, '{}')} {fault} a multiple of {unit_name} ({duration(unit, 10)}); "
        f"the nearest is {time(nearest, 10, '{}')}"
    )


def _fine_times(plan: Plan) -> Iterator[str]:
    fine = plan.config.fine
    step = fine.step_scale / fine.cells / ETT
    if step > fine.segment_ett * (1 + 1e-9):
        yield f"fine.step_scale: gives a time step of {duration(step)}, longer than fine.segment_ett; lower it"
    for key in ("spin_up_ett", "segment_ett", "sample_every_ett", "snapshot_every_ett"):
        yield from _off_multiple(plan, f"fine.{key}", getattr(fine, key), step, f"the time step at {fine.cells} cells")


def _record(plan: Plan) -> Iterator[str]:
    fine = plan.config.fine
    for key in ("sample_every_ett", "snapshot_every_ett"):
        yield from _off_multiple(plan, "fine.segment_ett", fine.segment_ett, getattr(fine, key), f"fine.{key}")
    yield from _off_multiple(plan, "fine.record_ett", fine.record_ett, fine.segment_ett, "fine.segment_ett")
    if fine.window_steps > plan.schedule.sample_steps:
        yield f"fine.window_steps: must not exceed the {plan.schedule.sample_steps} steps of fine.sample_every_ett"
    if plan.spin_up_segments + fine.record_ett / fine.segment_ett > MAX_SEGMENTS:
        yield (
            f"fine.segment_ett: spin-up and record may have {MAX_SEGMENTS} segments at most; lengthen the segments, "
            "or shorten fine.spin_up_ett or fine.record_ett"
        )
    if fine.record_ett / min(fine.sample_every_ett, fine.snapshot_every_ett) > MAX_SAMPLES:
        yield f"fine.record_ett: may hold {MAX_SAMPLES} samples or snapshots at most; space them more widely"


def _forecast_times(plan: Plan) -> Iterator[str]:
    fine, forecast, until = plan.config.fine, plan.config.forecast, plan.until_ett
    on_snapshots = {
        "calibration.until_ett": until,
        "forecast.first_start_ett": forecast.first_start_ett or 0,
        "forecast.start_every_ett": forecast.start_every_ett if forecast.starts > 1 else 0,
        "forecast.output_every_ett": forecast.output_every_ett,
    }
    for key, value in on_snapshots.items():
        yield from _off_multiple(plan, key, value, fine.snapshot_every_ett, "fine.snapshot_every_ett")
    yield from _off_multiple(
        plan, "forecast.length_ett", forecast.length_ett, forecast.output_every_ett, "forecast.output_every_ett"
    )
    if forecast.length_ett / forecast.output_every_ett > MAX_OUTPUTS:
        yield f"forecast.output_every_ett: a forecast may have {MAX_OUTPUTS} outputs at most"
    if plan.starts[0] < until - 1e-9:
        yield f"forecast.first_start_ett: lies inside the calibration period; start {at(until)} or later"
    if until > fine.record_ett * (1 - 1e-9):
        yield f"calibration.until_ett: must come before the record's end {at(fine.record_ett)}"
    # An outlook is not scored, so it needs no record.
    elif plan.catalogue and (end := plan.starts[-1] + forecast.length_ett) > fine.record_ett * (1 + 1e-9):
        yield (
            f"forecast.length_ett: the last forecast, from {moment(plan.starts[-1])}, ends {at(end)}, past "
            f"fine.record_ett ({duration(fine.record_ett, plain='{}')}); shorten it, lower forecast.starts or "
            "lengthen the record"
        )
    if until <= fine.record_ett * (1 - 1e-9) and not plan.schedule.samples(*plan.span_steps(plan.later_span)):
        yield "calibration.until_ett: leaves no later sample for the Lagrangian test; lower it or lengthen the record"


def _calibration_times(plan: Plan) -> Iterator[str]:
    forecast, until = plan.config.forecast, plan.until_ett
    if (samples := plan.sample_count) < MIN_SAMPLES:
        yield (
            f"calibration.until_ett: the record until {moment(until)} holds {samples} samples, and calibration "
            f"needs {MIN_SAMPLES}; lengthen it or lower fine.sample_every_ett"
        )
    if any(model.fits_amplitude for model in (*plan.config.ensembles, *plan.config.assimilations)):
        key = "calibration.hindcast.length_ett"
        yield from _off_multiple(plan, key, plan.hindcast_ett, forecast.output_every_ett, "forecast.output_every_ett")
        if plan.hindcast_ett > until:
            yield f"{key}: {duration(plan.hindcast_ett)} does not fit in the calibration period of {duration(until)}"


def _today(plan: Plan) -> Iterator[str]:
    today, files = plan.config.forecast.today_ett, plan.config.forecast.files
    if files and not (plan.config.source and matching_files(files)):
        yield f"forecast.files: nothing matches {files[0]}" if plan.config.source else "forecast.files: needs a source"
    elif files and plan.wind and plan.today_ett < 0:
        yield f"forecast.files: the wind is read only from {moment(0)} on; give a later frame"
    elif not today:
        return
    elif today < plan.until_ett - 1e-9 and not files:
        yield (
            f"forecast.today_ett: lies inside the calibration period, which ends {at(plan.until_ett)}, so the forecast "
            "would know its own future; choose a later time, or lower calibration.until_ett"
        )
    elif today > plan.last_frame_ett + 1e-6:
        yield f"forecast.today_ett: the last frame is {at(plan.last_frame_ett)}; add the later ones, or leave it out"
    elif (analysis := last_analysis(plan, kinds.latest(plan))) and analysis.own.times[-1] > today + 1e-6:
        yield (
            f"forecast.today_ett: the forecast starts from the last analysis, {at(analysis.own.times[-1])}; for an "
            f"earlier one, set `last` of the filter {analysis.assimilation}"
        )


def rows(plan: Plan) -> Iterator[str]:
    cells, height = plan.config.fine.cells, plan.config.physics.height
    count = max(4, round(cells * height))
    width = plan.config.physics.width if plan.config.physics.length else None
    if math.isclose(cells * height, count, rel_tol=1e-6):
        if count > MAX_CELLS:
            yield f"physics.{'length' if width else 'height'}: gives {count} rows of cells; the limit is {MAX_CELLS}"
    elif width:
        yield (
            f"physics.length: cells are square, so it must be a whole number of at least 4 cells of "
            f"{width / cells / 1e3:.10g} km; the nearest length is {count * width / cells / 1e3:.10g} km"
        )
    else:
        yield (
            f"physics.height: cells are square, so {height:g} x fine.cells ({cells}) must be a whole number of at "
            f"least 4; the nearest height is {count / cells:.10g}"
        )


def _machines(plan: Plan) -> Iterator[str]:
    config = plan.config
    if config.fine.ranks > 1 and config.fine.engine != "firedrake":
        yield "fine.ranks: only the firedrake engine runs under MPI; set it to 1, and use fine.threads for stencil"
    if config.forecast.precision == "single" and config.forecast.engine != "stencil":
        yield "forecast.precision: only the stencil engine has single precision; set it to double"
    for rule in config.cluster.resources.keys() - RULES:
        close = difflib.get_close_matches(rule, RULES, n=1)
        advice = f"did you mean {close[0]}?" if close else f"use {', '.join(RULES)}"
        yield f"cluster.resources.{rule}: no such rule; {advice}"


def problems(plan: Plan) -> list[str]:
    """Later checks on times make sense only once the earlier ones pass."""
    of_forecasts = () if plan.noise_only else _forecast_times(plan)
    times = list(_fine_times(plan)) or list(_record(plan)) or [*of_forecasts, *_calibration_times(plan)]
    misfits = list(rows(plan))
    of_land = [] if misfits else list(physics.land(plan))
    if of_land:
        return [*times, *of_land]  # most other checks need the basin
    found = [
        *times,
        *(misfits or [*models.ensembles(plan), *models.coarse_spin_up(plan)]),
        *physics.equator(plan),
        *physics.problems(plan),
        *source.problems(plan),
        *models.filters(plan, times_hold=not times),
        *_machines(plan),
        *_paths(plan),
    ]
    return found or list(_today(plan))


def warnings(plan: Plan) -> list[str]:
    """What a user should know of a config that can run."""
    of_land = [f"physics.land: {text}" for text in plan.land[2]] if plan.land else []
    lines = [*physics.warnings(plan), *of_land, *source.warnings(plan), *models.warnings(plan)]
    if plan.config.forecast.files and plan.wind and plan.today_ett > plan.wind_until_ett + 1e-6:
        lines.append(f"forecast.files: the start takes the last wind that is known, {at(plan.wind_until_ett)}")
    return [plan.wording.line(line) for line in lines]
