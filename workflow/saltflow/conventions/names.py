"""What a variable says that it is: its names, CF's standard names, and how it was averaged."""

import re

import xarray as xr

# What {u}, {x} and so on stand for, in a pattern of the names of each component of a current.
_COMPONENT_WORDS = {
    "u": {"u": "u", "x": "x", "e": "e", "east": "east", "ew": "ew", "zo": "zo", "zonal": "zonal"},
    "v": {"u": "v", "x": "y", "e": "n", "east": "north", "ew": "ns", "zo": "me", "zonal": "meridional"},
}
ALONG_GRID, ALONG_COMPASS = "sea_water_{x}_velocity", "{east}ward_sea_water_velocity"
STREAMFUNCTION = "streamfunction|stream_function|psi"


def of_component(pattern: str, component: str) -> str:
    """The pattern, spelt out for u or for v."""
    return pattern.format(**_COMPONENT_WORDS[component])


def without_location(standard_name: str) -> str:
    """COMODO adds an ending such as _at_u_location."""
    return re.sub(r"_at_\w+_location$", "", standard_name)


def labels(name: object, variable: xr.Variable | xr.DataArray) -> tuple[str, str]:
    """Its name, and its standard name without COMODO's ending."""
    return str(name).lower(), without_location(str(variable.attrs.get("standard_name", "")))


def goes_by(pattern: str, name: object, variable: xr.Variable | xr.DataArray) -> bool:
    return any(re.fullmatch(pattern, label) for label in labels(name, variable))


def cell_methods(text: str) -> list[tuple[str, str]]:
    """Each method of CF's `cell_methods`, after the names that share it."""
    return re.findall(r"((?:\w+ *: *)+)(\w+)", re.sub(r"\(.*?\)", "", text.lower()))


def _method_over_time(variable: xr.DataArray) -> str:
    """From `cell_methods`, in which several names may share a method; or else in XIOS's words."""
    for names, method in cell_methods(str(variable.attrs.get("cell_methods", ""))):
        if re.search(r"time|\bt\b", names):
            return method
    return {"instant": "point", "average": "mean"}.get(str(variable.attrs.get("online_operation")), "")


def is_snapshot(variable: xr.DataArray) -> bool:
    """Whether the file says so."""
    return _method_over_time(variable) == "point"


def is_averaged(variable: xr.DataArray) -> bool:
    if method := _method_over_time(variable):
        return method != "point"
    said = str(variable.attrs.get("long_name", "")).lower()
    return "time_avg_info" in variable.attrs or bool(re.search(r"time.(averaged|mean)|^averaged", said))


def points_east_or_north(variable: xr.DataArray) -> bool:
    """Whether a component is said to follow the compass, and not the grid."""
    name, standard_name = labels(variable.name, variable)
    said = standard_name or f"{name} {variable.attrs.get('long_name', '')}".lower()
    return bool(re.search("eastward|northward", said))
