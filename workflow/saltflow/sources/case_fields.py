"""The fields that a config gives, as formulas or NetCDF files, and the start of a fine run that they make."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from saltflow.errors import InputError
from saltflow.geometry import formula, grid
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array
from saltflow.geometry.layers import Layers
from saltflow.model.physics import CONFIGURED_FIELDS, TERMS
from saltflow.model.starting import Start, disturbance
from saltflow.sources import land

if TYPE_CHECKING:
    import xarray as xr

_BOTTOM = "physics.bottom"
_MOST_DRY = 0.02  # of the water, where a map of depths may have land


def named_field(dataset: "xr.Dataset", spec: Mapping[str, Any], key: str) -> "xr.DataArray":
    from saltflow.conventions import gridded

    fields = [str(name) for name, variable in dataset.data_vars.items() if variable.ndim >= 2]
    if not spec["variable"] and len(fields) != 1:
        raise InputError(
            f"set {key}.variable to the field to take from {spec['file']}: it holds {', '.join(fields) or 'none'}"
        )
    return gridded.named_variable(dataset, spec["variable"] or fields[0], Path(spec["file"]), f"{key}.variable")


def _read(spec: Mapping[str, Any], key: str, height: float) -> "xr.DataArray":
    from saltflow.conventions import axes, gridded  # these import xarray, which a formula does without

    path = Path(spec["file"]).expanduser()
    with gridded.open_file(path) as dataset:
        field = named_field(dataset, spec, key)
        x, y = (axes.find_axis(dataset, field, axis, spec[axis], path, key) for axis in "xy")
        return gridded.on_square(field, x, y, path, shape=height)[0].load()


def _interpolated(values: Array, cells: int, height: float) -> Array:
    for count in (cells, grid.rows_for(cells, height)):
        given = grid.axis(grid.cells_of(values))
        values = np.stack([np.interp(grid.axis(count), given, row) for row in values], axis=1)
    return values


def field_on_grid(
    spec: str | Mapping[str, Any], cells: int, key: str, height: float = 1.0, quantity: str | None = None
) -> Array:
    """Vertex values. A file's outermost points are taken as the walls, and its values interpolated bilinearly.

    Its stated units are converted to those of a `quantity` in SI units.
    """
    if isinstance(spec, str):
        return formula.evaluate(spec, cells, height)
    from saltflow.conventions import gridded

    field = _read(spec, key, height)
    values = _interpolated(gridded.complete_values(field, str(spec["file"])), cells, height)
    return values * _to_si(field, key, quantity) if quantity else values


def _to_si(field: "xr.DataArray", key: str, quantity: str) -> float:
    from saltflow.conventions import units

    if (factor := units.in_si(stated, quantity) if (stated := units.stated(field)) else 1.0) is None:
        raise InputError(
            f"{key}: {field.name} has the units {stated!r}, which are not those of a {quantity}; correct them"
        )
    return factor


def depths_in(field: "xr.DataArray") -> Array:
    """In metres below the surface. A map that has negative values, and does not say that it is a depth, is a height."""
    from saltflow.conventions import gridded

    values = gridded.masked(field, field.values) * _to_si(field, _BOTTOM, "length")
    said = f"{field.name} {field.attrs.get('standard_name')} {field.attrs.get('positive')}".lower()
    is_depth = not (values < 0).any() or (("depth" in said or "down" in said) and (values > 0).any())
    return values if is_depth else -values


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
    given = depths_in(_read(spec, _BOTTOM, basin.height))
    depth, water = (_interpolated(each, basin.cells, basin.height) for each in (over_land_too(given), given > 0))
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


def _fields_of(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The terms that the config gives as fields, in the model's units."""
    fields, units = {}, (settings.get("length_unit", 1.0), settings["time_unit"])
    for key in CONFIGURED_FIELDS:
        if key in settings:
            given = field_on_grid(settings[key], settings["cells"], f"physics.{key}", settings["height"])
            fields[key] = TERMS[key].in_model_units(given, *units)
    return fields


def start_of(settings: Mapping[str, Any]) -> Start:
    """From the settings of the start's job. A source's start builds on this one."""
    cells, height, terms = settings["cells"], settings["height"], _fields_of(settings)
    vorticity_field = settings["vorticity"], cells, "physics.vorticity", height
    if not (case := settings.get("case")):
        return Start(Basin.of(terms["forcing"]), terms, grid.to_corners(field_on_grid(*vorticity_field)))

    shape = cells, height, case["periodic"]
    wet, notes, warnings = land.wet_cells(case["land"], *shape) if case["land"] else (None, [], [])
    basin = Basin(*shape, wet, Layers(**case["layers"]) if case["layers"] else None)
    vorticity = np.zeros(basin.shape)
    vorticity += (
        settings["time_unit"] * field_on_grid(*vorticity_field, "frequency")
        if case["in_si"]
        else field_on_grid(*vorticity_field)
    )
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
