"""The fields and the land that a config gives, as formulas or NetCDF files, and the start of a fine run that they make.

`maps` is imported only for a file, since it imports xarray.
"""

import ast
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from saltflow.errors import InputError
from saltflow.geometry import formula, grid
from saltflow.geometry.basin import Basin
from saltflow.geometry.coasts import check_cells
from saltflow.geometry.grid import Array
from saltflow.geometry.layers import Layers
from saltflow.model.physics import CONFIGURED_FIELDS, TERMS
from saltflow.model.starting import Start, disturbance

_BOTTOM = "physics.bottom"
_MOST_DRY = 0.02  # of the water, where a map of depths may have land
_COMPARISONS: dict[type, Any] = {ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal}


def field_on_grid(
    spec: str | Mapping[str, Any], cells: int, key: str, height: float = 1.0, quantity: str | None = None
) -> Array:
    """Vertex values. A file's outermost points are taken as the walls, and its values interpolated bilinearly.

    Its stated units are converted to those of a `quantity` in SI units.
    """
    if isinstance(spec, str):
        return formula.evaluate(spec, cells, height)
    from saltflow.sources import maps

    return maps.field_of(spec, cells, key, height, quantity)


def _holds(node: ast.expr, cells: int, height: float) -> Array:
    def at_centres(term: ast.expr) -> Array:
        return formula.evaluate(ast.unparse(term), 2 * cells, height)[1::2, 1::2]

    match node:
        case ast.BoolOp(op=operator, values=parts):
            join = np.logical_and if isinstance(operator, ast.And) else np.logical_or
            return np.asarray(join.reduce([_holds(part, cells, height) for part in parts]))
        case ast.UnaryOp(op=ast.Not(), operand=operand):
            return ~_holds(operand, cells, height)
        case ast.Compare(left=left, ops=signs, comparators=others) if {*map(type, signs)} <= {*_COMPARISONS}:
            sides = [at_centres(side) for side in (left, *others)]
            return np.all([_COMPARISONS[type(sign)](*sides[k : k + 2]) for k, sign in enumerate(signs)], axis=0)
    raise InputError(
        f"{ast.unparse(node)[:60]!r} is not a condition; say where land is with < or >, joined by `and`, `or` and "
        "`not`, as in hypot(x - 0.5, y - 0.25) < 0.1. For a file, write {file: ...}"
    )


def _from_formula(text: str, cells: int, height: float) -> Array:
    if len(text) > formula.MAX_LENGTH:
        raise InputError(f"a formula may have {formula.MAX_LENGTH} characters; give such a coast as a NetCDF file")
    plain = " ".join(text.replace("^", "**").replace("\N{MINUS SIGN}", "-").split())
    try:
        return _holds(ast.parse(plain, mode="eval").body, cells, height)
    except InputError:
        raise
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(
            f"cannot read {text[:60]!r}; write it like hypot(x - 0.5, y - 0.25) < 0.1, or a file as {{file: ...}}"
        ) from None


def wet_cells(
    land: str | Mapping[str, Any], cells: int, height: float, periodic: bool
) -> tuple[Array, list[str], list[str]]:
    """`[y cell, x cell]`, True in the water; notes on how it was read; and warnings.

    A cell is land if its centre is, or if more than half of it is.
    """
    check_cells(cells * grid.rows_for(cells, height))
    if isinstance(land, str):
        dry, notes, doubts = _from_formula(land, cells, height), list[str](), list[str]()
        hint = f"x runs from 0 to 1 and y from 0 to {height:g}, in basin widths"
    else:
        from saltflow.sources import maps

        dry, notes, doubts = maps.dry_cells(land, cells, height)
        hint = f"{notes[0]} If that is wrong, set physics.land.where"
    if dry.all() or not dry.any():
        raise InputError(f"leaves no {'water' if dry.any() else 'land'} at {cells} cells. {hint}")
    basin = Basin(cells, height, periodic, ~dry)
    notes.append(
        f"Water covers {basin.wet_cells.mean():.1%} of the rectangle. Islands: {basin.islands}. "
        f"Lakes, which are cut off from the sea and left out: {basin.lakes}."
    )
    if (lost := 1 - basin.wet_cells.sum() / np.count_nonzero(~dry)) > 0.1:
        doubts.append(f"{lost:.0%} of the water is cut off from the largest sea and left out; widen its straits")
    return ~dry, notes, doubts


def over_land_too(depth: Array) -> Array:
    """Land takes the depth of the nearest water, so that a coast is no slope."""
    from scipy import ndimage

    if not (depth > 0).any():
        raise InputError(f"{_BOTTOM}: the map has no water in the basin; give the depth of the floor in metres")
    return np.asarray(depth[tuple(ndimage.distance_transform_edt(~(depth > 0), return_indices=True)[1])])


