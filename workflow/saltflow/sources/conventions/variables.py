"""Which variables of a file are its flow."""

import re
from dataclasses import dataclass

import xarray as xr

from saltflow.sources.conventions import dimensions, units
from saltflow.sources.options import Options

ROLES = ("streamfunction", "u", "v")
# Lower-case names and CF standard names. {u} is u or v, {x} is x or y, and so on.
_VELOCITIES = {
    "plain": "{u}|u{x}|{u}o|{u}vel|{u}_velocity|{x}_wind|sea_water_{x}_velocity|{u}oce|vo{zo}crt{x}|{u}veltave"
    "|{x}_sea_water_velocity|water_{u}",
    "turned": "(baroclinic_)?{east}ward_sea_water_velocity(_assuming_no_tide)?|{u}_{east}ward|{u}velmass",
    "geostrophic": "{u}gos|(surface_)?geostrophic_(sea_water_{x}|{east}ward_sea_water)_velocity",
    "anomaly": "{u}gosa|surface_geostrophic_(sea_water_{x}|{east}ward_sea_water)_velocity_assuming_\\w+_for_geoid",
    "surface": "ss{u}|{u}os|so{zo}crt{x}|{u}_sur|surface_(sea_water_{x}|{east}ward_sea_water)_velocity",
    "barotropic": "{u}bar(_{east}ward)?|{u}bt(av)?|barotropic_(sea_water_{x}|{east}ward_sea_water)_velocity",
    "transport": "{u}h|{u}mo(_2d)?|h{u}o[nm]|{u}ocetr_eff|ocean_(volume|mass)_{x}_transport(_vertical_sum)?",
}
_DESCRIBED = r"^({zonal}|{east}ward|{u}|{x})[ -](component of )?(velocity|momentum|current)|velocity in the {x}.dir"
_WORDS = {
    "u": {"u": "u", "x": "x", "zo": "zo", "east": "east", "zonal": "zonal"},
    "v": {"u": "v", "x": "y", "zo": "me", "east": "north", "zonal": "meridional"},
}
_STREAMFUNCTIONS = "streamfunction|stream_function|psi|sf|atmosphere_horizontal_streamfunction"
_OTHER_STREAMFUNCTIONS = "ψ|psivel|bsf|msftbarot|sobarstf|ocean_barotropic_(mass_)?streamfunction"

_SEA_LEVELS = {  # standard names, and the names that count with the units of a length
    "sea level": (
        "sea_surface_(height(_above_(geoid|reference_ellipsoid))?|elevation)",
        "adt|ssh|zos|zeta|etan?|η|surf_el|sossheig",
    ),
    "sea level anomaly": ("sea_surface_height_above_(mean_)?sea_level", "sla|ssha"),
}
# The sorts of variable, best first. Among those of one group, a snapshot comes before a time mean.
_AT_A_LEVEL = (
    ("streamfunction", "plain", "turned", "surface"),
    ("geostrophic",),
    ("anomaly", "described"),
    ("barotropic",),
    ("transport",),
    ("other streamfunction",),
)
_FOR_THE_MEAN = (
    ("streamfunction", "barotropic", "plain", "turned"),
    ("described",),
    ("transport",),
    ("other streamfunction",),
    ("geostrophic",),
)


@dataclass(frozen=True, order=True)
class Choice:
    """The least is the best."""

    group: int
    averaged: bool  # over time
    rank: int
    name: str
    sort: str

    @property
    def is_sea_level(self) -> bool:
        return self.sort in _SEA_LEVELS


def labels(name: object, variable: xr.Variable | xr.DataArray) -> tuple[str, str]:
    """Its name, and its standard name without COMODO's ending."""
    return str(name).lower(), dimensions.without_location(str(variable.attrs.get("standard_name", "")))


def goes_by(pattern: str, name: object, variable: xr.Variable | xr.DataArray) -> bool:
    return any(re.fullmatch(pattern, label) for label in labels(name, variable))


