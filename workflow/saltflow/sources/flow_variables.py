"""Which variables of a file are its flow."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from difflib import SequenceMatcher

import xarray as xr

from saltflow.conventions import names, units
from saltflow.conventions.names import ALONG_COMPASS, ALONG_GRID, STREAMFUNCTION, goes_by, of_component
from saltflow.sources.options import SourceOptions

ROLES = ("streamfunction", "u", "v")
_EITHER = f"({ALONG_GRID}|{ALONG_COMPASS})"
# Lower-case names and CF standard names, as `of_component` spells them out.
_VELOCITIES = {
    "plain": "{u}|u{x}|{u}o|{u}vel|{u}_velocity|{x}_wind|{u}oce|vo{zo}crt{x}|{u}veltave|{x}_sea_water_velocity"
    "|water_{u}|" + ALONG_GRID,
    "turned": "{u}_{east}ward|{u}velmass|(baroclinic_)?" + ALONG_COMPASS + "(_assuming_no_tide)?",
    "geostrophic": "{u}gos|(surface_)?geostrophic_" + _EITHER,
    "anomaly": "{u}gosa|surface_geostrophic_" + _EITHER + r"_assuming_\w+_for_geoid",
    "surface": "ss{u}|{u}os|so{zo}crt{x}|{u}_sur|surface_" + _EITHER,
    "barotropic": "{u}bar(_{east}ward)?|{u}bt(av)?|barotropic_" + _EITHER,
    "transport": "{u}h|{u}mo(_2d)?|h{u}o[nm]|{u}ocetr_eff|ocean_(volume|mass)_{x}_transport(_vertical_sum)?",
}
_DESCRIBED = r"^({zonal}|{east}ward|{u}|{x})[ -](component of )?(velocity|momentum|current)|velocity in the {x}.dir"
_STREAMFUNCTIONS = f"{STREAMFUNCTION}|sf|atmosphere_horizontal_streamfunction"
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
    rank: float
    name: str
    sort: str
    doubt: str = field(default="", compare=False)  # for the user, if another variable may be the right one

    @property
    def is_sea_level(self) -> bool:
        return self.sort in _SEA_LEVELS


def is_transport(variable: xr.DataArray) -> bool:
    return any(units.in_si(units.stated(variable), quantity) for quantity in ("transport", "mass transport"))


def _sort_of(role: str, variable: xr.DataArray) -> str | None:
    if role == "streamfunction":
        if goes_by(_STREAMFUNCTIONS, variable.name, variable) and not is_transport(variable):
            return "streamfunction"
        known = goes_by(f"{_STREAMFUNCTIONS}|{_OTHER_STREAMFUNCTIONS}", variable.name, variable)
        return "other streamfunction" if known else None
    for sort, pattern in _VELOCITIES.items():
        if goes_by(of_component(pattern, role), variable.name, variable):
            return sort
    description = str(variable.attrs.get("long_name", variable.attrs.get("description", ""))).lower()
    on_edge = variable.attrs.get("location") == ("edge1" if role == "u" else "edge2")  # SGRID
    if on_edge or re.search(of_component(_DESCRIBED, role), description):
        return "described" if units.in_si(units.stated(variable), "velocity") else None
    return None


def _sea_level_sort(variable: xr.DataArray) -> str | None:
    name, standard_name = names.labels(variable.name, variable)
    in_lengths = units.in_si(units.stated(variable), "length")
    for sort, (standard_names, usual_names) in reversed(_SEA_LEVELS.items()):
        if re.fullmatch(standard_names, standard_name) or (in_lengths and re.fullmatch(usual_names, name)):
            return sort
    return None


def is_height(variable: xr.DataArray) -> bool:
    return bool(_sea_level_sort(variable) or units.in_si(units.stated(variable), "length"))


def _choices(role: str, variables: Sequence[xr.DataArray], options: SourceOptions) -> Iterator[Choice]:
    groups = _FOR_THE_MEAN if options.level == "mean" else _AT_A_LEVEL
    group_of = {sort: group for group, sorts in enumerate(groups) for sort in sorts}
    for each in variables:
        if (sort := _sort_of(role, each)) in group_of:
            group = group_of[sort] + (sort == "surface" and options.level != "surface")
            group = 0 if sort == "described" and names.is_snapshot(each) else group
            yield Choice(group, names.is_averaged(each), list(group_of).index(sort), str(each.name), sort)


def _named(variable: xr.DataArray, role: str, options: SourceOptions) -> Choice:
    sort = _sort_of(role, variable) or "plain"
    if role == "streamfunction" and is_height(variable) and not options.ignore_units:
        sort = _sea_level_sort(variable) or "sea level"
    return Choice(0, names.is_averaged(variable), 0, str(variable.name), sort)


def _weighed(choice: Choice, variable: xr.DataArray) -> Choice:
    """A total comes before its like. A part of the flow, or a height that is no sea level, comes after all else."""
    standard_name, long_name = (str(variable.attrs.get(key, "")) for key in ("standard_name", "long_name"))
    usual = any(_sort_of(role, xr.DataArray(name=choice.name)) for role in ROLES)
    whole = 0 if usual else names.wholeness(choice.name, long_name)
    instead = names.no_sea_level(choice.name, standard_name, long_name) if choice.is_sea_level else None
    if instead or whole < 0:
        return replace(choice, group=choice.group + len(_AT_A_LEVEL), doubt=instead or "only a part of it")
    return replace(choice, rank=choice.rank - whole / 2)


def _best(choices: Sequence[Choice], dataset: xr.Dataset, partner: Choice | None = None) -> Choice:
    """Of equals the first is taken, or for v that which is named most like its `partner` u."""
    choices = [_weighed(choice, dataset[choice.name]) for choice in choices]
    least = min(choices)
    equals = [each for each in choices if replace(each, name=least.name, sort=least.sort) == least]
    best = max(equals, key=lambda each: SequenceMatcher(None, each.name, partner.name).ratio() if partner else 0)
    rivals = [each.name for each in (choices if "anomaly" in best.sort else equals) if each is not best]
    if not (best.doubt or rivals):
        return best
    why = f"it seems to be {best.doubt}" if best.doubt else f"the file also holds {', '.join(rivals)}"
    keys = "source.streamfunction, or source.u and source.v"
    return replace(best, doubt=f"Assumed that {best.name} gives the whole flow, though {why}; {keys}, choose.")


def flow_variables(dataset: xr.Dataset, options: SourceOptions) -> dict[str, Choice]:
    """By role: the streamfunction, or those of u and v that this file holds, or else a sea level. It may be empty."""
    fields = {name: dataset[name] for name, each in dataset.variables.items() if each.ndim >= 2}
    if given := {role: getattr(options, role) for role in ROLES if getattr(options, role)}:
        return {role: _named(fields[name], role, options) for role, name in given.items() if name in fields}
    candidates, found = [each for name, each in fields.items() if name in dataset.data_vars], dict[str, Choice]()
    for role in ROLES:
        if choices := list(_choices(role, candidates, options)):
            found[role] = _best(choices, dataset, found.get("u"))
    if (psi := found.pop("streamfunction", None)) and all(psi < each for each in found.values()):
        return {"streamfunction": psi}
    if found:
        return found
    sorts = [(each, sort) for each in candidates if (sort := _sea_level_sort(each))]
    heights = [Choice("anomaly" in sort, names.is_averaged(each), 0, str(each.name), sort) for each, sort in sorts]
    return {"streamfunction": _best(sorted(heights), dataset)} if heights else {}
