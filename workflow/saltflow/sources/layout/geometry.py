"""The size of a rectangle of cells in metres: from lengths, from a mesh, or from the globe if it is nearly flat."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import pyproj
import xarray as xr

from saltflow.conventions import projection, units
from saltflow.conventions.projection import EARTH_RADIUS
from saltflow.errors import InputError
from saltflow.geometry.grid import Array
from saltflow.sources.layout.mesh import Mesh, MeshNeededError, Positions
from saltflow.sources.layout.walls import Window
from saltflow.sources.options import SourceOptions
from saltflow.sources.storage.tiles import Tile, metres_in

EVEN = 1e-2
_SQUARE = 1e-3
_TURNED = "The grid does not follow the meridians; x and y run along it, from its corner."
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
    maps: tuple[Array, Array] | None = None  # each corner's longitude and latitude, if the grid does not follow them
    projection: str | None = None  # the PROJ pipeline from degrees to x and y, if the flow was moved to a map

    def aspect(self, rows: int, columns: int) -> float:
        """A cell's height over its width; exactly 1 if it is square to within rounding."""
        aspect = self.height / rows / (self.width / columns)
        return 1.0 if abs(aspect - 1) <= _SQUARE else aspect

    @property
    def on_the_globe(self) -> bool:
        return self.latitudes is not None or self.maps is not None

    def sides(self, kind: str) -> tuple[Array | float, Array | float]:
        """`u_faces` and `v_faces`, at the points of a flow of that kind."""
        if kind == "faces":
            return self.u_faces, self.v_faces
        to_corners = kind != "centres"
        u_faces, v_faces = (
            _between(lengths, along if to_corners else 1 - along, padded=to_corners)
            for along, lengths in enumerate((self.u_faces, self.v_faces))
        )
        return u_faces, v_faces


def midway(values: Array, axis: int) -> Array:
    lines = np.moveaxis(values, axis, 0)
    return np.moveaxis((lines[1:] + lines[:-1]) / 2, 0, axis)


def _between(lengths: Array | float, axis: int, *, padded: bool) -> Array | float:
    if np.ptp(lengths) < 1e-9:
        return 1.0
    if (lengths := np.asarray(lengths)).shape[axis] == 1:
        return lengths
    lengths = np.pad(lengths, [(int(padded and each == axis),) * 2 for each in (0, 1)], mode="edge")
    return midway(lengths, axis)


def points_inside(found: Positions, basin: Window) -> tuple[Array, Array, list[Array]]:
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
    rounding = 2 * np.finfo(np.float32).eps * np.abs(values).max() if single else 0.0
    return EVEN * abs(step) + rounding


def _is_even(values: Array, variable: xr.DataArray) -> bool:
    steps = np.diff(values)
    return bool(steps.mean() > 0 and np.abs(steps - steps.mean()).max() <= _slack(values, steps.mean(), variable))


def is_rectilinear(x: Array, y: Array, found: Positions) -> bool:
    """Whether the grid follows x and y. One that runs against both is turned by half a circle."""
    if x[0, -1] < x[0, 0] and y[-1, 0] < y[0, 0]:
        return False
    return all(
        np.ptp(values, axis=axis).max() <= _slack(values, np.diff(values, axis=1 - axis).mean(), variable)
        for axis, (values, variable) in enumerate(zip((x, y), found.variables, strict=True))
    )


def _uneven(variable: xr.DataArray, where: str) -> InputError:
    return InputError(
        f"{variable.name} in {where} is unevenly spaced: the grid is stretched, runs backwards or lacks tiles; "
        "interpolate the data to a uniform grid"
    )


def curved_error(evidence: str, where: str) -> InputError:
    return InputError(f"the grid in {where} is curved (curvilinear): {evidence}; interpolate it to a rectangular one")


def unmeasured_error(where: str) -> MeshNeededError:
    return MeshNeededError(
        f"cannot find the size of the cells in {where}, whose x and y coordinates are absent or only indices; name "
        "the model's grid file in source.mesh, or set source.x and source.y to coordinates in metres"
    )


def _to_the_walls(span: float, steps: int, cells: int) -> float:
    return span + span / steps * (cells - steps)  # in this order, round sizes stay round


def from_lengths(found: Positions, basin: Window, options: SourceOptions, where: str) -> Geometry:
    x, y, (rows, columns) = points_inside(found, basin)
    x_unit, y_unit = (units.factor(each, "length", ignore=options.ignore_units) for each in found.variables)
    known = not options.ignore_units and all(map(units.stated, found.variables))
    if is_rectilinear(x, y, found):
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
    if bent or abs(np.angle(dy / dx) - np.pi / 2) > EVEN:
        raise curved_error(f"the lines of {found.variables[0].name} are not straight, even and at right angles", where)
    note = f"The grid is turned by {np.angle(dx, deg=True):.0f} degrees; x and y run along it, from its corner."
    return Geometry(abs(dx) * basin.shape[1], abs(dy) * basin.shape[0], has_units=known, rotated=True, note=note)


