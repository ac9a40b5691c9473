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
MEAN_TOPOGRAPHY = r"mdo?t(_\w+)?|mean_(dynamic_)?(ocean_)?topography\w*"
_PARTS = r"(?<![a-z])[uv]?(tid(e|es|al)|stokes|ekman|bolus|err(or)?|std)[uv]?(?![a-z])"
_NOT_A_PART = r"total|with|inclu|exclu|remov|correct|filter|minus|plus|\+|(?<![a-z])(no|non|de|sub)[ _-]"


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


def wholeness(name: str, long_name: str) -> int:
    """1 for a total, -1 for a part such as the tide, and 0 if a variable says neither."""
    said = f"{name} {long_name}".lower()
    if re.search(_PARTS, said) and not re.search(_NOT_A_PART, said):
        return -1
    return int(bool(re.search(r"(?<![a-z])[uv]?tot(al)?(?![a-z])", said)))


def no_sea_level(name: str, standard_name: str, long_name: str) -> str | None:
    """What a height is instead, though its standard name may call it a sea level."""
    labels = name.lower(), re.sub(r"\W+", "_", long_name.lower())
    if any(re.fullmatch(rf"{MEAN_TOPOGRAPHY}|mssh?|mean_sea_surface(_height\w*)?|geoid\w*", each) for each in labels):
        return "a surface that never changes"
    if re.search(r"above\w*_ellipsoid", f"{standard_name.replace(' ', '_')} {labels[1]}") and "anomal" not in labels[1]:
        return "a height above the ellipsoid, which holds the geoid"
    return None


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
