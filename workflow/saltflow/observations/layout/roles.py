"""What each field is, by what it declares and failing that by its name."""

import re
from collections.abc import Iterable

import cf_xarray  # noqa: F401 (gives datasets their `cf`)
import xarray as xr

from saltflow.errors import InputError
from saltflow.observations.formats import names
from saltflow.observations.formats.table import Field, Sheet

POLAR = ("speed", "direction to", "direction from", "direction")
_CF_ROLES = {"longitude": "x", "latitude": "y", "time": "time", "vertical": "depth"}
_CF_ROLES |= {"X": "x", "Y": "y", "T": "time", "Z": "depth"}
_DECLARING = ("standard_name", "long_name", "units", "axis", "positive", "_CoordinateAxisType")
_STATISTIC = r"max(imum)?|min(imum)?|std(dev)?|stdev|sd|standard_deviation|variance|range|count|root_mean_square"
_ERROR = r"err(or)?|uncertainty|accuracy"
_NOT_WATER = r"winds?|air|ice|waves?|stokes|stress|ship|vessel|platform|sound|upward|vertical"
_WATER = r"currents?|water|drifter"
_ANOTHER_NAME = r"_(qc|flag|dm)$"


def _has(words: str, text: str) -> bool:
    return bool(re.search(rf"(?<![a-z])({words})(?![a-z])", names.key(text)))


def is_statistic(field: Field) -> bool:
    """Whether it declares itself a spread or an extreme of other values."""
    methods = re.findall(r":\s*(\w+)", re.sub(r"\(.*?\)", "", field.text("cell_methods")))
    described = names.key(field.text("long_name"))
    return any(re.match(rf"({_STATISTIC}|sum)", method) for method in methods) or bool(
        re.match(rf"({_STATISTIC})_|(?!mean|average).*(standard_deviation|variance)", described)
    )


def objection(field: Field) -> str | None:
    """Why a field that is named like a current is not one."""
    standard, described = field.text("standard_name"), field.text("long_name")
    if is_statistic(field) or _has(_STATISTIC, field.name):
        return "a statistic"
    modified = re.search(r" (standard_error|status_flag|number_of_observations|detection_minimum)$", standard)
    if modified or _has(_ERROR, field.name) or re.search(_ANOTHER_NAME, field.name):
        return "ancillary"
    if re.match(rf"(standard_)?({_ERROR})_", names.key(described)):
        return "ancillary"
    if _has("mag|magnetic", f"{field.name} {field.units}") or _has("magnetic_north", described):
        return "relative to magnetic north"
    plain_height = standard == "height" or (field.name == "height" and not standard.startswith(("sea_s", "water_s")))
    if plain_height and (standard or field.text("positive") or field.text("axis") or _has("above", described)):
        return "a vertical coordinate"
    if names.quantity_named(names.key(standard))[0]:
        return None
    if _has(_NOT_WATER, standard) or (_has(_NOT_WATER, described) and not _has(_WATER, described)):
        return standard or described
    return None


def _spelt_quantity(field: Field) -> tuple[str | None, int]:
    declared = names.quantity_named(names.key(field.text("standard_name")))
    quantity, rank = declared if declared[0] else names.quantity_named(field.name)
    if quantity == "direction":
        said = f"{field.text('long_name')} {field.units} {names.split(field.title)[1]}"
        # "Towards, clockwise from north" is not a direction from.
        said = re.sub(r"(from|to)_(true_)?north", "", names.key(said))
        quantity += " from" if _has("from", said) else " to" if _has("to|towards?", said) else ""
    return quantity, rank


def observed(sheet: Sheet) -> dict[Field, str | None]:
    """The fields of values, each with its quantity; None if another field names the quantity of each row."""
    named = {names.role_named(each.name) for each in sheet.fields}
    if {"variable", "value"} <= named:
        values = [each for each in sheet.fields if each.name == "value"]
        return {only(values, "value"): None}
    spelt = {each: _spelt_quantity(each) for each in sheet.fields}
    found = {each: pair for each, pair in spelt.items() if pair[0] and not objection(each)}
    quantities = {quantity for quantity, _ in found.values()}
    polar = "speed" in quantities and bool(quantities & set(POLAR[1:])) and not {"u", "v"} <= quantities
    unused = ("u", "v") if polar else POLAR
    chosen: dict[Field, str | None] = {
        each: quantity
        for each, (quantity, rank) in found.items()
        if quantity not in unused and rank == min(r for q, r in found.values() if q == quantity)
    }
    if not chosen:
        refused = [
            f"{each.title} is {why}, not a current" for each in spelt if spelt[each][0] and (why := objection(each))
        ]
        refused += ["a speed and a direction are needed together"] * bool(found)
        raise InputError("; ".join([*refused, _lack(sheet, named)]))
    if sheet.places is not None:
        for quantity in dict.fromkeys(chosen.values()):
            only([each for each in chosen if chosen[each] == quantity], str(quantity))
    return chosen


def _lack(sheet: Sheet, named: set[str | None]) -> str:
    if sheet.places is None:
        held = ", ".join(each.title for each in sheet.fields)
        return f"it has no u, v, streamfunction or sea level, by name or by standard_name; it holds {held}"
    named = named | ({"time"} if named & {"date", "year"} else set())
    lacking = ", ".join(role for role in ("time", "x", "y", "variable", "value") if role not in named)
    return f"it has no column {lacking}; give it the header time,x,y,u,v or time,x,y,variable,value"


def only(rivals: list[Field], role: str) -> Field:
    if len(rivals) > 1:
        titles = " and ".join(repr(each.title) for each in rivals)
        raise InputError(f"it has the columns {titles}, which both mean {role}; keep one")
    return rivals[0]


def declared(fields: Iterable[Field]) -> dict[Field, str]:
    """The role of each field that CF's attributes mark as a coordinate."""
    by_label = {f"f{index}": each for index, each in enumerate(fields) if each.attributes}
    coordinates = {
        label: ((), 0, {key: each.text(key) for key in _DECLARING if each.text(key)})
        for label, each in by_label.items()
    }
    accessor = xr.Dataset(coords=coordinates).cf
    found = {each: "time" for each in by_label.values() if " since " in each.units.lower()}
    for kind, labels in (accessor.axes | accessor.coordinates).items():
        found |= {by_label[label]: _CF_ROLES[kind] for label in labels}
    found |= {
        each: "station" for each in by_label.values() if each.text("cf_role") in ("timeseries_id", "trajectory_id")
    }
    return found


def named_role(field: Field) -> str | None:
    return names.role_named(field.name) or names.role_named(names.key(field.text("standard_name")))


def _is_temperature(field: Field, sheet: Sheet) -> bool:
    """T is the time only where nothing else can be."""
    rivals = (each for each in sheet.fields if each.name != "t")
    return field.name == "t" and any(
        named_role(each) in ("time", "date", "year") or " since " in each.units for each in rivals
    )


def roles(sheet: Sheet) -> dict[Field, str]:
    found = declared(sheet.fields)
    for each in sheet.fields:
        role = None if _is_temperature(each, sheet) else named_role(each)
        if role and not (found.get(each) == "time" and (role in ("date", "day", "yearday") or " since " in each.units)):
            found[each] = "station" if found.get(each) == "station" else role
    # The axes of a rotated pole are not longitude and latitude.
    return {
        each: role
        for each, role in found.items()
        if not each.text("standard_name").startswith("grid_l") and (role == "error_std" or not is_statistic(each))
    }
