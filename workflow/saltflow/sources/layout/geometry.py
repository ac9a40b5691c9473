"""The size of the basin in metres, from lengths, or from degrees if it is nearly flat."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from saltflow.errors import InputError
from saltflow.model.grid import Array
from saltflow.sources.conventions import units
from saltflow.sources.conventions.projection import EARTH_RADIUS
from saltflow.sources.layout.mesh import MeshNeededError
from saltflow.sources.layout.positions import Positions
from saltflow.sources.layout.walls import WetCells
from saltflow.sources.options import Options

EVEN = 1e-2
_SQUARE = 1e-3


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


def _between(lengths: Array | float, axis: int, *, padded: bool) -> Array | float:
    if np.ptp(lengths) < 1e-9:
        return 1.0
    if (lengths := np.asarray(lengths)).shape[axis] == 1:
        return lengths
    lengths = np.pad(lengths, [(int(padded and each == axis),) * 2 for each in (0, 1)], mode="edge")
    return np.asarray(np.delete(lengths, 0, axis) + np.delete(lengths, -1, axis)) / 2


def points_inside(found: Positions, basin: WetCells) -> tuple[Array, Array, list[Array]]:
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
    return EVEN * abs(step) + 2 * np.finfo(np.float32).eps * np.abs(values).max() * single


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


def _to_the_walls(span: float, steps: int, cells: int) -> float:
    return span + span / steps * (cells - steps)  # in this order, round sizes stay round


def from_lengths(found: Positions, basin: WetCells, options: Options, where: str) -> Geometry:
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


def from_degrees(found: Positions, basin: WetCells, where: str) -> Geometry | None:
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


def flattened(sphere: Geometry, options: Options, where: str) -> Geometry:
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
