"""Checks of the `source` section against its files."""

from collections.abc import Iterator

from saltflow.campaign.planning.plan import Plan
from saltflow.errors import duration

_ENOUGH_SAMPLES = 100
_LEAST_RADIUS_CELLS = 0.05


def problems(plan: Plan) -> Iterator[str]:
    if not (source := plan.config.source):
        return
    found, config = plan.survey, plan.config
    if config.fine.cells != found.cells:
        yield f"fine.cells: the basin in source.files is {found.cells} cells wide; set that, or leave it out"
    elif round(plan.height * found.cells) != found.rows:
        yield f"physics.height: that of source.files is {found.rows / found.cells:.10g}; set that, or leave it out"
    if (cover := found.span_s / source.ett_seconds - source.skip_ett) < config.fine.record_ett * (1 - 1e-6):
        covered = duration(cover, plain=f"{{}} ett of {source.ett_seconds:g} s")
        needed = duration(config.fine.record_ett, plain="{}")
        advice = "lower it or leave it out"
        if "fine.record_ett" in config.typed_in_ett or not plan.clock:
            advice += ", or correct source.ett_seconds"
        yield f"fine.record_ett: source.files cover {covered}, but the record needs {needed}; {advice}"
    if isinstance(damping := config.physics.damping, list) and len(damping) not in (1, plan.basin.layer_count):
        yield f"physics.damping: lists {len(damping)} rates, but the source has {plan.basin.layer_count} layer(s)"
    if config.physics.wind_stress and not found.depth:
        yield "physics.wind_stress: the files do not say how deep the water is; set source.depth, in metres"
    if isinstance(source.radius, float) and source.radius < _LEAST_RADIUS_CELLS * (cell := found.width / found.cells):
        yield f"source.radius: {source.radius:g} is a speck in the files' cells of {cell:.6g}; give it in metres"


def only_noise(plan: Plan) -> str:
    return (
        f"calibration takes the whole record, of {plan.calibration_frames} frames, and leaves none to score, so "
        "only the targets `noise` and `forecast` can be made: put either word after `saltflow run`. The report needs "
        "frames after calibration.until"
    )


def warnings(plan: Plan) -> Iterator[str]:
    if plan.noise_only and (samples := plan.sample_count) < _ENOUGH_SAMPLES:
        yield (
            f"the noise rests on only {samples} samples, from {plan.calibration_frames} frames, so it has few "
            f"modes, and their sizes and correlation times are rough; {_ENOUGH_SAMPLES} or more describe it better"
        )
