"""Which variables of a file are its flow."""

import re
from dataclasses import dataclass

import xarray as xr

from saltflow.sources.conventions import units
from saltflow.sources.options import Options

ROLES = ("streamfunction", "u", "v")
# Lower-case names and CF standard names. {u} is u or v, {x} is x or y, and so on.
_VELOCITIES = {
    "plain": "{u}|u{x}|{u}o|{u}vel|{u}_velocity|{x}_wind|sea_water_{x}_velocity|{u}oce|vo{zo}crt{x}|{u}veltave",
    "turned": "{east}ward_sea_water_velocity|{u}velmass",
    "surface": "ss{u}|{u}os|so{zo}crt{x}|{u}_sur|surface_(sea_water_{x}|{east}ward_sea_water)_velocity",
    "barotropic": "{u}bar|{u}bt(av)?|barotropic_(sea_water_{x}|{east}ward_sea_water)_velocity",
    "transport": "{u}h|{u}mo(_2d)?|h{u}o[nm]|{u}ocetr_eff|ocean_(volume|mass)_{x}_transport(_vertical_sum)?",
}
_DESCRIBED = r"^({zonal}|{east}ward|{u}|{x})[ -](component of )?(velocity|momentum|current)|velocity in the {x}.dir"
_WORDS = {
    "u": {"u": "u", "x": "x", "zo": "zo", "east": "east", "zonal": "zonal"},
    "v": {"u": "v", "x": "y", "zo": "me", "east": "north", "zonal": "meridional"},
}
_STREAMFUNCTIONS = "streamfunction|stream_function|psi|sf|atmosphere_horizontal_streamfunction"
_OTHER_STREAMFUNCTIONS = "ψ|psivel|bsf|msftbarot|sobarstf|ocean_barotropic_(mass_)?streamfunction"


@dataclass(frozen=True, order=True)
class Choice:
    """The least is the best."""

    rank: int
    averaged: bool  # over time
    name: str
    sort: str


def labels(name: object, variable: xr.Variable | xr.DataArray) -> tuple[str, str]:
    """Its name, and its standard name without COMODO's ending."""
    return str(name).lower(), re.sub(r"_at_\w+_location$", "", str(variable.attrs.get("standard_name", "")))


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


def _is_averaged(variable: xr.DataArray) -> bool:
    said = f"{variable.attrs.get('cell_methods', '')} {variable.attrs.get('long_name', '')}".lower()
    return bool(re.search(r"time: *mean|time.averaged|^ averaged", said))


def flow_variables(dataset: xr.Dataset, options: Options) -> dict[str, Choice]:
    """By role: the streamfunction, or those of u and v that this file holds. Empty for a mesh file."""
    order = ["streamfunction", "plain", "turned", "surface", "described", "barotropic", "transport"]
    if options.level == "mean":
        order = ["streamfunction", "barotropic", "plain", "turned", "described", "transport"]
    order.append("other streamfunction")
    given = {role: name for role in ROLES if (name := getattr(options, role))}
    found = {}
    for role in given or ROLES:
        choices = []
        for name in dataset.variables.keys() & {given[role]} if given else dataset.data_vars:
            if dataset.variables[name].ndim < 2:
                continue
            variable = dataset[name]
            if (sort := _sort_of(role, variable)) in order or given:
                rank = order.index(sort) if sort in order else 0
                choices.append(Choice(rank, _is_averaged(variable), str(name), sort or "plain"))
        if choices:
            found[role] = min(choices, key=lambda choice: choice.rank)
    if (psi := found.pop("streamfunction", None)) and (psi.rank == 0 or not found):
        return {"streamfunction": psi}
    return found
