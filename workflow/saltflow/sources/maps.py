"""The maps that a config names: fields and depths that fill the basin, and land from a mask or a bathymetry."""

import operator
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from saltflow.conventions import axes, gridded, units
from saltflow.errors import InputError
from saltflow.geometry import grid
from saltflow.geometry.grid import Array

MOST_POINTS = 25_000_000
_SIGNS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "==": operator.eq}
# Where land is, by a variable's standard name or its name.
_RULES = {
    "> 0.5": r"land_binary_mask|land_area_fraction|land|is_?land|lsm",
    "< 0.5": r"sea_binary_mask|sea_area_fraction|wet|sea|ocean|water|tmask|tmaskutil|mask_rho|maskc|kmt|kbot",
    "<= 0": r"sea_floor_depth\w*|depth|deptho|hfacc",
    ">= 0": r"height_above_mean_sea_level|height_above_reference_ellipsoid|elevation",
    "> 0": r"surface_altitude",
}
_SHAPE_TOLERANCE = 0.05


@contextmanager
def opened(spec: Mapping[str, Any], key: str) -> Iterator[tuple[xr.Dataset, xr.DataArray, Path]]:
    """The file that the config's `key` names, the map that is meant, and its path."""
    with gridded.open_file(path := Path(spec["file"]).expanduser()) as dataset:
        maps = [str(name) for name, variable in dataset.data_vars.items() if variable.ndim >= 2]
        name = spec["variable"] or (maps[0] if len(maps) == 1 else None)
        if name not in dataset.variables or dataset[name].ndim < 2:
            raise InputError(f"set {key}.variable to a map in {path}: it holds {', '.join(maps) or 'none'}")
        yield dataset, dataset[name], path


def over_the_basin(spec: Mapping[str, Any], key: str, height: float) -> xr.DataArray:
    """`[y, x]`, with its outermost points on the walls."""
    with opened(spec, key) as (dataset, field, path):
        x, y = (axes.find_axis(dataset, field, axis, spec[axis], path, key) for axis in "xy")
        return gridded.on_square(field, x, y, path, shape=height)[0].load()


def on_vertices(values: Array, cells: int, height: float) -> Array:
    """Bilinearly."""
    for count in (cells, grid.rows_for(cells, height)):
        given = grid.axis(grid.cells_of(values))
        values = np.stack([np.interp(grid.axis(count), given, row) for row in values], axis=1)
    return values


def _to_si(field: xr.DataArray, key: str, quantity: str | None) -> float:
    stated = units.stated(field)
    return units.size_of(stated, quantity, f"{key}: {field.name}") if stated and quantity else 1.0


def field_of(spec: Mapping[str, Any], cells: int, key: str, height: float, quantity: str | None) -> Array:
    field = over_the_basin(spec, key, height)
    return on_vertices(gridded.complete_values(field, str(spec["file"])), cells, height) * _to_si(field, key, quantity)


def depths_in(field: xr.DataArray) -> Array:
    """In metres below the surface. A map that has negative values, and does not say that it is a depth, is a height."""
    values = gridded.masked(field, field.values) * _to_si(field, "physics.bottom", "length")
    said = f"{field.name} {field.attrs.get('standard_name')} {field.attrs.get('positive')}".lower()
    is_depth = not (values < 0).any() or (("depth" in said or "down" in said) and (values > 0).any())
    return values if is_depth else -values


def _rule(field: xr.DataArray, values: Array) -> str | None:
    """What the variable declares comes before what its name suggests."""
    meanings = str(field.attrs.get("flag_meanings", "")).lower().split()
    flags = re.findall(r"-?\d+", " ".join(map(str, np.ravel(field.attrs.get("flag_values", [])))))
    if "land" in meanings and len(flags) == len(meanings):
        return f"== {flags[meanings.index('land')]}"
    for name in (field.attrs.get("standard_name", ""), field.name):
        for rule, names in _RULES.items():
            if re.fullmatch(names, str(name).lower()):
                upward = str(field.attrs.get("positive")).lower() == "up" or not (values > 0).any()
                if rule == "<= 0" and upward:
                    return ">= 0"
                return rule.replace("0.5", "50") if units.stated(field) in ("%", "percent") else rule
    return None


