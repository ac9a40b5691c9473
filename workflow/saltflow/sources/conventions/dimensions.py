"""Which dimension of a variable is x, y, depth or time, from CF, COMODO and SGRID attributes or else its name."""

import re
from collections.abc import Hashable

import xarray as xr
from cf_xarray.criteria import coordinate_criteria

from saltflow.sources.conventions import units

_CF_AXES = {"X": "x", "longitude": "x", "Y": "y", "latitude": "y", "Z": "z", "vertical": "z", "T": "t"}
_CF_ATTRIBUTES = ("axis", "cartesian_axis", "_CoordinateAxisType", "grads_dim", "standard_name", "units", "positive")
_MODELS_STANDARD_NAMES = {
    "x": "plane_x_coordinate|x_grid_index",
    "y": "plane_y_coordinate|y_grid_index",
    "z": "depth|height|z_grid_index|sea_water_.*density",
}
_NAMES = {
    "x": r"n?x([a-z]|p1|_\w+|\d*)|xi_\w+|ni(_\w)?|r?lon\w*|λ\w*|easting",
    "y": r"n?y([a-z]|p1|_\w+|\d*)|eta_\w+|nj(_\w)?|r?lat\w*|φ\w*|northing",
    "z": r"n?z([a-z]|p1|_\w+|[a-z]*\d+)?|s_(rho|w)|s[tw]_ocean|k|nk|depth\w*|\w*lev(els?)?|layers?|sigma\w*|rho\w*",
    "t": r"t|\w*time\w*|date|record",
}
_MAP_NAMES = {
    "x": r"x([cg]|_\w+)?|(nav_|geo)?lon(gitude)?(_\w+)?|glamt",
    "y": r"y([cg]|_\w+)?|(nav_|geo)?lat(gitude|itude)?(_\w+)?|gphit",
}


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


def declared_axis(variable: xr.Variable | xr.DataArray) -> str | None:
    """By cf_xarray's criteria, then by what models write beside CF."""
    stated = {key: str(variable.attrs[key]).lower() for key in _CF_ATTRIBUTES if key in variable.attrs}
    if "standard_name" in stated:
        stated["standard_name"] = without_location(stated["standard_name"])
    for key, value in stated.items():
        for name, axis in _CF_AXES.items():
            if value in map(str.lower, coordinate_criteria[name].get(key, ())):
                return axis
    for axis, pattern in _MODELS_STANDARD_NAMES.items():
        if re.match(pattern, stated.get("standard_name", "")):
            return axis
    if towards := re.match(r"degrees?[_ ]?([en])", stated.get("units", "")):
        return "x" if towards[1] == "e" else "y"
    return None


def without_location(standard_name: str) -> str:
    """COMODO adds an ending such as _at_u_location."""
    return re.sub(r"_at_\w+_location$", "", standard_name)


def map_axis(name: object, variable: xr.Variable | xr.DataArray) -> str | None:
    """x or y, if the variable is a map of that coordinate."""
    if sum(size > 1 for size in variable.shape) != 2 or "bound" in str(name):
        return None
    named = (axis for axis, pattern in _MAP_NAMES.items() if re.fullmatch(pattern, str(name).lower()))
    return declared_axis(variable) or next(named, None)


def axis_of(dataset: xr.Dataset, dimension: Hashable) -> str | None:
    """x, y, z, t or None."""
    if dimension in dataset.variables and (axis := declared_axis(dataset.variables[dimension])):
        return axis
    for axis, *names, _ in _sgrid_entries(dataset):
        if dimension in names:
            return axis
    name = str(dimension).lower()
    if axis := next((axis for axis, pattern in _NAMES.items() if re.fullmatch(pattern, name)), None):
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
