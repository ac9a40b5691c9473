"""Checks of the `physics` section."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from saltflow.campaign.checks import source
from saltflow.campaign.planning.plan import Plan
from saltflow.errors import InputError
from saltflow.model import formula

_MOST_BETA = 1e5  # in model units


def land(plan: Plan) -> Iterator[str]:
    if not (given := plan.config.physics.land):
        return
    if not isinstance(given, str) and not Path(given.file).expanduser().exists():
        yield f"physics.land.file: there is no file {given.file}"
        return
    try:
        assert plan.land
        wet = plan.land[0]
    except InputError as error:
        yield f"physics.land: {error}"
        return
    if plan.ocean and any(plan.ocean.flow) and (wet != wet[:, :1]).any():
        yield "physics.flow: would run into the land; leave it out, and drive the channel by physics.wind_stress"


def fields(plan: Plan) -> Iterator[str]:
    physics = plan.config.physics
    forcing = None if physics.forcing == "fit" else physics.forcing
    for key, field in {"physics.forcing": forcing, "physics.vorticity": physics.vorticity, **physics.stresses}.items():
        if isinstance(field, str):
            try:
                formula.evaluate(field, min(plan.config.fine.cells, 512), plan.height)
            except InputError as error:
                hint = (
                    "; for a variable, write {variable: ...}"
                    if key in physics.stresses and field.isidentifier()
                    else ""
                )
                yield f"{key}: {error}" + ("; for a file, write {file: ...}" if field.endswith(".nc") else hint)
        elif field and field.file and not Path(field.file).expanduser().is_file():
            yield f"{key}.file: there is no file {field.file}"


def problems(plan: Plan) -> Iterator[str]:
    config, physics = plan.config, plan.config.physics
    yield from fields(plan)
    if np.max(plan.damping or 0) * config.forecast.step_scale / min(plan.resolutions) > 1:
        yield "physics.damping: removes the flow within one coarse step; with a source or a width, give it per second"
    if plan.ocean:
        if abs(plan.beta or 0) > _MOST_BETA:
            yield "physics.beta: is far too large; give it per metre and second, such as 2e-11"
    elif not config.source:
        yield from (f"physics.{key}: only a source's can be fitted; give a value" for key in physics.fitted)
        if physics.wind_stress:
            yield "physics.wind_stress: needs a source or physics.width, for its units; or give physics.forcing"
    elif physics.wind_stress and physics.forcing == "fit":
        yield "physics.forcing: a fitted forcing includes the wind; leave out it or physics.wind_stress"
    elif not any(source.problems(plan)) and abs(plan.beta or 0) > _MOST_BETA:
        yield "physics.beta: is far too large; with a source, give it per metre and second, such as 2e-11"
