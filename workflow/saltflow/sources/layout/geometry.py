"""Where a file's cells lie, on the globe or on a plane, and how large they are.

A `Placement` is one account that the files give of their points. A region believes the `best_of` them, and a closed
rectangle of even cells is `measure`d by them.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pyproj
import xarray as xr

from saltflow.conventions import axes, projection, units
from saltflow.conventions.projection import EARTH_RADIUS, Projection
from saltflow.errors import InputError
from saltflow.geometry.grid import Array
from saltflow.sources.layout.mesh import Mesh, MeshNeededError
from saltflow.sources.layout.walls import Window
from saltflow.sources.storage import blank_maps
from saltflow.sources.storage.tiles import Tile, joined_positions, metres_in

EVEN = 1e-2
_SQUARE = 1e-3
_TURNED = "The grid does not follow the meridians; x and y run along it, from its corner."
Place = tuple[float, float]  # a row and a column, in cells from the grid's first corner


def midway(values: Array, axis: int) -> Array:
    lines = np.moveaxis(values, axis, 0)
    return np.moveaxis((lines[1:] + lines[:-1]) / 2, 0, axis)


def unit_vectors(lon: Array, lat: Array) -> Array:
    lon, lat = np.broadcast_arrays(np.radians(lon), np.radians(lat))
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def degrees_of(vectors: Array) -> tuple[Array, Array]:
    return np.degrees(np.arctan2(vectors[1], vectors[0])), np.degrees(np.arctan2(vectors[2], np.hypot(*vectors[:2])))


def _linear(values: Array, places: Array, axis: int) -> Array:
    if values.shape[axis] == 1:
        return values
    before = np.clip(np.floor(places).astype(int), 0, values.shape[axis] - 2)
    lower, upper = np.take(values, before, axis), np.take(values, before + 1, axis)
    return np.asarray(lower + (places - before).reshape((-1,) + (1,) * (axis == -2)) * (upper - lower))


def in_degrees(variable: xr.DataArray) -> bool:
    unlabelled_map = variable.ndim > 1 and not units.stated(variable)
    said = f"{variable.name} {variable.attrs.get('standard_name', '')}".lower()
    return units.in_degrees(variable) or (unlabelled_map and bool(re.search("lon|lat|glam|gphi", said)))


@dataclass(frozen=True)
class Placement:
    x: Array  # [y, x], or one row
    y: Array  # [y, x], or one column
    variables: tuple[xr.DataArray, xr.DataArray]  # for their names and units
    first: Place  # of the first point
    ignore_units: bool
    mapping: Projection | None = None

    @property
    def in_degrees(self) -> bool:
        return in_degrees(self.variables[0])

    @property
    def is_map(self) -> bool:
        return self.variables[0].ndim > 1

    @property
    def in_lengths(self) -> bool:
        """Axes without units may only count the cells."""
        return not self.in_degrees and (self.is_map or all(map(units.stated, self.variables)))

    @property
    def on_the_globe(self) -> bool:
        return bool(self.mapping) or self.in_degrees

    @property
    def is_located(self) -> bool:
        """Degrees about a rotated pole give lengths, but no place unless the pole is stated."""
        return bool(self.mapping) or (self.in_degrees and not projection.is_rotated(self.variables[0]))

    @property
    def follows_meridians(self) -> bool:
        bend = max(np.ptp(self.x, axis=0).max(), np.ptp(self.y, axis=1).max())
        return self.in_degrees and not self.mapping and bend <= EVEN * np.abs(np.diff(self.y, axis=0)).min()

    @property
    def has_units(self) -> bool:
        return self.on_the_globe or (not self.ignore_units and all(map(units.stated, self.variables)))

    def metres(self) -> list[float]:
        """In the unit of x, and in that of y."""
        return [units.factor(each, "length", ignore=self.ignore_units) for each in self.variables]

    def declared_by(self, tile: Tile) -> Projection | None:
        return projection.declared(tile.dataset, tile.data, self.variables[0])

    def at(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        """Degrees or metres, `[row, column]`, at those places in cells from the files' first corner."""

        def moved(values: Array) -> Array:
            return _linear(_linear(values, rows - self.first[0], -2), columns - self.first[1], -1)

        if not self.in_degrees:
            x, y = (moved(each) * size for each, size in zip((self.x, self.y), self.metres(), strict=True))
        elif self.mapping or self.follows_meridians:
            x, y = moved(np.unwrap(self.x, period=360)), moved(self.y)
        else:  # which holds across a pole too
            x, y = degrees_of(moved(unit_vectors(self.x, self.y)))
        x, y = np.broadcast_arrays(x, y)
        return self.mapping.degrees(x, y) if self.mapping else (x, y)

    def side_lengths(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Of the faces of u and of v, from their corners."""
        points = EARTH_RADIUS * unit_vectors(x, y) if self.on_the_globe else np.stack([x, y])
        return np.linalg.norm(np.diff(points, axis=1), axis=0), np.linalg.norm(np.diff(points, axis=2), axis=0)


def _pairs(maps: Iterable[xr.DataArray]) -> list[tuple[xr.DataArray, xr.DataArray]]:
    """Those in lengths come first. Where several lie on one grid, they pair off in their order."""
    maps, pairs = list(maps), []
    xs, ys = ([each for each in maps if axes.map_axis(each.name, each) == axis] for axis in "xy")
    for x in xs:
        if fitting := [k for k, y in enumerate(ys) if x.dims == y.dims and in_degrees(x) == in_degrees(y)]:
            pairs.append((x, ys.pop(fitting[0]) if len(fitting) > 1 else ys[fitting[0]]))
    return sorted(pairs, key=lambda pair: in_degrees(pair[0]))


def own_pairs(tile: Tile) -> list[tuple[xr.DataArray, xr.DataArray]]:
    """The maps of x and y on the tile's own points."""
    maps = (tile.dataset[name] for name, each in tile.dataset.variables.items() if set(each.dims) == set(tile.plane))
    return _pairs(each.transpose(*tile.plane) for each in maps)


def along_axes(for_x: Sequence[Tile], for_y: Sequence[Tile], first: Place, *, as_stored: bool) -> Iterator[Placement]:
    """By the x of one variable and the y of another, unless they lack those. `as_stored` spares a rounding."""
    x, y = for_x[0].x, for_y[0].y
    if x is None or y is None or axes.is_index(x) or axes.is_index(y):
        return
    if in_degrees(x) != in_degrees(y):
        name = x.name if in_degrees(x) else y.name
        raise InputError(f"{name} in {for_x[0].path} is in degrees, but the other axis is not; correct their units")
    columns, rows = (  # in the file's units, which may yet be ignored
        each.values.astype(float) if as_stored else joined_positions(tiles, axis) / metres_in(each)
        for tiles, axis, each in ((for_x, "x", x), (for_y, "y", y))
    )
    yield Placement(columns[None, :], rows[:, None], (x, y), first, for_x[0].options.ignore_units)


def by_maps(tile: Tile, own_first: Place, shape: tuple[int, int], first: Place, mesh: Mesh) -> Iterator[Placement]:
    """By the maps on the tile's own points, and by any others of that `shape`. Those without blanks come first."""
    maps = [(pair, own_first, *(mesh.array(each.name)[0] for each in pair)) for pair in own_pairs(tile)]
    for pair in _pairs(mesh.variables(lambda name, variable: axes.map_axis(name, variable) in ("x", "y"))):
        x, y = (mesh.array(each.name)[0] for each in pair)
        if x.shape == shape:
            maps.append((pair, first, x, y))
    for pair, start, x, y in sorted(maps, key=lambda each: bool(blank_maps.blanks(*each[2:]).any())):
        x, y = blank_maps.mended(x, y, degrees=in_degrees(pair[0]))
        yield Placement(x, y, pair, start, tile.options.ignore_units)


def unmeasured_error(where: object) -> MeshNeededError:
    return MeshNeededError(
        f"cannot find the size of the cells in {where}, whose x and y coordinates are absent or only indices; name "
        "the model's grid file in source.mesh, or set source.x and source.y to coordinates in metres"
    )


def nominal_degrees_error(where: object) -> MeshNeededError:
    return MeshNeededError(
        f"the grid in {where} is curved (curvilinear) or rotated, and its degrees do not give the size of its cells; "
        "name the model's mesh file in source.mesh"
    )


def _by_sizes(sizes: Sequence[Array], tile: Tile) -> Placement:
    dx, dy = np.nanmedian(sizes[0], axis=0), np.nanmedian(sizes[1], axis=1)[:, None]
    if max(np.nanmax(np.abs(size / along - 1)) for size, along in zip(sizes, (dx, dy), strict=True)) > EVEN:
        raise InputError(
            f"the grid in {tile.path} is curved, but the files give only the sizes of its cells, or positions that "
            "do not match them; name a file with its true longitudes and latitudes in source.mesh"
        )
    x, y = (xr.DataArray(0.0, name=name, attrs={"units": "m"}) for name in "xy")
    columns, rows = np.append(0, np.cumsum(dx)), np.append(0, np.cumsum(dy))
    return Placement(columns[None, :], rows[:, None], (x, y), (0, 0), tile.options.ignore_units)


def _agrees(placement: Placement, sizes: Sequence[Array]) -> bool:
    """An idealised model's degrees may be nominal. Its cells are then all of one size, or not the size they imply."""
    rows, columns = np.min([size.shape for size in sizes], axis=0)
    lengths = placement.side_lengths(*placement.at(np.arange(rows + 1), np.arange(columns + 1)))
    ratios = [size[:rows, :columns] / each[:rows, :columns] for size, each in zip(sizes, lengths[::-1], strict=True)]
    uneven = max(np.nanmax(size) / np.nanmin(size) for size in sizes) > 1 + 1e-6
    return bool(uneven and np.nanquantile(np.abs(np.subtract(ratios, 1)), 0.9) < 0.05)


def best_of(every: Sequence[Placement], tile: Tile, mesh: Mesh, whole: Window) -> Placement:
    """A projection comes first, then degrees that the mesh bears out, lengths, the cells' sizes, and bare numbers."""
    every = [each for each in every if np.isfinite(each.x).all() and np.isfinite(each.y).all()]
    if every and not tile.options.ignore_units and (mapping := every[0].declared_by(tile)):
        return replace(every[0], mapping=mapping)
    angles = sorted((each for each in every if each.in_degrees), key=lambda each: not each.is_located)
    lengths = [each for each in every if each.in_lengths]
    with np.errstate(divide="ignore"):
        sizes = [np.where(np.isfinite(size) & (size > 0), size, np.nan) for size in mesh.cell_sizes(whole) or ()]
    mapped = lengths and (projection.is_projected(lengths[0].variables[0]) or "grid_mapping" in tile.data.attrs)
    if angles and (mapped or (_agrees(angles[0], sizes) if sizes else not lengths)):
        return angles[0]
    if sizes and not lengths:
        return _by_sizes(sizes, tile)
    if not every:
        raise unmeasured_error(tile.path)
    return (lengths or every)[0]


def displacement(every: Sequence[Placement], tile: Tile) -> float:
    """How far, in metres, the files' own longitudes and latitudes lie at most from where their projection puts them."""
    own = next((each for each in every[1:] if each.is_map and each.is_located), None)
    with suppress(InputError):  # a part of the files that is not used may lie off the map
        if own and (mapping := every[0].declared_by(tile)):
            places = [first + np.arange(size) for first, size in zip(own.first, own.x.shape, strict=True)]
            stated, mapped = (unit_vectors(*each.at(*places)) for each in (own, replace(every[0], mapping=mapping)))
            return EARTH_RADIUS * float(np.nan_to_num(np.linalg.norm(stated - mapped, axis=0)).max())
    return 0.0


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
    """Why the cells make no even rectangle."""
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
    lengths = [each for each in every if each.in_lengths]
    angles = next((each for each in every if each.in_degrees), None)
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
