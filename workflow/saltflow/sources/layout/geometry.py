"""The size of the basin in metres, from lengths, from a mesh's cell sizes, or from degrees if it is nearly flat."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from saltflow.errors import InputError
from saltflow.model.grid import Array
from saltflow.sources.conventions import units
from saltflow.sources.layout.mesh import Mesh, MeshNeededError
from saltflow.sources.layout.positions import Positions
from saltflow.sources.layout.walls import Basin
from saltflow.sources.options import Options

EARTH_RADIUS = 6371e3
_EVEN = 1e-2
_CELL_SIZES = (("e1t", "e2t"), ("pm", "pn"), ("dxf", "dyf"), ("dxt", "dyt"), ("e1v", "e2u"), ("dxg", "dyg"))


@dataclass(frozen=True)
class Geometry:
    width: float
    height: float
    west: float = 0.0
    south: float = 0.0
    longitudes: Array | None = None  # of the corners
    latitudes: Array | None = None
    u_faces: Array | float = 1.0  # length of each face, over the mean cell's
    v_faces: Array | float = 1.0
    has_units: bool = True
    rotated: bool = False
    note: str = ""


def _inside(found: Positions, basin: Basin) -> tuple[Array, Array, list[Array]]:
    """x and y of the points in the basin, and their places along y and x, in cells from its corner."""
    x, y = np.broadcast_arrays(found.x, found.y)
    places = [
        np.arange(size) + first - span.start
        for size, first, span in zip(x.shape, found.first, (basin.rows, basin.columns), strict=True)
    ]
    kept = [(along >= 0) & (along <= size) for along, size in zip(places, basin.shape, strict=True)]
    x, y = x[np.ix_(*kept)], y[np.ix_(*kept)]
    if all(found.in_degrees):
        x = np.unwrap(np.unwrap(x, period=360, axis=1), period=360, axis=0)
    return x, y, [along[keep] for along, keep in zip(places, kept, strict=True)]


def _slack(values: Array, step: float, variable: xr.DataArray) -> float:
    single = variable.encoding.get("dtype", variable.dtype) == np.float32
    return _EVEN * abs(step) + 2 * np.finfo(np.float32).eps * np.abs(values).max() * single


def _is_even(values: Array, variable: xr.DataArray) -> bool:
    steps = np.diff(values)
    return bool(steps.mean() > 0 and np.abs(steps - steps.mean()).max() <= _slack(values, steps.mean(), variable))


def _is_rectilinear(x: Array, y: Array, found: Positions) -> bool:
    return all(
        np.ptp(values, axis=axis).max() <= _slack(values, np.diff(values, axis=1 - axis).mean(), variable)
        for axis, (values, variable) in enumerate(zip((x, y), found.variables, strict=True))
    )


def _uneven(variable: xr.DataArray, where: str) -> InputError:
    return InputError(
        f"{variable.name} in {where} is unevenly spaced: the grid is stretched, runs backwards or lacks tiles; "
        "interpolate the data to a uniform grid"
    )


def _curved(evidence: str, where: str) -> InputError:
    return InputError(f"the grid in {where} is curved (curvilinear): {evidence}; interpolate it to a rectangular one")


def _to_the_walls(span: float, steps: int, cells: int) -> float:
    return span + span / steps * (cells - steps)  # in this order, round sizes stay round


def _from_lengths(found: Positions, basin: Basin, options: Options, where: str) -> Geometry:
    x, y, (rows, columns) = _inside(found, basin)
    x_unit, y_unit = (units.factor(each, "length", ignore=options.ignore_units) for each in found.variables)
    known = not options.ignore_units and all(map(units.stated, found.variables))
    if _is_rectilinear(x, y, found):
        for values, variable in zip((x[0], y[:, 0]), found.variables, strict=True):
            if not _is_even(values, variable):
                raise _uneven(variable, where)
        width = _to_the_walls(float(x[0, -1] - x[0, 0]) * x_unit, len(columns) - 1, basin.shape[1])
        height = _to_the_walls(float(y[-1, 0] - y[0, 0]) * y_unit, len(rows) - 1, basin.shape[0])
        west = x[0, 0] * x_unit - columns[0] * width / basin.shape[1]
        south = y[0, 0] * y_unit - rows[0] * height / basin.shape[0]
        return Geometry(width, height, float(west), float(south), has_units=known)
    points = x * x_unit + 1j * y * y_unit
    along_y, along_x = np.diff(points, axis=0), np.diff(points, axis=1)
    dy, dx = along_y.mean(), along_x.mean()
    bent = any(
        not np.abs(steps - steps.mean()).max() <= _slack(points, steps.mean(), found.variables[0])
        for steps in (along_y, along_x)
    )
    if bent or abs(np.angle(dy / dx) - np.pi / 2) > _EVEN:
        raise _curved(f"the lines of {found.variables[0].name} are not straight, even and at right angles", where)
    note = f"The grid is turned by {np.angle(dx, deg=True):.0f} degrees; x and y run along it, from its corner."
    return Geometry(abs(dx) * basin.shape[1], abs(dy) * basin.shape[0], has_units=known, rotated=True, note=note)


def _at_corners(values: Array, places: Array, cells: int) -> Array:
    from scipy.interpolate import make_interp_spline

    return np.asarray(make_interp_spline(places, values, k=1)(np.arange(cells + 1)))


def _from_degrees(found: Positions, basin: Basin, where: str) -> Geometry | None:
    """None unless the grid follows the meridians and parallels."""
    x, y, (rows, columns) = _inside(found, basin)
    if not _is_rectilinear(x, y, found) or np.abs(y).max() >= 90:
        return None
    if not _is_even(x[0], found.variables[0]):
        raise _uneven(found.variables[0], where)
    mercator = np.degrees(np.arcsinh(np.tan(np.radians(y[:, 0]))))
    lon = _at_corners(x[0, [0, -1]], columns[[0, -1]], basin.shape[1])
    if _is_even(y[:, 0], found.variables[1]):
        lat = _at_corners(y[[0, -1], 0], rows[[0, -1]], basin.shape[0])
    elif _is_even(mercator, found.variables[1]):
        lat = np.degrees(np.arctan(np.sinh(np.radians(_at_corners(mercator[[0, -1]], rows[[0, -1]], basin.shape[0])))))
    else:
        raise _uneven(found.variables[1], where)
    middle = np.cos(np.radians(lat[0] + lat[-1]) / 2)
    width, height = (float(EARTH_RADIUS * np.radians(span)) for span in (np.ptp(lon) * middle, np.ptp(lat)))
    u_faces, v_faces = np.diff(lat) / np.diff(lat).mean(), np.cos(np.radians(lat)) / middle
    return Geometry(width, height, 0.0, 0.0, lon, lat, u_faces[:, None], v_faces[:, None])


def _flattened(sphere: Geometry, options: Options, where: str) -> Geometry:
    assert sphere.latitudes is not None
    error = max(float(np.abs(faces - 1).max()) for faces in (sphere.u_faces, sphere.v_faces))
    span = f"from latitude {sphere.latitudes[0]:.4g} to {sphere.latitudes[-1]:.4g}"
    if error > options.flatness_tolerance:
        raise InputError(
            f"the basin in {where} is in degrees and too curved to be called flat: {span} its cells differ by "
            f"{error:.0%} from the middle one, and source.flatness_tolerance is {options.flatness_tolerance:g}"
        )
    return replace(sphere, note=f"The basin, {span}, is taken as flat: lengths are wrong by up to {error:.1%}.")


def _cell_sizes(mesh: Mesh, basin: Basin) -> list[Array] | None:
    for names in _CELL_SIZES:
        maps = [next(mesh.maps(name), None) for name in names]
        sizes = [basin.crop(values[0], "faces", "centres") * mesh.metres(each) for each, values in filter(None, maps)]
        if len(sizes) == 2 and all(np.subtract(basin.shape, size.shape).max() <= 1 for size in sizes):
            return [1 / size for size in sizes] if names[0] == "pm" else sizes
    return None


def measure(candidates: Iterable[Positions], basin: Basin, mesh: Mesh, options: Options, where: str) -> Geometry:
    """Stated lengths come first, then the mesh's cell sizes, then degrees, then numbers without units."""
    angles, bare = [], []
    for found in candidates:
        if all(found.in_degrees):
            angles.append(found)
        elif any(found.in_degrees):
            name = found.variables[found.in_degrees.index(True)].name
            raise InputError(f"{name} in {where} is in degrees, but the other axis is not; correct their units")
        elif all(map(units.stated, found.variables)) or found.variables[0].ndim > 1:
            return _from_lengths(found, basin, options, where)
        else:
            bare.append(found)
    if sizes := _cell_sizes(mesh, basin):
        dx, dy = (float(size.mean()) for size in sizes)
        flat = Geometry(dx * basin.shape[1], dy * basin.shape[0], has_units=not options.ignore_units)
        unevenness = max(float(np.abs(size / size.mean() - 1).max()) for size in sizes)
        sphere = _from_degrees(angles[0], basin, where) if angles and (unevenness > 1e-6) else None
        if sphere and max(abs(sphere.width / flat.width - 1), abs(sphere.height / flat.height - 1)) < 0.25:
            radius = flat.height / sphere.height
            return _flattened(replace(sphere, width=sphere.width * radius, height=flat.height), options, where)
        if not unevenness <= _EVEN:
            raise _curved(f"it is stretched or bent, for its cells differ in size by {unevenness:.0%}", where)
        if angles and not _is_rectilinear(*_inside(angles[0], basin)[:2], angles[0]):
            note = "The grid does not follow the meridians; x and y run along it, from its corner."
            return replace(flat, rotated=True, note=note)
        return flat
    if angles and (sphere := _from_degrees(angles[0], basin, where)):
        return _flattened(sphere, options, where)
    if angles:
        raise MeshNeededError(
            f"the grid in {where} is curved (curvilinear) or rotated, and its degrees do not give the size of its "
            "cells; if they are all of one size, name the model's mesh file in source.mesh"
        )
    if bare:
        return _from_lengths(bare[0], basin, options, where)
    raise MeshNeededError(
        f"cannot find the size of the cells in {where}, whose x and y coordinates are absent or only indices; name "
        "the model's grid file in source.mesh, or set source.x and source.y to coordinates in metres"
    )