def is_transport(variable: xr.DataArray) -> bool:
    return any(units.in_si(units.stated(variable), quantity) for quantity in ("transport", "mass transport"))


def _sort_of(role: str, variable: xr.DataArray) -> str | None:
    if role == "streamfunction":
        if goes_by(_STREAMFUNCTIONS, variable.name, variable) and not is_transport(variable):
            return "streamfunction"
        known = goes_by(f"{_STREAMFUNCTIONS}|{_OTHER_STREAMFUNCTIONS}", variable.name, variable)
        return "other streamfunction" if known else None
    for sort, pattern in _VELOCITIES.items():
        if goes_by(pattern.format(**_WORDS[role]), variable.name, variable):
            return sort
    description = str(variable.attrs.get("long_name", variable.attrs.get("description", ""))).lower()
    on_edge = variable.attrs.get("location") == ("edge1" if role == "u" else "edge2")  # SGRID
    if on_edge or re.search(_DESCRIBED.format(**_WORDS[role]), description):
        return "described" if units.in_si(units.stated(variable), "velocity") else None
    return None


def _method_over_time(variable: xr.DataArray) -> str:
    """From `cell_methods`, in which several names may share a method; or else in XIOS's words."""
    methods = re.sub(r"\(.*?\)", "", str(variable.attrs.get("cell_methods", "")).lower())
    for names, method in re.findall(r"((?:\w+ *: *)+)(\w+)", methods):
        if re.search(r"time|\bt\b", names):
            return str(method)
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


def _sea_level_sort(variable: xr.DataArray) -> str | None:
    name, standard_name = labels(variable.name, variable)
    in_lengths = units.in_si(units.stated(variable), "length")
    for sort, (standard_names, names) in reversed(_SEA_LEVELS.items()):
        if re.fullmatch(standard_names, standard_name) or (in_lengths and re.fullmatch(names, name)):
            return sort
    return None


def is_height(variable: xr.DataArray) -> bool:
    return bool(_sea_level_sort(variable) or units.in_si(units.stated(variable), "length"))


def _choice(variable: xr.DataArray, sort: str | None, options: Options) -> Choice | None:
    groups = _FOR_THE_MEAN if options.level == "mean" else _AT_A_LEVEL
    order = [each for sorts in groups for each in sorts]
    for group, sorts in enumerate(groups):
        if sort in sorts:
            if sort == "surface" and options.level != "surface":
                group += 1
            elif sort == "described" and is_snapshot(variable):
                group = 0
            return Choice(group, is_averaged(variable), order.index(sort), str(variable.name), sort)
    return None


def _named(variable: xr.DataArray, role: str, options: Options) -> Choice:
    sort = _sort_of(role, variable) or "plain"
    if role == "streamfunction" and is_height(variable) and not options.ignore_units:
        sort = _sea_level_sort(variable) or "sea level"
    return Choice(0, is_averaged(variable), 0, str(variable.name), sort)


def flow_variables(dataset: xr.Dataset, options: Options) -> dict[str, Choice]:
    """By role: the streamfunction, or those of u and v that this file holds, or else a sea level. It may be empty."""
    fields = {name: dataset[name] for name, each in dataset.variables.items() if each.ndim >= 2}
    if given := {role: name for role in ROLES if (name := getattr(options, role))}:
        return {role: _named(fields[name], role, options) for role, name in given.items() if name in fields}
    candidates, found = [each for name, each in fields.items() if name in dataset.data_vars], {}
    for role in ROLES:
        if choices := [choice for each in candidates if (choice := _choice(each, _sort_of(role, each), options))]:
            found[role] = min(choices, key=lambda choice: (choice.group, choice.averaged, choice.rank))
    if (psi := found.pop("streamfunction", None)) and all(psi < each for each in found.values()):
        return {"streamfunction": psi}
    heights = [
        Choice(list(_SEA_LEVELS).index(sort), is_averaged(each), 0, str(each.name), sort)
        for each in candidates
        if not found and (sort := _sea_level_sort(each))
    ]
    return {"streamfunction": min(heights)} if heights else found
