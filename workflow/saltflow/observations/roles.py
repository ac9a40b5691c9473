"""What each field is, by what it declares and failing that by its name."""

import re
from itertools import combinations

import numpy as np

from saltflow.conventions import axes
from saltflow.conventions.names import MEAN_TOPOGRAPHY, cell_methods, no_sea_level, wholeness
from saltflow.errors import InputError
from saltflow.observations import names
from saltflow.observations.file_formats import Field, Sheet

POLAR = ("speed", "direction to", "direction from", "direction")
_CF_ROLES = {"x": "x", "y": "y", "z": "depth", "t": "time"}
_DECLARING = ("standard_name", "long_name", "units", "positive", "axis", "_CoordinateAxisType")
_STATISTIC = r"max(imum)?|min(imum)?|std(dev)?|stdev|sd|standard_deviation|variance|range|count|root_mean_square"
_ERROR = r"err(or)?|uncertainty|accuracy"
_NOT_WATER = r"winds?|air|ice|waves?|stokes|stress|ship|vessel|platform|sound|upward|vertical"
_WATER = r"currents?|water|drifter"


def _has(words: str, text: str) -> bool:
    return bool(re.search(rf"(?<![a-z])({words})(?![a-z])", names.key(text)))


def is_statistic(field: Field) -> bool:
    """Whether it declares itself a spread or an extreme of other values."""
    if any(re.match(rf"({_STATISTIC}|sum)", method) for _, method in cell_methods(field.text("cell_methods"))):
        return True
    described = names.key(field.text("long_name"))
    return bool(re.match(rf"({_STATISTIC})_|(?!mean|average).*(standard_deviation|variance)", described))


def _objection(field: Field) -> str | None:
    """Why a field that is named like a current is not one."""
    _, standard, described = field.labels
    if is_statistic(field) or _has(_STATISTIC, field.name):
        return "a statistic"
    modified = re.search(r" (standard_error|status_flag|number_of_observations|detection_minimum)$", standard)
    named = _has(_ERROR, field.name) or field.name.endswith(("_qc", "_flag", "_dm"))
    if modified or named or re.match(rf"(standard_)?({_ERROR})_", names.key(described)):
        return "ancillary"
    if _has("mag|magnetic", f"{field.name} {field.units}") or _has("magnetic_north", described):
        return "relative to magnetic north"
    plain_height = standard == "height" or (field.name == "height" and not standard.startswith(("sea_s", "water_s")))
    if plain_height and (standard or field.text("positive") or field.text("axis") or _has("above", described)):
        return "a vertical coordinate"
    if _spelt_quantity(field)[0] == "height" and (instead := no_sea_level(*field.labels)):
        return instead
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
        if _has("from", said):
            return "direction from", rank
        if _has("to|towards?", said):
            return "direction to", rank
    return quantity, rank


def is_anomaly(*labels: str) -> bool:
    return _has(r"sla|ssha|anomal\w*|sea_surface_height_above_sea_level", " ".join(labels))


def is_mean_topography(field: Field) -> bool:
    named = any(re.fullmatch(MEAN_TOPOGRAPHY, each) for each in (field.name, names.key(field.text("long_name"))))
    return named and not _has(f"{_ERROR}|{_STATISTIC}|qc|flag", field.name)


def _standing(field: Field) -> tuple[int, ...]:
    """Among the fields of one quantity, the least are read."""
    quantity, rank = _spelt_quantity(field)
    whole = 0 if names.quantity_named(field.name)[0] else wholeness(field.name, field.text("long_name"))
    anomaly = quantity == "height" and is_anomaly(*field.labels)
    return whole < 0, anomaly, rank, -whole, _has("unfiltered", field.name)


def _disagree(one: Field, other: Field) -> bool:
    """Whether two variables give other values for the same places and times, as two instruments would not."""
    placing = [key for key in {*one.attributes, *other.attributes} if re.search("coordinates|depth|height", key)]
    if one.dimensions != other.dimensions or any(one.text(key) != other.text(key) for key in placing):
        return False
    pairs = ((mine, theirs) for (_, mine), (_, theirs) in zip(one.slabs(), other.slabs(), strict=True))
    return any(np.ma.filled((mine < theirs) | (mine > theirs), False).any() for mine, theirs in pairs)


