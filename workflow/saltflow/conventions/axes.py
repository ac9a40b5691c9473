"""Which dimension or variable is x, y, depth or time, from CF, COMODO and SGRID attributes or else its name."""

import re
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from cf_xarray.criteria import coordinate_criteria

from saltflow.conventions import names, units
from saltflow.errors import InputError

_CF_AXES = {"X": "x", "longitude": "x", "Y": "y", "latitude": "y", "Z": "z", "vertical": "z", "T": "t"}
_CF_ATTRIBUTES = ("axis", "cartesian_axis", "_CoordinateAxisType", "grads_dim", "standard_name", "units", "positive")
_MODELS_STANDARD_NAMES = {
    "x": "plane_x_coordinate|x_grid_index",
    "y": "plane_y_coordinate|y_grid_index",
    "z": "depth|height|z_grid_index|sea_water_.*density",
}
_DIMENSION_NAMES = {
    "x": r"n?x([a-z]|p1|_\w+|\d*)|xi_\w+|ni(_\w)?|r?lon\w*|λ\w*|easting",
    "y": r"n?y([a-z]|p1|_\w+|\d*)|eta_\w+|nj(_\w)?|r?lat\w*|φ\w*|northing",
    "z": r"n?z([a-z]|p1|_\w+|[a-z]*\d+)?|s_(rho|w)|s[tw]_ocean|k|nk|depth\w*|\w*lev(els?)?|layers?|sigma\w*|rho\w*",
    "t": r"t|\w*time\w*|date|record",
}
_MAP_NAMES = {
    "x": r"x([cg]|_\w+)?|(nav_|geo)?lon(gitude)?(_\w+)?|glamt",
    "y": r"y([cg]|_\w+)?|(nav_|geo)?lat(gitude|itude)?(_\w+)?|gphit",
}
# Of a coordinate variable, whatever its dimension is called.
_COORDINATE_NAMES = {
    "x": "x[cgq]?|x_coord|easting|lon|longitude|projection_x_coordinate",
    "y": "y[cgq]?|y_coord|northing|lat|latitude|projection_y_coordinate",
    "time": "time|t|times|date|ocean_time|scrum_time|time_counter|valid_time",
}
_REFERENCES = r"forecast_reference_time|ref(erence)?_?time\d*|(init|analysis|run|base)_?time|time_?(run|ref)"
_PERIODS = "forecast_period|lead_?time"
# ROMS gives its angle to x a standard name that says y.
_ANGLES = "angle|angle_of_rotation_from_east_to_x|grid_angle_of_rotation_from_east_to_[xy]"


def _sgrid_entries(dataset: xr.Dataset) -> list[tuple[str, str, str, str]]:
    """(axis, dimension, the nodes' dimension, padding) of each entry of the SGRID topology."""
    entries = []
    for variable in dataset.variables.values():
        if variable.attrs.get("cf_role") == "grid_topology":
            for key in ("face", "edge1", "edge2", "vertical"):
                text = str(variable.attrs.get(f"{key}_dimensions", ""))
                found = re.findall(r"(\w+) *: *(\w+)(?: *\(padding: *(\w+)\))?", text)
                entries += [(axis, *entry) for axis, entry in zip("z" if key == "vertical" else "xy", found)]  # noqa: B905
    return entries


def cf_axis(attributes: Mapping[Any, Any], keys: Sequence[str] = _CF_ATTRIBUTES) -> str | None:
    """x, y, z or t, by the first of `keys` that meets one of cf_xarray's criteria, in upper or lower case."""
    for key in keys:
        stated = names.without_location(str(attributes.get(key, "")).lower())
        for name, axis in _CF_AXES.items():
            if stated in map(str.lower, coordinate_criteria[name].get(key, ())):
                return axis
    return None


def declared_axis(variable: xr.Variable | xr.DataArray) -> str | None:
    """By CF, then by what models write beside it."""
    if axis := cf_axis(variable.attrs):
        return axis
    for axis, pattern in _MODELS_STANDARD_NAMES.items():
        if re.match(pattern, str(variable.attrs.get("standard_name", "")).lower()):
            return axis
    if towards := re.match(r"degrees?[_ ]?([en])", str(variable.attrs.get("units", "")).lower()):
        return "x" if towards[1] == "e" else "y"
    return None


def _axis_named(name: object, patterns: Mapping[str, str]) -> str | None:
    return next((axis for axis, pattern in patterns.items() if re.fullmatch(pattern, str(name).lower())), None)


def map_axis(name: object, variable: xr.Variable | xr.DataArray) -> str | None:
    """x or y, if the variable is a map of that coordinate."""
    if sum(size > 1 for size in variable.shape) != 2 or "bound" in str(name):
        return None
    return declared_axis(variable) or _axis_named(name, _MAP_NAMES)


