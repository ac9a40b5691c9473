"""The size of a rectangle of even cells in metres: from lengths, from a mesh, or from the globe if it is nearly flat.

Any other cells raise InputError, with the reason why they are no such rectangle.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyproj
import xarray as xr

from saltflow.conventions import projection
from saltflow.conventions.projection import EARTH_RADIUS
from saltflow.errors import InputError
from saltflow.geometry.grid import Array
from saltflow.sources.layout.mesh import Mesh, MeshNeededError
from saltflow.sources.layout.placement import EVEN, Placement, unmeasured_error
from saltflow.sources.layout.walls import Window
from saltflow.sources.storage.tiles import Tile, metres_in

_SQUARE = 1e-3
_TURNED = "The grid does not follow the meridians; x and y run along it, from its corner."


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

    @property
    def corner(self) -> complex:
        return complex(self.west, self.south)

    def vertices(self, rows: int, columns: int) -> Array:
        """Those of so many cells, as x + iy from the `corner`."""
        return np.add.outer(1j * np.linspace(0, self.height, rows + 1), np.linspace(0, self.width, columns + 1))


def midway(values: Array, axis: int) -> Array:
    lines = np.moveaxis(values, axis, 0)
    return np.moveaxis((lines[1:] + lines[:-1]) / 2, 0, axis)


def _unwrapped(lon: Array) -> Array:
    return np.unwrap(np.unwrap(lon, period=360, axis=1), period=360, axis=0)


def _points_inside(found: Placement, basin: Window) -> tuple[Array, Array, Array, Array]:
    """x and y of the points in the basin, and their rows and columns, in cells from its corner."""
    x, y = np.broadcast_arrays(found.x, found.y)
    rows = np.arange(x.shape[0]) + found.first[0] - basin.rows.start
    columns = np.arange(x.shape[1]) + found.first[1] - basin.columns.start
    kept = [(along >= 0) & (along <= size) for along, size in zip((rows, columns), basin.shape, strict=True)]
    x, y = x[np.ix_(*kept)], y[np.ix_(*kept)]
    return _unwrapped(x) if found.in_degrees else x, y, rows[kept[0]], columns[kept[1]]


def _slack(values: Array, step: float, variable: xr.DataArray) -> float:
    single = variable.encoding.get("dtype", variable.dtype) == np.float32
    rounding = 2 * np.finfo(np.float32).eps * np.abs(values).max() if single else 0.0
    return EVEN * abs(step) + rounding


def _is_even(values: Array, variable: xr.DataArray, axis: int = 0) -> bool:
    """Real values must ascend too."""
    steps = np.diff(values, axis=axis)
    ascends = np.iscomplexobj(steps) or steps.mean() > 0
    return bool(ascends and np.abs(steps - steps.mean()).max() <= _slack(values, steps.mean(), variable))


def _is_rectilinear(x: Array, y: Array, found: Placement) -> bool:
    """Whether the grid follows x and y. One that runs against both is turned by half a circle."""
    if x[0, -1] < x[0, 0] and y[-1, 0] < y[0, 0]:
        return False
    return all(
        np.ptp(values, axis=axis).max() <= _slack(values, np.diff(values, axis=1 - axis).mean(), variable)
        for axis, (values, variable) in enumerate(zip((x, y), found.variables, strict=True))
    )


def _irregular(evidence: str) -> InputError:
    return InputError(f"its grid is curved, stretched or incomplete: {evidence}; interpolate it to a uniform one")


def _to_the_walls(span: float, steps: int, cells: int) -> float:
    return span + span / steps * (cells - steps)  # in this order, round sizes stay round


def from_lengths(found: Placement, basin: Window) -> Geometry:
    (x, y, rows, columns), (x_unit, y_unit) = _points_inside(found, basin), found.metres()
    if _is_rectilinear(x, y, found):
        for values, variable in zip((x[0], y[:, 0]), found.variables, strict=True):
            if not _is_even(values, variable):
                raise _irregular(f"{variable.name} is unevenly spaced, or runs backwards")
        width = _to_the_walls(float(x[0, -1] - x[0, 0]) * x_unit, len(columns) - 1, basin.shape[1])
        height = _to_the_walls(float(y[-1, 0] - y[0, 0]) * y_unit, len(rows) - 1, basin.shape[0])
        west = x[0, 0] * x_unit - columns[0] * width / basin.shape[1]
        south = y[0, 0] * y_unit - rows[0] * height / basin.shape[0]
        return Geometry(width, height, float(west), float(south), has_units=found.has_units)
    points = x * x_unit + 1j * y * y_unit
    dy, dx = np.diff(points, axis=0).mean(), np.diff(points, axis=1).mean()
    is_even = all(_is_even(points, found.variables[0], axis) for axis in (0, 1))
    if not is_even or abs(np.angle(dy / dx) - np.pi / 2) > EVEN:
        raise _irregular(f"the lines of {found.variables[0].name} are not straight, even and at right angles")
    note = f"The grid is turned by {np.angle(dx, deg=True):.0f} degrees; x and y run along it, from its corner."
    width, height = abs(dx) * basin.shape[1], abs(dy) * basin.shape[0]
    return Geometry(width, height, has_units=found.has_units, rotated=True, note=note)


def _at_corners(values: Array, places: Array, cells: int) -> Array:
    from scipy.interpolate import make_interp_spline

    return np.asarray(make_interp_spline(places, values, k=1)(np.arange(cells + 1)))


def _from_degrees(found: Placement, basin: Window) -> Geometry | None:
    """None unless the grid follows the meridians and parallels. Its rows are even in latitude, or on Mercator's map."""
    x, y, rows, columns = _points_inside(found, basin)
    if not _is_rectilinear(x, y, found) or np.abs(y).max() >= 90:
        return None
    is_mercator = not _is_even(y[:, 0], found.variables[1])
    even = x[0], np.degrees(np.arcsinh(np.tan(np.radians(y[:, 0])))) if is_mercator else y[:, 0]
    if not all(map(_is_even, even, found.variables)):
        raise _irregular("its longitudes or latitudes are unevenly spaced, or run backwards")
    lon = _at_corners(even[0][[0, -1]], columns[[0, -1]], basin.shape[1])
    lat = _at_corners(even[1][[0, -1]], rows[[0, -1]], basin.shape[0])
    lat = np.degrees(np.arctan(np.sinh(np.radians(lat)))) if is_mercator else lat
    middle = np.cos(np.radians(lat[0] + lat[-1]) / 2)
    width, height = (float(EARTH_RADIUS * np.radians(span)) for span in (np.ptp(lon) * middle, np.ptp(lat)))
    u_faces, v_faces = np.diff(lat) / np.diff(lat).mean(), np.cos(np.radians(lat)) / middle
    return Geometry(width, height, 0.0, 0.0, lon, lat, u_faces[:, None], v_faces[:, None])