def at_corners(values: Array, places: Array, cells: int) -> Array:
    from scipy.interpolate import make_interp_spline

    return np.asarray(make_interp_spline(places, values, k=1)(np.arange(cells + 1)))


def from_degrees(found: Positions, basin: Window, where: str) -> Geometry | None:
    """None unless the grid follows the meridians and parallels."""
    x, y, (rows, columns) = points_inside(found, basin)
    if not is_rectilinear(x, y, found) or np.abs(y).max() >= 90:
        return None
    if not _is_even(x[0], found.variables[0]):
        raise _uneven(found.variables[0], where)
    mercator = np.degrees(np.arcsinh(np.tan(np.radians(y[:, 0]))))
    lon = at_corners(x[0, [0, -1]], columns[[0, -1]], basin.shape[1])
    if _is_even(y[:, 0], found.variables[1]):
        lat = at_corners(y[[0, -1], 0], rows[[0, -1]], basin.shape[0])
    elif _is_even(mercator, found.variables[1]):
        lat = np.degrees(np.arctan(np.sinh(np.radians(at_corners(mercator[[0, -1]], rows[[0, -1]], basin.shape[0])))))
    else:
        raise _uneven(found.variables[1], where)
    middle = np.cos(np.radians(lat[0] + lat[-1]) / 2)
    width, height = (float(EARTH_RADIUS * np.radians(span)) for span in (np.ptp(lon) * middle, np.ptp(lat)))
    u_faces, v_faces = np.diff(lat) / np.diff(lat).mean(), np.cos(np.radians(lat)) / middle
    return Geometry(width, height, 0.0, 0.0, lon, lat, u_faces[:, None], v_faces[:, None])


def flattened(sphere: Geometry, options: SourceOptions, where: str) -> Geometry:
    latitudes = sphere.maps[1] if sphere.maps else sphere.latitudes
    assert latitudes is not None
    error = max(float(np.abs(faces - 1).max()) for faces in (sphere.u_faces, sphere.v_faces))
    span = f"from latitude {latitudes.min():.4g} to {latitudes.max():.4g}"
    if error > options.flatness_tolerance:
        raise MeshNeededError(
            f"the basin in {where} is too curved to be called flat: {span} its cells differ by "
            f"{error:.0%} from the middle one, and source.flatness_tolerance is {options.flatness_tolerance:g}"
        )
    return replace(sphere, note=f"The basin, {span}, is taken as flat: lengths are wrong by up to {error:.1%}.")


def corner_positions(found: Positions, basin: Window) -> tuple[Array, Array]:
    """x and y of every corner, in the file's units."""
    *both, (rows, columns) = points_inside(found, basin)
    x, y = (at_corners(at_corners(each, rows, basin.shape[0]).T, columns, basin.shape[1]).T for each in both)
    return x, y


def on_the_globe(lon: Array, lat: Array, where: str, globe: pyproj.Geod | None = None) -> Geometry:
    """From each corner's place, by the true length of every face."""
    globe = globe or pyproj.Geod(a=EARTH_RADIUS, b=EARTH_RADIUS)
    lon = np.unwrap(np.unwrap(lon, period=360, axis=1), period=360, axis=0)
    up, _, dy = globe.inv(lon[:-1], lat[:-1], lon[1:], lat[1:])
    right, _, dx = globe.inv(lon[:, :-1], lat[:, :-1], lon[:, 1:], lat[:, 1:])
    if not (skew := np.abs((right[:-1] - up[:, :-1]) % 360 - 90).max()) < 2:
        raise curved_error(f"on the globe, its lines are up to {skew:.0f} degrees from right angles", where)
    width, height = float(dx.mean() * dx.shape[1]), float(dy.mean() * len(dy))
    shape = Geometry(width, height, u_faces=dy / dy.mean(), v_faces=dx / dx.mean())
    if np.abs(up).max() < 1e-6 and np.ptp(lat, axis=1).max() < 1e-9:
        return replace(shape, longitudes=lon[0], latitudes=lat[:, 0])
    return replace(shape, rotated=True, maps=(lon, lat))


def _middle(lon: Array, lat: Array) -> str:
    east, north = (float(np.median(lon)) + 180) % 360 - 180, float(np.median(lat))
    return f"{abs(round(east, 1)):g} {'EW'[east < 0]}, {abs(round(north, 1)):g} {'NS'[north < 0]}"