def axis_of(dataset: xr.Dataset, dimension: Hashable) -> str | None:
    """x, y, z, t or None."""
    if dimension in dataset.variables and (axis := declared_axis(dataset.variables[dimension])):
        return axis
    for axis, own, of_nodes, _ in _sgrid_entries(dataset):
        if dimension in (own, of_nodes):
            return axis
    if axis := _axis_named(dimension, _DIMENSION_NAMES):
        return axis
    return "t" if dimension in dataset.variables and units.in_si(units.stated(dataset[dimension]), "time") else None


def is_index(coordinate: xr.DataArray) -> bool:
    return "grid_index" in str(coordinate.attrs.get("standard_name", "")) or (
        "c_grid_dynamic_range" in coordinate.attrs and not units.stated(coordinate)
    )


def declared_offset(faces: xr.Dataset, face: Hashable, centres: xr.Dataset, centre: Hashable) -> float | None:
    """Where the first face lies from the first centre, in cells, by COMODO or SGRID."""
    if face in faces.variables and (shift := faces[face].attrs.get("c_grid_axis_shift")) is not None:
        return float(shift)
    for _, dimension, _, padding in _sgrid_entries(centres):
        if dimension == centre and padding:
            return 0.5 if padding in ("low", "both") else -0.5
    return None


def find_axis(
    dataset: xr.Dataset, field: xr.DataArray, axis: str, given: str | None, path: Path, section: str
) -> xr.DataArray:
    """The coordinate variable of `field` along x, y or time. Time may be a scalar."""
    candidates = [
        dataset[name]
        for name, variable in dataset.variables.items()
        if set(variable.dims) <= set(field.dims) and variable.ndim in ((0, 1) if axis == "time" else (1,))
    ]
    for candidate in sorted(candidates, key=lambda candidate: candidate.name not in field.dims):
        marked = str(candidate.attrs.get("axis", "")).lower() == axis[0]
        named = names.goes_by(_COORDINATE_NAMES[axis], candidate.name, candidate)
        dated = axis == "time" and " since " in str(candidate.attrs.get("units", ""))
        if candidate.name == given or (not given and (marked or named or dated)):
            return candidate
    raise InputError(
        f"cannot find the {axis} coordinate of {field.name} in {path}; set {section}.{axis} to one of its "
        f"coordinates ({', '.join(str(candidate.name) for candidate in candidates) or 'it has none: add them'})"
    )


def _is_time(name: object, variable: xr.Variable) -> bool:
    named = names.goes_by(_COORDINATE_NAMES["time"], name, variable) or declared_axis(variable) == "t"
    return named or " since " in str(variable.attrs.get("units", "")).lower()


def _plus(reference: xr.DataArray, period: xr.DataArray) -> xr.DataArray | None:
    unit = units.in_si(units.stated(reference).split(" since ")[0], "time")
    if not unit or (reference.size > 1 and period.size > 1 and reference.dims != period.dims):
        return None
    total = reference.variable.astype(float) + period.variable * (units.factor(period, "time", ignore=False) / unit)
    return xr.DataArray(total.squeeze(), name=reference.name).assign_attrs(reference.attrs)


def valid_time(dataset: xr.Dataset, field: xr.DataArray) -> xr.DataArray | None:
    """The time at which a field's values hold. A forecast's reference time counts only with its period."""
    near = {name: each for name, each in dataset.variables.items() if each.ndim < 2 and {*each.dims} <= {*field.dims}}
    references, periods = (
        [name for name, each in near.items() if names.goes_by(pattern, name, each)]
        for pattern in (_REFERENCES, _PERIODS)
    )
    times = [name for name, each in near.items() if name not in references + periods and _is_time(name, each)]
    if not times:
        if references and periods:
            return _plus(dataset[references[0]], dataset[periods[0]])
        return dataset[references[0]] if references else None
    own = str(field.encoding.get("coordinates", field.attrs.get("coordinates", ""))).split()
    snapshot = not names.is_averaged(field)

    def fitness(name: object) -> tuple[bool, ...]:
        declared = near[name].attrs.get("standard_name") == "time"
        # XIOS, which writes NEMO's files, has time_instant for snapshots and time_centered for means.
        instant = "instant" in str(name).lower()
        return (
            near[name].size > 1,
            instant and (names.is_snapshot(field) or (snapshot and name in own)),
            declared and name in own and not instant,
            name in field.dims,
            declared,
            _axis_named(name, _COORDINATE_NAMES) == "time",
        )

    return dataset[max(times, key=fitness)]


def is_angle(name: object, variable: xr.Variable) -> bool:
    """Whether it is the angle from east to the grid's x axis."""
    return names.goes_by(_ANGLES, name, variable) and variable.dtype.kind in "fiu"


def in_radians(variable: xr.DataArray, values: np.ndarray) -> np.ndarray:
    return np.radians(values) if units.in_degrees(variable) else values


def faces_west(dataset: xr.Dataset) -> bool:
    stated = (dataset[name] for name, each in dataset.variables.items() if is_angle(name, each))
    return any(np.nanmedian(np.cos(in_radians(each, each.values))) < 0 for each in stated)