def _flattened(sphere: Geometry, tile: Tile, note: str = "") -> Geometry:
    latitudes = sphere.maps[1] if sphere.maps else sphere.latitudes
    assert latitudes is not None
    error = max(float(np.abs(faces - 1).max()) for faces in (sphere.u_faces, sphere.v_faces))
    span = f"from latitude {latitudes.min():.4g} to {latitudes.max():.4g}"
    if error > (tolerance := tile.options.flatness_tolerance):
        raise MeshNeededError(
            f"it is too curved to be called flat: {span} its cells differ by {error:.0%} from the middle one, and "
            f"source.flatness_tolerance is {tolerance:g}"
        )
    return replace(sphere, note=f"{note}The basin, {span}, is taken as flat: lengths are wrong by up to {error:.1%}.")


def _corners(found: Placement, basin: Window) -> tuple[Array, Array]:
    """x and y of every corner, in the file's units."""
    *both, rows, columns = _points_inside(found, basin)
    x, y = (_at_corners(_at_corners(each, rows, basin.shape[0]).T, columns, basin.shape[1]).T for each in both)
    return x, y


def _on_the_globe(lon: Array, lat: Array, globe: pyproj.Geod | None = None) -> Geometry:
    """From each corner's place, by the true length of every face."""
    lon, globe = _unwrapped(lon), globe or pyproj.Geod(a=EARTH_RADIUS, b=EARTH_RADIUS)
    up, _, dy = globe.inv(lon[:-1], lat[:-1], lon[1:], lat[1:])
    right, _, dx = globe.inv(lon[:, :-1], lat[:, :-1], lon[:, 1:], lat[:, 1:])
    if not (skew := np.abs((right[:-1] - up[:, :-1]) % 360 - 90).max()) < 2:
        raise _irregular(f"on the globe, its lines are up to {skew:.0f} degrees from right angles")
    width, height = float(dx.mean() * dx.shape[1]), float(dy.mean() * len(dy))
    shape = Geometry(width, height, u_faces=dy / dy.mean(), v_faces=dx / dx.mean())
    if np.abs(up).max() < 1e-6 and np.ptp(lat, axis=1).max() < 1e-9:
        return replace(shape, longitudes=lon[0], latitudes=lat[:, 0])
    return replace(shape, rotated=True, maps=(lon, lat))