def projected(
    found: Positions, others: Sequence[Positions], tile: Tile, basin: Window, options: SourceOptions, where: str
) -> Geometry | None:
    """None unless x and y are a map's. The true places come from its projection, or else from maps of degrees."""
    x, rotated = found.variables[0], all(found.in_degrees)
    mapping = None if options.ignore_units else projection.declared(tile.dataset, tile.data, x)
    mapped = projection.is_rotated(x) or ("grid_mapping" in tile.data.attrs and not rotated)
    true = next((each for each in others if all(each.in_degrees) and each.variables[0].ndim > 1), None)
    if options.ignore_units or not (mapping or mapped or (true and projection.is_projected(x))):
        return None
    plain = from_degrees(found, basin, where) if rotated else from_lengths(found, basin, options, where)
    if mapping:
        (x_corners, y_corners), (x_unit, y_unit) = corner_positions(found, basin), map(metres_in, found.variables)
        lon, lat = mapping.degrees(x_corners * x_unit, y_corners * y_unit)
    elif true:
        lon, lat = corner_positions(true, basin)
    elif plain:
        plain = flattened(plain, options, where) if rotated else plain
        lack = "the basin's place is unknown" if rotated else "x and y are taken as true lengths"
        note = f"Assumed no projection, as the files lack the grid_mapping of their x and y: {lack}."
        return replace(plain, longitudes=None, latitudes=None, note=note)
    else:
        return None
    shape = on_the_globe(lon, lat, where, mapping and mapping.crs.get_geod())  # type: ignore[arg-type]
    place = f"The grid is projected{f' ({mapping.name})' if mapping else ''}, around {_middle(lon, lat)}"
    if plain and not rotated:
        scales_found = shape.u_faces * shape.height / plain.height, shape.v_faces * shape.width / plain.width
        if (error := max(float(np.abs(each - 1).max()) for each in scales_found)) <= EVEN:
            note = f"{place}; its lengths are kept, and are wrong by up to {error:.2%}. {plain.note}"
            return replace(plain, maps=(lon, lat), note=note.strip())
    shape = flattened(shape, options, where)
    return replace(shape, note=f"{place}; x and y are true lengths along it, from its corner. {shape.note}")


def cell_sizes(mesh: Mesh, basin: Window) -> list[Array] | None:
    for names in _CELL_SIZES:
        maps = [found for name in names for found in islice(mesh.maps(name), 1)]
        sizes = [basin.crop(values[0], "centres", "") * mesh.metres(each) for each, values in maps]
        if len(sizes) == 2 and all(np.subtract(basin.shape, size.shape).max() <= 1 for size in sizes):
            return [1 / size for size in sizes] if names[0] == "pm" else sizes
    return None


def measure(
    candidates: Sequence[Positions], tile: Tile, basin: Window, mesh: Mesh, options: SourceOptions, *, any_degrees: bool
) -> Geometry:
    """A projection comes first, then stated lengths, the mesh's cell sizes, degrees, and numbers without units.

    Without `any_degrees`, only degrees that follow the meridians give lengths: an idealised model's may be nominal.
    """
    where = str(tile.path)
    if candidates and (shape := projected(candidates[0], candidates[1:], tile, basin, options, where)):
        return shape
    angles, bare = [], []
    for found in candidates:
        found.refuse_mixed_units(where)
        if all(found.in_degrees):
            angles.append(found)
        elif all(map(units.stated, found.variables)) or found.variables[0].ndim > 1:
            return from_lengths(found, basin, options, where)
        else:
            bare.append(found)
    if sizes := cell_sizes(mesh, basin):
        dx, dy = (float(size.mean()) for size in sizes)
        flat = Geometry(dx * basin.shape[1], dy * basin.shape[0], has_units=not options.ignore_units)
        unevenness = max(float(np.abs(size / size.mean() - 1).max()) for size in sizes)
        sphere = from_degrees(angles[0], basin, where) if angles and (unevenness > 1e-6) else None
        if sphere and max(abs(sphere.width / flat.width - 1), abs(sphere.height / flat.height - 1)) < 0.25:
            radius = flat.height / sphere.height
            return flattened(replace(sphere, width=sphere.width * radius, height=flat.height), options, where)
        if not unevenness <= EVEN:
            raise curved_error(f"it is stretched or bent, for its cells differ in size by {unevenness:.0%}", where)
        if angles and not is_rectilinear(*points_inside(angles[0], basin)[:2], angles[0]):
            return replace(flat, rotated=True, note=_TURNED)
        return flat
    if angles and (sphere := from_degrees(angles[0], basin, where)):
        return flattened(sphere, options, where)
    if angles and any_degrees:
        shape = flattened(on_the_globe(*corner_positions(angles[0], basin), where), options, where)
        return replace(shape, note=f"{_TURNED} {shape.note}")
    if angles:
        raise MeshNeededError(
            f"the grid in {where} is curved (curvilinear) or rotated, and its degrees do not give the size of its "
            "cells; if they are all of one size, name the model's mesh file in source.mesh"
        )
    if bare:
        return from_lengths(bare[0], basin, options, where)
    raise unmeasured_error(where)