def _axis(dataset: xr.Dataset, field: xr.DataArray, axis: str, given: str | None, path: Path) -> xr.DataArray:
    """Without a coordinate of one dimension, the last two dimensions count as y and x, evenly spaced."""
    try:
        return axes.find_axis(dataset, field, axis, given, path, "physics.land")
    except InputError:
        if given:
            raise
    named = [each for each in field.dims if str(each).lower() == axis]
    dimension = named[0] if named else field.dims[-1 if axis == "x" else -2]
    if dimension in field.coords and field[dimension].dtype.kind in "fiu":
        return field[dimension]
    steps = np.arange(field.sizes[dimension])
    for name, each in dataset.variables.items():  # a curved grid's degrees still tell which way it runs
        if each.ndim == 2 and dimension in each.dims and ("lon" if axis == "x" else "lat") in str(name).lower():
            changes = each.to_base_variable().values.take([0, 1], each.dims.index(dimension)) + 0.0
            steps = steps * (-1 if np.nanmedian(np.diff(changes, axis=each.dims.index(dimension))) < 0 else 1)
            break
    return xr.DataArray(steps, dims=[dimension], name=dimension)


def _edges(coordinate: xr.DataArray, path: Path) -> Array:
    """Of the cells round the points, in the file's order."""
    points = coordinate.values.astype(float)
    points = np.unwrap(points, period=360) if units.in_degrees(coordinate) else points
    steps = np.diff(points)
    if not len(steps) or not ((steps > 0).all() or (steps < 0).all()):
        raise InputError(f"{coordinate.name} in {path} must have two points or more, in order; sort the file by it")
    return np.r_[points[0] - steps[0] / 2, points[:-1] + steps / 2, points[-1] + steps[-1] / 2]


def _shares(edges: Array, cells: int) -> Array:
    """`[cell, point]`: the part of each of the basin's cells that each of the file's covers."""
    edges = (edges - edges.min()) / np.ptp(edges) * cells
    return np.abs(np.diff(np.clip(edges - np.arange(cells)[:, None], 0, 1), axis=1))


def _shape(x: xr.DataArray, y: xr.DataArray, across: Array, up: Array) -> float:
    """The map's length over its width."""
    if units.in_degrees(x) and units.in_degrees(y):
        return float(np.ptp(up) / np.ptp(across) / np.cos(np.radians((up[0] + up[-1]) / 2)))
    x_unit, y_unit = (units.in_si(units.stated(each) or "m", "length") or 1.0 for each in (x, y))
    return float(np.ptp(up) * y_unit / (np.ptp(across) * x_unit))


def dry_cells(spec: Mapping[str, Any], cells: int, height: float) -> tuple[Array, list[str], list[str]]:
    """`[y cell, x cell]`, True on land; notes; and warnings. The map is stretched to fill the basin."""
    with opened(spec, "physics.land") as (dataset, field, path):
        x, y = (_axis(dataset, field, axis, spec[axis], path) for axis in "xy")
        if x.dims == y.dims:
            raise InputError(f"x and y in {path} run along the same dimension; set physics.land.x and physics.land.y")
        if x.size * y.size > MOST_POINTS:
            raise InputError(f"{path} has {x.size * y.size} points; the limit is {MOST_POINTS}, so cut or thin it")
        others = [each for each in field.dims if each not in (*x.dims, *y.dims)]
        chosen = "".join(f", at its first {each}" for each in others if field.sizes[each] > 1)
        field = field.isel(dict.fromkeys(others, 0)).transpose(*y.dims, *x.dims)
        if field.dtype.kind not in "fiub":
            raise InputError(f"{field.name} in {path} holds no numbers; set physics.land.variable to a mask")
        values = field.values.astype(float) if field.dtype.kind == "b" else gridded.masked(field, field.values)
        across, up = _edges(x, path), _edges(y, path)
    if not (rule := spec["where"] or _rule(field, values)):
        raise InputError(
            f"{field.name} in {path} does not say which of its values are land; set physics.land.where to a test "
            "such as '== 0', '> 0.5' or 'missing'"
        )
    missing = np.isnan(values)
    if rule == "missing":
        dry, meaning = missing, "missing"
    else:
        sign = rule[: len(rule) - len(rule.lstrip("<>="))]
        dry = _SIGNS[sign](values, float(rule.removeprefix(sign)))
        # A map that has values only on land leaves the sea blank; any other leaves the land blank.
        blank_is_land = not (dry | missing).all()
        dry = dry | (missing & blank_is_land)
        meaning = f"{rule} or missing" if blank_is_land and missing.any() else rule
    note = f"Land is where {field.name} in {path.name} is {meaning}{chosen}."
    doubts = []
    if abs((shape := _shape(x, y, across, up)) / height - 1) > _SHAPE_TOLERANCE:
        doubts.append(
            f"the map in {path.name} is {shape:.3g} times as long as it is wide, and the basin {height:.3g}, so it is "
            "stretched; change the basin's length, or cut the map"
        )
    return _shares(up, grid.rows_for(cells, height)) @ dry @ _shares(across, cells).T > 0.5 + 1e-9, [note], doubts