def relative_rise(depth: Array, basin: Basin, layers: Sequence[float | None]) -> Array:
    """How far the floor is above the base of the `layers`, over the lowest one's thickness, which may be unknown."""
    wet = depth[basin.open_water]
    thickness = [each or float(np.median(wet)) for each in layers]
    flat, top = sum(thickness), sum(thickness[:-1])
    advice = "give the depth of the floor in metres, which is positive, as in"
    advice += f" {flat:.5g} - {thickness[-1] / 10:.2g}*exp(-((x - 0.5)/0.1)**2) for a ridge"
    if wet.min() <= top:
        raise InputError(f"{_BOTTOM}: is {wet.min():.5g} m deep in places, so the lowest layer has no water; {advice}")
    if abs(np.median(wet) - flat) > thickness[-1] / 2:
        raise InputError(f"{_BOTTOM}: is typically {np.median(wet):.5g} m deep, but the water {flat:.5g} m; {advice}")
    return (flat - over_land_too(depth * basin.water)) / thickness[-1]


def own_rise(spec: str | Mapping[str, Any], basin: Basin, thickness: Sequence[float | None]) -> Array:
    """The `relative_rise` of a formula, or of a map whose outermost points are the walls."""
    if isinstance(spec, str):
        return relative_rise(formula.evaluate(spec, basin.cells, basin.height), basin, thickness)
    from saltflow.sources import maps

    given = maps.depths_in(maps.over_the_basin(spec, _BOTTOM, basin.height))
    depth, water = (maps.on_vertices(each, basin.cells, basin.height) for each in (over_land_too(given), given > 0))
    if (dry := np.mean(water[basin.open_water] == 0)) > _MOST_DRY:
        raise InputError(f"{_BOTTOM}: has no depth in {dry:.0%} of the water; fill it, or make that physics.land")
    return relative_rise(depth, basin, thickness)


def _stress(spec: str | Mapping[str, Any], axis: str, cells: int, height: float) -> Array:
    key = f"physics.wind_stress.{axis}"
    if not isinstance(spec, str) and not spec["file"]:
        raise InputError(f"{key}.file: is required, since there is no source to hold {spec['variable']}")
    located = spec if isinstance(spec, str) else {"x": None, "y": None, **spec}
    return field_on_grid(located, cells, key, height, "stress")


def curl_and_push(stress: Mapping[str, Any], cells: int, height: float, periodic: bool) -> tuple[Array, float]:
    """The curl at the vertices, in Pa per basin width; and the mean eastward stress on the two walls, in Pa."""
    east, north = (_stress(stress[axis], axis, cells, height) for axis in "xy")
    if periodic:
        around = np.hstack([north[:, -2:-1], north[:, :-1], north[:, :2]])
        along_x = (around[:, 2:] - around[:, :-2]) / 2
    else:
        along_x = np.gradient(north, axis=1)
    # One-sided differences of first order at the walls make the curl's integral the wind's circulation exactly.
    return cells * (along_x - np.gradient(east, axis=0)), float(east[[0, -1], :-1].mean())


def start_of(settings: Mapping[str, Any]) -> Start:
    """From the settings of the start's job. A source's start builds on this one."""
    cells, height, terms = settings["cells"], settings["height"], dict[str, Any]()
    for key in filter(settings.__contains__, CONFIGURED_FIELDS):
        given = field_on_grid(settings[key], cells, f"physics.{key}", height)
        terms[key] = TERMS[key].in_model_units(given, settings.get("length_unit", 1.0), settings["time_unit"])
    vorticity_field = settings["vorticity"], cells, "physics.vorticity", height
    if not (case := settings.get("case")):
        return Start(Basin.of(terms["forcing"]), terms, grid.to_corners(field_on_grid(*vorticity_field)))

    shape = cells, height, case["periodic"]
    wet, notes, warnings = wet_cells(case["land"], *shape) if case["land"] else (None, [], [])
    basin = Basin(*shape, wet, Layers(**case["layers"]) if case["layers"] else None)
    scale, quantity = (settings["time_unit"], "frequency") if case["in_si"] else (1, None)
    vorticity = np.zeros(basin.shape) + scale * field_on_grid(*vorticity_field, quantity)
    if case["disturbance"]:
        vorticity += disturbance(basin, **case["disturbance"])
    numbers = {"damping": case["damping"]} if case["damping"] else {}
    if "wind_stress" in settings:
        curl, push = curl_and_push(settings["wind_stress"], *shape)
        terms["forcing"] += case["per_pascal"] * curl
        if push and basin.is_channel:
            numbers["stress"] = case["per_pascal"] * push
    if bottom := case.get("bottom"):
        terms["bottom"] = bottom["coriolis"] * own_rise(bottom["depth"], basin, bottom["thickness"])
    if basin.periodic:
        for field in (vorticity, *terms.values()):
            field[..., -1] = field[..., 0]
    return Start(basin, terms | numbers, grid.to_corners(vorticity), notes, warnings)