def _middle(lon: Array, lat: Array) -> str:
    east, north = (float(np.median(lon)) + 180) % 360 - 180, float(np.median(lat))
    return f"{abs(round(east, 1)):g} {'EW'[east < 0]}, {abs(round(north, 1)):g} {'NS'[north < 0]}"


def _projected(found: Placement, others: Sequence[Placement], tile: Tile, basin: Window) -> Geometry | None:
    """None unless x and y are a map's. The true places come from its projection, or else from maps of degrees."""
    x, rotated, mapping = found.variables[0], found.in_degrees, found.declared_by(tile)
    mapped = projection.is_rotated(x) or ("grid_mapping" in tile.data.attrs and not rotated)
    true = next((each for each in others if each.in_degrees and each.is_map), None)
    if not (mapping or mapped or (true and projection.is_projected(x))):
        return None
    plain = _from_degrees(found, basin) if rotated else from_lengths(found, basin)
    if mapping:
        lon, lat = mapping.degrees(*map(np.multiply, _corners(found, basin), map(metres_in, found.variables)))
    elif true:
        lon, lat = _corners(true, basin)
    else:
        plain = _flattened(plain, tile) if plain and rotated else plain
        lack = "the basin's place is unknown" if rotated else "x and y are taken as true lengths"
        note = f"Assumed no projection, as the files lack the grid_mapping of their x and y: {lack}."
        return plain and replace(plain, longitudes=None, latitudes=None, note=note)
    shape = _on_the_globe(lon, lat, mapping.crs.get_geod() if mapping else None)
    place = f"The grid is projected{f' ({mapping.name})' if mapping else ''}, around {_middle(lon, lat)}"
    if plain and not rotated:
        scales_found = shape.u_faces * shape.height / plain.height, shape.v_faces * shape.width / plain.width
        if (error := max(float(np.abs(each - 1).max()) for each in scales_found)) <= EVEN:
            note = f"{place}; its lengths are kept, and are wrong by up to {error:.2%}. {plain.note}"
            return replace(plain, maps=(lon, lat), note=note.strip())
    return _flattened(shape, tile, f"{place}; x and y are true lengths along it, from its corner. ")


def _from_sizes(sizes: Sequence[Array], angles: Placement | None, tile: Tile, basin: Window) -> Geometry:
    """Cells that differ in size must be those that the `angles` imply, on a globe of any radius."""
    dx, dy = (float(size.mean()) for size in sizes)
    flat = Geometry(dx * basin.shape[1], dy * basin.shape[0], has_units=not tile.options.ignore_units)
    unevenness = max(float(np.abs(size / size.mean() - 1).max()) for size in sizes)
    sphere = _from_degrees(angles, basin) if angles and unevenness > 1e-6 else None
    if sphere and max(abs(sphere.width / flat.width - 1), abs(sphere.height / flat.height - 1)) < 0.25:
        radius = flat.height / sphere.height
        return _flattened(replace(sphere, width=sphere.width * radius, height=flat.height), tile)
    if not unevenness <= EVEN:
        raise _irregular(f"its cells differ in size by {unevenness:.0%}")
    is_turned = angles and not _is_rectilinear(*_points_inside(angles, basin)[:2], angles)
    return replace(flat, rotated=True, note=_TURNED) if is_turned else flat


def measure(every: Sequence[Placement], tile: Tile, basin: Window, mesh: Mesh, *, any_degrees: bool) -> Geometry:
    """A projection comes first, then stated lengths, the mesh's cell sizes, degrees, and numbers without units.

    Without `any_degrees`, only degrees that follow the meridians give lengths: an idealised model's may be nominal.
    """
    if every and not tile.options.ignore_units and (shape := _projected(every[0], every[1:], tile, basin)):
        return shape
    lengths, angles = [each for each in every if each.in_lengths], next((a for a in every if a.in_degrees), None)
    if not lengths and (sizes := mesh.cell_sizes(basin)):
        return _from_sizes(sizes, angles, tile, basin)
    if not every:
        raise unmeasured_error(tile.path)
    if lengths or not angles:
        return from_lengths((lengths or every)[0], basin)
    if sphere := _from_degrees(angles, basin):
        return _flattened(sphere, tile)
    if not any_degrees:
        raise nominal_degrees_error(tile.path)
    return _flattened(_on_the_globe(*_corners(angles, basin)), tile, f"{_TURNED} ")


def nominal_degrees_error(where: object) -> MeshNeededError:
    return MeshNeededError(
        f"the grid in {where} is curved (curvilinear) or rotated, and its degrees do not give the size of its cells; "
        "name the model's mesh file in source.mesh"
    )
