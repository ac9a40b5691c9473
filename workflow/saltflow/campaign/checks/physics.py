"""Checks of the `physics` section, and of the case in SI units that it gives where there is no source."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from saltflow.campaign.checks import source
from saltflow.campaign.config.physics import MOST_HEIGHT, SI_KEYS, PhysicsKeys
from saltflow.campaign.config.schema import Config
from saltflow.campaign.planning.ocean import Ocean
from saltflow.campaign.planning.plan import Plan
from saltflow.errors import InputError, moment
from saltflow.geometry import formula
from saltflow.keys.values import MAX_CELLS
from saltflow.model.physics import CONFIGURED_FIELDS
from saltflow.system.paths import matching_files

_MOST_BETA = 1e5  # in model units
_LEAST_LATITUDE, _LEAST_CORIOLIS = 5, 1.27e-5
_MOST_NET_CURL = 0.02  # of its mean magnitude
_STEEP = 0.3  # a rise of the floor, over the lowest layer's thickness
_MOST_WAVE_SPEED = 1e6  # beta times the length squared, in m/s
# The least and the most size of a value other than 0.
RANGES = {
    **dict.fromkeys(("width", "length"), (1e-2, 1e9, "m")),
    **dict.fromkeys(("depths", "deformation_radius"), (1e-3, 1e12, "m")),
    **dict.fromkeys(("speed", "flow"), (1e-7, 300, "m/s")),
    "perturbation": (1e-30, 300, "m/s"),
    "reduced_gravity": (1e-8, 1e3, "m s-2"),
    "coriolis": (0, 100, "s-1"),
    "damping": (1e-30, 10, "s-1"),
    "beta": (1e-30, 1e3, "m-1 s-1"),
    "density": (1e-2, 1e5, "kg m-3"),
    "ett_seconds": (1e-2, 1e12, "s"),
}
_HUGE_BETA = "physics.beta: is far too large; give it per metre and second, such as 2e-11"
_IN_METRES = 1000  # a number in a formula that is probably a length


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
    keys = [key for key in (*CONFIGURED_FIELDS, "vorticity") if key not in physics.fitted]
    given = {f"physics.{key}": getattr(physics, key) for key in keys} | {"physics.bottom": physics.floor}
    for key, field in (given | physics.stresses).items():
        if isinstance(field, str):
            try:
                formula.evaluate(field, min(plan.config.fine.cells, 512), plan.height)
            except InputError as error:
                hint = ""
                if field.endswith(".nc"):
                    hint = "; for a file, write {file: ...}"
                elif key in physics.stresses and field.isidentifier():
                    hint = "; for a variable, write {variable: ...}"
                yield f"{key}: {error}{hint}"
        elif key in physics.stresses and plan.config.source:
            named = np.atleast_1d(field.file or []).tolist()
            yield from (f"{key}.file: there is no file {name}" for name in named if not matching_files([name]))
        elif field and isinstance(field.file, list):
            yield f"{key}.file: only a source's wind can change, and so come in several files; name one"
        elif field and field.file and not Path(field.file).expanduser().is_file():
            yield f"{key}.file: there is no file {field.file}"


def _wind_times(plan: Plan) -> Iterator[str]:
    """A changing wind must span the record. Real observations may take a filter further."""
    if not (wind := plan.wind):
        return
    end, slack = plan.config.fine.record_ett, 0.501 * wind.spacing_s
    if plan.ett_of(wind.first_s - slack) > 0 or plan.ett_of(wind.last_s + slack) < end:
        yield (
            f"physics.wind_stress: runs from {moment(plan.ett_of(wind.first_s))} to {moment(plan.ett_of(wind.last_s))}"
            f", but the record from {moment(0)} to {moment(end)}; add its files, or set source.skip or fine.record_ett"
        )
    end = math.inf if any(each.observations for each in plan.config.assimilations) else end
    gaps = [(plan.ett_of(first), plan.ett_of(last)) for first, last in wind.gaps]
    told = [f"between {moment(first)} and {moment(last)}" for first, last in gaps if last > 1e-6 and first < end - 1e-6]
    if told:
        more = f", and has {len(told) - 3} more gaps" if len(told) > 3 else ""
        yield f"physics.wind_stress: has no frames {', or '.join(told[:3])}{more}; add the files of those times"


def _bottom(plan: Plan) -> Iterator[str]:
    try:
        _ = plan.rise
    except InputError as error:
        yield str(error)


def problems(plan: Plan) -> Iterator[str]:
    config, physics = plan.config, plan.config.physics
    yield from list(fields(plan)) or [*_wind_times(plan), *_bottom(plan)]
    if np.max(plan.damping or 0) * config.forecast.step_scale / min(plan.resolutions) > 1:
        yield (
            "physics.damping: removes the flow within one coarse step; with a source or a width, give it per second, "
            "or lower forecast.step_scale"
        )
    if config.source and physics.wind_stress and physics.forcing == "fit" and not plan.wind:
        yield "physics.forcing: a fitted forcing includes the wind; leave out it or physics.wind_stress"
    elif (plan.ocean or config.source) and not any(source.problems(plan)) and abs(plan.beta or 0) > _MOST_BETA:
        yield _HUGE_BETA


def _layer_clashes(physics: PhysicsKeys) -> Iterator[str]:
    count, gravities = physics.layer_count, physics.reduced_gravity
    for key in ("damping", "flow"):
        if isinstance(values := getattr(physics, key), list) and len(values) != count:
            yield f"physics.{key}: has {len(values)} values, but physics.depths gives {count} layer(s); match them"
    if gravities and physics.deformation_radius:
        yield "physics.deformation_radius: follows from physics.reduced_gravity; give one of the two"
    elif count > 1 and not (gravities or physics.deformation_radius):
        yield "physics.depths: layers need physics.reduced_gravity or physics.deformation_radius; give one"
    if gravities and not physics.depths:
        yield "physics.reduced_gravity: needs physics.depths, the thickness of each layer in metres"
    elif gravities and len(gravities) not in (count - 1, count):
        yield (
            f"physics.reduced_gravity: has {len(gravities)} values; give {count - 1}, one for each interface, or "
            f"{count} if the layers lie on a deep one at rest"
        )
    if gravities and physics.latitude is None and physics.coriolis is None:
        yield "physics.reduced_gravity: needs the Coriolis parameter; give physics.latitude or physics.coriolis"


def _out_of_range(physics: PhysicsKeys) -> Iterator[str]:
    for key, (least, most, units) in RANGES.items():
        for size in np.ravel(getattr(physics, key)):
            if isinstance(size, float) and size and not least <= abs(size) <= most:
                yield f"physics.{key}: {size:g} {units} fits no sea or tank; give a size from {least:g} to {most:g}"


def _si_clashes(physics: PhysicsKeys) -> Iterator[str]:
    if physics.wind_stress and not physics.depths:
        yield "physics.wind_stress: needs physics.depths, for the thickness of the water that it acts on"
    if physics.bottom == "fit":
        yield "physics.bottom: only a source's can be fitted; give the depth of the floor in metres"
    elif physics.floor and not (physics.depths and Ocean(physics).coriolis):
        yield "physics.bottom: needs physics.depths, and physics.latitude or physics.coriolis; give them"
    elif physics.floor and Ocean(physics).has_deep_layer:
        yield (
            "physics.bottom: the layers lie on a deep one at rest, so they do not feel the floor; leave it out, or "
            "give that layer in physics.depths"
        )
    if any(Ocean(physics).flow) and not physics.periodic:
        yield "physics.flow: would run into the eastern wall; set physics.periodic: true, or drive the basin by wind"
    near_equator = "the model needs the Earth's rotation to balance the flow, and that fails near the equator"
    if physics.latitude is not None and abs(physics.latitude) < _LEAST_LATITUDE:
        yield f"physics.latitude: {near_equator}; give {_LEAST_LATITUDE} degrees or more, north or south"
    elif physics.coriolis is not None and abs(physics.coriolis) < _LEAST_CORIOLIS:
        yield f"physics.coriolis: {near_equator}; give {_LEAST_CORIOLIS:g} per second or more, of either sign"


def _out_of_proportion(physics: PhysicsKeys) -> Iterator[str]:
    ocean, width = Ocean(physics), f"physics.width ({physics.width:.3g} m)"
    if ocean.radius < ocean.width / MAX_CELLS:
        key = "physics.reduced_gravity: with physics.depths and physics.coriolis, gives a deformation radius of"
        yield (
            f"{key if physics.reduced_gravity else 'physics.deformation_radius: is'} {ocean.radius:.3g} m, which no "
            f"grid across {width} could resolve; give lengths in metres, or as `25 km`"
        )
    if not 1 / MAX_CELLS < ocean.length / ocean.width <= MOST_HEIGHT:
        key = "length" if physics.length else "height"
        yield f"physics.{key}: makes the basin {ocean.length / ocean.width:.3g} times as long as {width}; correct one"
    if abs(float(physics.beta)) * ocean.length**2 > _MOST_WAVE_SPEED:
        yield _HUGE_BETA


def clashes(config: Config) -> list[str]:
    """Faults that leave the physics without a meaning, and so come before all others."""
    physics = config.physics
    given = physics.model_dump(exclude_defaults=True)
    if config.source:
        own = [key for key in given if key in ("width", "periodic", "land", "perturbation", *SI_KEYS)]
        return [f"physics.{key}: a source's files and its own keys say this; leave it out" for key in own]
    lines = [f"physics.{key}: only a source's can be fitted; give a value" for key in physics.fitted]
    lines += _layer_clashes(physics)
    if physics.width:
        return list(_out_of_range(physics)) or [*lines, *_si_clashes(physics)] or list(_out_of_proportion(physics))
    if physics.wind_stress:
        lines.append("physics.wind_stress: needs a source or physics.width, for its units; or give physics.forcing")
    in_si = [key for key in given if key in SI_KEYS or (key == "bottom" and physics.bottom != "flat")]
    return [f"physics.{key}: is in SI units, so it needs physics.width" for key in in_si] or lines


def equator(plan: Plan) -> Iterator[str]:
    if not (ocean := plan.ocean) or not ocean.coriolis:
        return
    if (reach := abs(float(plan.config.physics.beta)) * ocean.length / 2) >= abs(ocean.coriolis):
        yield (
            f"physics.length: the basin reaches the equator, where the model fails: f is {ocean.coriolis:.3g} per "
            f"second in its middle, and changes by {reach:.3g} to each wall; shorten it, move it poleward, or correct "
            "physics.beta"
        )


def _resolution_warnings(plan: Plan, ocean: Ocean) -> Iterator[str]:
    fine = plan.config.fine
    # Eddies need two cells to the radius. A spin-up may do with half of one, as its eddies need only exist.
    grids = [("fine.cells", fine.cells, 2.0)]
    if fine.coarse_spin_up:
        grids.append(("fine.coarse_spin_up.cells", fine.coarse_spin_up.cells, 0.5))
    for key, cells, least in grids:
        if (width := ocean.width / cells) * least > ocean.radius * (1 + 1e-9):
            yield (
                f"{key}: cells of {width / 1e3:.3g} km cannot resolve the deformation radius of "
                f"{ocean.radius / 1e3:.3g} km, so eddies will be weak or absent; use "
                f"{math.ceil(least * ocean.width / ocean.radius)} cells or more"
            )


def warnings(plan: Plan) -> Iterator[str]:
    if plan.rise is not None and (most := np.abs(plan.rise).max()) > _STEEP:
        yield (
            f"physics.bottom: changes the lowest layer's thickness by up to {most:.0%}, and these equations hold only "
            "for a small change; the flow there is not to be trusted"
        )
    if not (ocean := plan.ocean):
        return
    physics = plan.config.physics
    yield from _resolution_warnings(plan, ocean)
    curl = plan.rough_forcing[0]
    if not ocean.dampings[0] and abs(curl.mean()) > _MOST_NET_CURL * abs(curl).mean():
        yield (
            "physics.damping: the wind has a net curl, and nothing in the top layer takes its vorticity out, so the "
            "flow may grow for years and blow up; give a damping for each layer, with the first above 0"
        )
    if ocean.coriolis and (rossby := (physics.speed or 0) / abs(ocean.coriolis) / ocean.eddy_size) > 1:
        yield (
            f"physics.width: the Rossby number is about {rossby:.2g}, and the model needs it well below 1; check that "
            "lengths are in metres and speeds in m/s"
        )
    for key, text in {"physics.forcing": physics.forcing, "physics.land": physics.land, **physics.stresses}.items():
        numbers = re.findall(r"(?<![\w.])\d+\.?\d*(?:[eE][-+]?\d+)?", text) if isinstance(text, str) else []
        if any(float(number) >= _IN_METRES for number in numbers) and re.search(r"\b[xy]\b", str(text)):
            yield f"{key}: holds a large number, but x and y are in basin widths; divide metres by physics.width"