def observed(sheet: Sheet) -> dict[Field, str | None]:
    """The fields of values, each with its quantity; None if another field names the quantity of each row."""
    named = {names.role_named(each.name) for each in sheet.fields}
    if {"variable", "value"} <= named:
        return {only([each for each in sheet.fields if each.name == "value"], "value"): None}
    spelt = [each for each in sheet.fields if _spelt_quantity(each)[0]]
    found = {each: _spelt_quantity(each)[0] for each in spelt if not _objection(each)}
    quantities = set(found.values())
    polar = "speed" in quantities and bool(quantities & set(POLAR[1:])) and not {"u", "v"} <= quantities
    unused = ("u", "v") if polar else POLAR
    chosen: dict[Field, str | None] = {}
    for quantity in dict.fromkeys(each for each in found.values() if each not in unused):
        own = [each for each in found if found[each] == quantity]
        rivals = [each for each in own if _standing(each) == min(map(_standing, own))]
        if sheet.is_table or any(_disagree(*pair) for pair in combinations(rivals, 2)):
            only(rivals, str(quantity), "columns" if sheet.is_table else "variables")
        chosen |= dict.fromkeys(rivals, quantity)
    if not chosen:
        kinds = {f: "sea level" if _spelt_quantity(f)[0] == "height" else "current" for f in spelt if f not in found}
        refused = [f"{each.title} is {_objection(each)}, not a {kinds[each]}" for each in kinds]
        if found:
            refused.append("a speed and a direction are needed together")
        raise InputError("; ".join([*refused, _lack(sheet, named)]))
    return {each: chosen[each] for each in found if each in chosen}  # in the file's order


def _lack(sheet: Sheet, named: set[str | None]) -> str:
    if not sheet.is_table:
        held = ", ".join(each.title for each in sheet.fields)
        return f"it has no u, v, streamfunction or sea level, by name or by standard_name; it holds {held}"
    named = named | ({"time"} if named & {"date", "year"} else set())
    lacking = ", ".join(role for role in ("time", "x", "y", "variable", "value") if role not in named)
    unknown = [each.title for each in sheet.fields if not (named_role(each) or _spelt_quantity(each)[0])]
    return (
        f"it has no column {lacking}; give it the header time,x,y,u,v or time,x,y,variable,value"
        + ("" if {"x", "y"} <= named else ". Each row needs a position: lon and lat, or x and y")
        + (f". These columns were not understood: {', '.join(unknown[:12])[:200]}" if unknown else "")
    )


def only(rivals: list[Field], role: str, kind: str = "columns") -> Field:
    if len(rivals) > 1:
        titles = " and ".join(repr(each.title) for each in rivals)
        raise InputError(f"it has the {kind} {titles}, which both mean {role}; keep one")
    return rivals[0]


def _declared_role(field: Field) -> str | None:
    """That which CF's attributes give it."""
    if field.text("cf_role") in ("timeseries_id", "trajectory_id"):
        return "station"
    stated = {key: field.text(key) for key in _DECLARING}
    if not stated["long_name"].islower():  # a Depth in prose may be that of the sea floor
        del stated["long_name"]
    if axis := axes.cf_axis(stated, _DECLARING):
        return _CF_ROLES[axis]
    return "time" if " since " in field.units.lower() else None


def named_role(field: Field) -> str | None:
    return names.role_named(field.name) or names.role_named(names.key(field.text("standard_name")))


def _role(field: Field, sheet: Sheet) -> str | None:
    declared, named = _declared_role(field), named_role(field)
    rivals = (each for each in sheet.fields if each.name != "t")  # T is the time only where nothing else can be
    if field.name == "t" and any(named_role(f) in ("time", "date", "year") or " since " in f.units for f in rivals):
        named = None
    stays_time = declared == "time" and (named in ("date", "day", "yearday") or " since " in field.units)
    role = declared if stays_time or declared == "station" else named or declared
    of_rotated_pole = field.text("standard_name").startswith("grid_l")  # which is not longitude or latitude
    return None if of_rotated_pole or (role != "error_std" and is_statistic(field)) else role


def roles(sheet: Sheet) -> dict[Field, str]:
    """Those of the fields that have one. Fields that declare theirs come first."""
    ordered = sorted(sheet.fields, key=lambda field: not _declared_role(field))
    return {field: role for field in ordered if (role := _role(field, sheet))}
