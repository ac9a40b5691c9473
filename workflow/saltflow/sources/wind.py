"""A wind stress as a forcing of the source's square cells: steady on its own grid, or changing on any."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from functools import lru_cache, partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse, spatial

from saltflow.conventions import names, projection, units
from saltflow.errors import InputError
from saltflow.geometry import formula, grid
from saltflow.geometry.grid import Array
from saltflow.sources.layout.geometry import degrees_of, in_degrees, midway, own_pairs, unit_vectors
from saltflow.sources.layout.mesh import Mesh
from saltflow.sources.layout.staggering import face_mean
from saltflow.sources.layout.walls import more_points
from saltflow.sources.reader import Reader
from saltflow.sources.regions import nearest
from saltflow.sources.regions.chart import Chart
from saltflow.sources.regions.rectangle import Rectangle
from saltflow.sources.storage.tiles import Tile, joined
from saltflow.sources.wind_files import WindVariable
from saltflow.system.paths import matching_files

_ROLES, _UNIT = {"x": "u", "y": "v"}, {"x": 1, "y": 1j}
# CF's standard names; then the names in Veros, NEMO, MITgcm, MOM6 and ROMS.
_NAMES = (
    "surface_downward_({x}|{east}ward)_stress"
    "|surface_tau{x}|{u}tau|so{zo}tau{x}|tau{u}o?|ocetau{x}|f{u}|tau_?{x}|s{u}str"
)
AIR_DENSITY, DRAG = 1.22, 1.3e-3  # the stress of a wind U at 10 m is their product times |U| U
_MOST_MISSING = 0.05  # of the points over water


def _in_the_window(flow: Reader, axis: str, name: object, values: Array) -> tuple[Array, str]:
    """Of a map on the flow's points, or on its cells' centres or corners: those in the window, and their kind."""
    role, kind, (rows, columns) = _ROLES[axis], flow.staggering.kind, flow.cells_in_file
    lined_up = flow.staggering.lined_up(role, values)
    if lined_up.shape != tuple(np.add((rows, columns), more_points(kind, role))):
        lined_up, kind = values, flow.lattice.kind_of(values)
        if not kind:
            raise InputError(
                f"physics.wind_stress.{axis}: {name} has {values.shape[-1]} by {values.shape[-2]} points, and is not "
                "on the flow's grid. On another grid it must change in time, and have coordinates like the source's: "
                "degrees or metres"
            )
    return flow.wet_cells.crop(lined_up, kind, role), kind


def _water_and_start(flow: Reader, axis: str, kind: str) -> tuple[Array, Array]:
    """Which of such points are in the water, and the first one's place in the window, in cells."""
    role, own = _ROLES[axis], flow.outline.basin
    wet = nearest.in_the_water(own, kind, role) if kind in ("faces", "centres") else own.coast < 0
    return wet, 0.5 * ~np.array(more_points(kind, role))


def _direction(flow: Reader, chart: Chart, *, by_compass: bool) -> Array:
    """A step along a wind's x at each of the files' corners, as x + iy on the chart."""
    if by_compass:
        return chart.east
    angle = flow.lattice.angle
    turn = np.exp(-1j * angle.item()) if angle is not None and angle.size == 1 else 1
    return np.asarray(np.gradient(chart.points, axis=1) * turn)


def _read(flow: Reader, axis: str, spec: Mapping[str, Any]) -> tuple[Array, str, bool]:
    """What `_in_the_window` gives, in Pa; and whether the variable says that it follows the compass."""
    key, name, files = f"physics.wind_stress.{axis}", spec["variable"], spec["file"]
    with flow.open_files:
        mesh = Mesh(flow.open_files, matching_files(np.atleast_1d(files).tolist())) if files else flow.mesh
        if (variable := next(mesh.variables(lambda found, each: found == name and each.ndim > 1), None)) is None:
            raise InputError(f"{key}: there is no map {name} in {files or 'source.files or source.mesh'}")
        values = mesh.array(name)[0] * units.factor(variable, "stress", ignore=flow.options.ignore_units)
    return *_in_the_window(flow, axis, name, values), names.points_east_or_north(variable)


def _missing_error(axis: str, spec: Mapping[str, Any]) -> InputError:
    return InputError(f"physics.wind_stress.{axis}: {spec['variable']} has missing values inside the basin; fill them")


def _on_faces(flow: Reader, axis: str, spec: Mapping[str, Any]) -> Array:
    """A variable at a rectangle's points of u or v, in Pa."""
    stress, kind, by_compass = _read(flow, axis, spec)
    if flow.lattice.angle is not None and (flow.lattice.angle.size == 1 or by_compass):
        raise InputError(
            f"physics.wind_stress.{axis}: the flow's components are turned to lie along its grid, but "
            f"{spec['variable']} cannot be; give a formula"
        )
    if kind == "centres":
        stress = face_mean(stress, _ROLES[axis])
    elif kind != "faces":
        stress = midway(stress, "xy".index(axis))
    if np.isnan(stress[1:-1, 1:-1]).any():
        raise _missing_error(axis, spec)
    return stress


def _curl(flow: Reader, chart: Rectangle, axis: str, spec: str | Mapping[str, Any]) -> Array:
    """That component's part of the curl at the corners of the square cells, per cell width."""
    if isinstance(spec, str):
        halves = formula.evaluate(spec, 2 * chart.basin.cells, chart.basin.rows / chart.basin.cells)
        stress, aspect = halves[1::2, ::2] if axis == "x" else halves[::2, 1::2], 1.0
    else:
        stress, aspect = _on_faces(flow, axis, spec), chart.aspect
    inside = -np.diff(stress, axis=0)[:, 1:-1] / aspect if axis == "x" else np.diff(stress, axis=1)[1:-1]
    curl = np.pad(np.nan_to_num(inside), 1, "reflect", reflect_type="odd")
    return curl if isinstance(spec, str) else chart.on_square_rows(curl)


def _on_the_chart(flow: Reader, chart: Chart, axis: str, spec: str | Mapping[str, Any]) -> Array:
    """That component as x + iy along the chart, at the vertices of cells half as wide as the model's.

    A model has no stress on land, but an island's circulation needs its curl there, so it is carried smoothly across.
    """
    basin, shape = flow.model_basin, flow.geometry
    if isinstance(spec, str):
        return np.asarray(_UNIT[axis] * formula.evaluate(spec, 2 * basin.cells, basin.height), complex)
    values, kind, by_compass = _read(flow, axis, spec)
    wet, first = _water_and_start(flow, axis, kind)
    if np.isnan(values[wet]).mean() > _MOST_MISSING:
        raise _missing_error(axis, spec)
    values = nearest.continued(np.where(wet, values, np.nan))
    values = nearest.filled(values, np.isnan(values)) if np.isnan(values).any() else values
    values = values[:, :-1] if basin.periodic and not first[1] else values
    places = chart.places(shape.corner + shape.vertices(2 * basin.rows, 2 * basin.cells))
    along = _direction(flow, chart, by_compass=by_compass and kind != "faces")
    along = nearest.interpolated(along / np.abs(along), places, periodic=False)
    return _UNIT[axis] * along * nearest.interpolated(values, places - first[:, None, None], periodic=basin.periodic)


def _curl_and_push(both: Array, periodic: bool) -> tuple[Array, float]:
    """Of x + iy components on cells half as wide: the curl per cell width, and the walls' mean eastward stress."""
    along_x = np.pad(both.real[1::2, ::2], [(1, 1), (0, 0)], "reflect", reflect_type="odd")
    sides, along_y = [(0, 0), (1, 1)], both.imag[::2, 1::2]
    along_y = np.pad(along_y, sides, "wrap") if periodic else np.pad(along_y, sides, "reflect", reflect_type="odd")
    curl = np.diff(along_y, axis=1) - np.diff(along_x, axis=0)
    if periodic:
        curl[:, -1] = curl[:, 0]
    return curl, float(both.real[[0, -1], 1::2].mean())


def _on_the_water(flow: Reader, curl: Array, push: float) -> tuple[Array, float]:
    """What `_curl_and_push` gives, over the mass of the water: in s-2, and in m s-2."""
    assert flow.wind_depth
    mass = flow.options.density * flow.wind_depth
    return curl * grid.cells_of(curl) / flow.geometry.width / mass, push / mass if flow.model_basin.is_channel else 0.0


def forcing(flow: Reader, stress: Mapping[str, Any]) -> tuple[Array, float, str]:
    """curl(stress) / (density x depth) in s-2; the acceleration along a channel in m s-2; and a sentence on them."""
    if isinstance(chart := flow.chart, Rectangle):
        curl, push = _curl(flow, chart, "x", stress["x"]) + _curl(flow, chart, "y", stress["y"]), 0.0
    else:
        both = _on_the_chart(flow, chart, "x", stress["x"]) + _on_the_chart(flow, chart, "y", stress["y"])
        curl, push = _curl_and_push(both, flow.model_basin.periodic)
    return *_on_the_water(flow, curl, push), f"The wind stress is steady, and {_acting(flow)}."


def _acting(flow: Reader) -> str:
    return f"acts on {flow.wind_depth:.5g} m of water of {flow.options.density:g} kg m-3"


def _names_stress(axis: str, name: str, variable: xr.Variable) -> bool:
    is_stress = variable.ndim > 1 and units.in_si(str(variable.attrs.get("units", "Pa")), "stress")
    return bool(is_stress) and names.goes_by(names.of_component(_NAMES, _ROLES[axis]), name, variable)


def found_in(flow: Reader) -> dict[str, dict[str, str]] | None:
    """The config's `physics.wind_stress` for a stress that the source's own files hold. None if they hold none."""
    with flow.open_files:
        found = {axis: next(flow.mesh.variables(partial(_names_stress, axis)), None) for axis in _ROLES}
    return {axis: {"variable": str(each.name)} for axis, each in found.items() if each is not None} or None


def _xy(points: Array) -> Array:
    return np.stack([points.real.ravel(), points.imag.ravel()], axis=-1)


def _interpolation(points: Array, wanted: Array) -> Any:
    """`[wanted, point]`, along planes between the points, and so across land. Beyond them all, the nearest serves."""
    triangles, places = spatial.Delaunay(_xy(points)), _xy(wanted)
    found = triangles.find_simplex(places)
    transform, corners = triangles.transform[found], triangles.simplices[found]
    shares = np.einsum("pij,pj->pi", transform[:, :2], places - transform[:, 2])
    shares = np.column_stack([shares, 1 - shares.sum(axis=1)])
    shares[found < 0], corners[found < 0] = 1 / 3, spatial.KDTree(_xy(points)).query(places[found < 0])[1][:, None]
    return sparse.csr_array((shares.ravel(), corners.ravel(), 3 * np.arange(len(found) + 1)), (len(found), len(points)))


def _degrees(tile: Tile) -> Sequence[Array] | None:
    """The longitude and the latitude of each point, if the file tells."""
    if tile.x is not None and tile.y is not None:
        x, y = np.meshgrid(tile.positions("x"), tile.positions("y"))
        if mapped := projection.declared(tile.dataset, tile.data, tile.x):
            return mapped.degrees(x, y)
        if units.in_degrees(tile.x) and not projection.is_rotated(tile.x):
            return x, y
    return next(([each.values.astype(float) for each in pair] for pair in own_pairs(tile) if in_degrees(pair[0])), None)


class _Laying:
    """How one grid's values lie over the `wanted` points, which are the corners of cells half as wide as the model's.

    Both are placed on one plane, as x + iy. `_turn` gives the variable's direction there, and `_back` the model's x.
    """

    def __init__(self, flow: Reader, variable: WindVariable, tile: Tile, shape: tuple[int, ...]) -> None:
        self._flow, self._variable = flow, variable
        self._wanted = flow.geometry.vertices(2 * flow.model_basin.rows, 2 * flow.model_basin.cells)
        self._back: Array | float = 1.0
        with flow.open_files:
            extent = flow.first_tiles[0].extent
        cell = np.ptp(extent[:, :2], axis=1) / np.maximum(extent[:, 2] - 1, 1)
        is_the_flows = variable.is_sources or (0.6 * cell > np.abs(tile.extent - extent)[:, :2].T).all()
        is_the_flows &= np.abs(np.subtract(shape, flow.cells_in_file)).max() <= 1
        self._numbers = np.arange(np.prod(shape)).reshape(shape)
        if is_the_flows or not self._by_coordinates(tile):
            self._on_the_flows_grid(tile)
        self._matrix = lru_cache(maxsize=1)(self._matrix_for)

    def _on_the_flows_grid(self, tile: Tile) -> None:
        flow, sizes, angle, axis = self._flow, self._flow.geometry, self._flow.lattice.angle, self._variable.axis
        numbers, kind = _in_the_window(flow, axis, tile.data.name, self._numbers + 0.0)
        wet, first = _water_and_start(flow, axis, kind)
        wet, by_compass = wet & np.isfinite(numbers), names.points_east_or_north(tile.data) and kind != "faces"
        places, turn = np.array(np.nonzero(wet)) + first[:, None], np.ones(1)
        if isinstance(chart := flow.chart, Chart):
            turn = nearest.interpolated(_direction(flow, chart, by_compass=by_compass), places, periodic=False)
            points = nearest.interpolated(chart.points, places, periodic=False) - sizes.corner
        else:
            rows, columns = flow.wet_cells.shape
            points = places[1] * sizes.width / columns + 1j * places[0] * sizes.height / rows
            if angle is not None and (by_compass or angle.size == 1):
                turn = turn * np.nanmean(np.exp(-1j * angle))
        self._keep(numbers[wet].astype(int), points, turn, flow.model_basin.periodic)
        self._over_water = np.arange(len(self._points))

    def _keep(self, numbers: Array, points: Array, turn: Array, periodic: bool) -> None:
        """Round a channel, the points come again beyond each end."""
        width = self._flow.geometry.width
        numbers, points, turn = np.broadcast_arrays(numbers, points, turn / np.abs(turn))
        if periodic:
            further = np.add.outer([0, -width, width], points)
            new = (further.real < points.real.min() - 1e-6 * width) | (further.real > points.real.max() + 1e-6 * width)
            new &= np.abs(further.real / width - 0.5) < 0.8
            new[0] = True
            numbers, points, turn = (each[new] for each in np.broadcast_arrays(numbers, further, turn))
        self._numbers, self._points, self._turn = numbers, points, turn

    def _by_coordinates(self, tile: Tile) -> bool:
        """False if the file's coordinates do not say where its points lie in the source."""
        sizes, basin, degrees = self._flow.geometry, self._flow.model_basin, _degrees(tile)
        on_the_globe = degrees is not None and sizes.on_the_globe
        if degrees is not None and on_the_globe:
            corners = sizes.maps or np.meshgrid(np.asarray(sizes.longitudes), np.asarray(sizes.latitudes))
            east, north = degrees_of(unit_vectors(*corners).mean(axis=(1, 2)))
            chart = f"+proj=stere +lon_0={east} +lat_0={north} +R={projection.EARTH_RADIUS}"

            def drawn(lon: Array, lat: Array) -> Array:
                x, y = np.clip(np.nan_to_num(projection.to_map(chart, lon, lat), nan=1e12), -1e12, 1e12)
                return np.asarray(x + 1j * y)

            shares = np.array([self._wanted.imag / sizes.height, self._wanted.real / sizes.width])
            places = shares * (np.reshape(corners[0].shape, (2, 1, 1)) - 1)
            self._wanted, points = nearest.interpolated(drawn(*corners), places, periodic=False), drawn(*degrees)
            self._back = np.exp(-1j * np.angle(np.gradient(self._wanted, axis=1)))
            by_compass = names.points_east_or_north(tile.data) or np.ptp(degrees[1], axis=1).max() < 1e-6
            turn = drawn(degrees[0] + 1e-4, degrees[1]) - points if by_compass else np.gradient(points, axis=1)
        elif tile.x is None or tile.y is None or units.in_degrees(tile.x) or sizes.on_the_globe or sizes.rotated:
            return False
        else:
            points = np.add.outer(1j * tile.positions("y"), tile.positions("x")) - sizes.corner
            turn = np.ones(points.shape)
        water = self._wanted[1::2, 1::2][basin.wet_cells]
        distances, closest = spatial.KDTree(_xy(points)).query(_xy(water))
        reach = np.hypot(*(np.median(np.abs(np.gradient(points, axis=axis)).flat[closest]) for axis in (0, 1)))
        if (lacking := distances > reach).any():
            raise InputError(
                f"{self._variable.key}: {tile} does not cover {lacking.mean():.1%} of the sea; give a wind over a "
                "larger area, or cut the sea with source.region"
            )
        near = np.abs(points - self._wanted.mean()) < np.abs(self._wanted - self._wanted.mean()).max() + 2 * reach
        near &= turn != 0  # as at a pole
        self._keep(self._numbers[near], points[near], turn[near], basin.periodic and not on_the_globe)
        self._over_water = spatial.KDTree(_xy(self._points)).query(_xy(water))[1]
        return True

    def _matrix_for(self, known: bytes) -> Any:
        return _interpolation(self._points[np.frombuffer(known, bool)], self._wanted)

    def picked(self, values: Array, where: str) -> Array:
        """Those of a frame that are of use, as vectors on the plane."""
        values = values.flat[self._numbers] * self._turn * _UNIT[self._variable.axis]
        if (share := np.isnan(values[self._over_water]).mean()) > _MOST_MISSING:
            raise InputError(f"{self._variable.key}: {where} has missing values over {share:.0%} of the sea; fill them")
        return values

    def laid(self, values: Array) -> Array:
        """From those that were `picked`: the variable's part of the wind, as x + iy along the model's axes."""
        known = np.isfinite(values)
        return np.asarray((self._matrix(known.tobytes()) @ values[known]).reshape(self._wanted.shape) * self._back)


class ChangingWind:
    """`stress` is the config's. The `variables` that it names have listed their frames, and `told` words a time."""

    def __init__(
        self, flow: Reader, stress: Mapping[str, Any], variables: Sequence[WindVariable], told: Callable[[float], str]
    ) -> None:
        self._flow, self._told, basin = flow, told, flow.model_basin
        formulas = {_UNIT[axis]: spec for axis, spec in stress.items() if isinstance(spec, str)}
        self._steady = sum(k * formula.evaluate(spec, 2 * basin.cells, basin.height) for k, spec in formulas.items())
        self._layings: dict[tuple[str, bytes], _Laying] = {}
        self._frames = {each: lru_cache(maxsize=2)(partial(self._frame, each)) for each in variables}
        self._is_speed = any(each.is_speed for each in variables)
        if self._is_speed and [each.is_speed for each in variables] != [True, True]:
            raise InputError("physics.wind_stress: a wind in m s-1 needs both x and y to be such variables")

    @property
    def note(self) -> str:
        variables = list(self._frames)
        note = f"The wind changes as {' and '.join(each.name for each in variables)}"
        if self._is_speed:
            note += f", taken at 10 m, with a stress of {AIR_DENSITY:g} kg m-3 x {DRAG:g} |U| U"
        if sums := [each for each in variables if each.is_sum]:
            note += f", taken as sums over {sums[0].periods[0] / 3600:g} h"
        return f"{note}. It {_acting(self._flow)}."

    def check_cover(self) -> None:
        """Raises InputError unless each variable's first frame lies over all the sea."""
        for variable in self._frames:
            with variable.open_files:
                self._read(variable, 0)

    def _read(self, variable: WindVariable, frame: int) -> tuple[_Laying, Array]:
        some = variable.tiles(frame)
        values = joined(some, lambda tile: tile.values() * variable.factor(tile, frame))
        if (grid := (variable.axis, some[0].extent.tobytes())) not in self._layings:
            self._layings[grid] = _Laying(self._flow, variable, some[0], values.shape[1:])
        where = f"{some[0]} {self._told(variable.seconds[frame])}"
        return self._layings[grid], self._layings[grid].picked(values[0], where)

    def _frame(self, variable: WindVariable, frame: int) -> Array:
        laying, values = self._read(variable, frame)
        return laying.laid(values)

    def _stress(self, seconds: float) -> Array:
        """Along straight lines between the frames."""
        total = np.zeros((), complex)
        for variable, read in self._frames.items():
            place = round(float(np.interp(seconds, variable.seconds, np.arange(len(variable.seconds)))), 6)
            before, after = read(int(place)), read(int(np.ceil(place)))
            total = total + before + place % 1 * (after - before)
        return np.asarray(self._steady + (AIR_DENSITY * DRAG * np.abs(total) * total if self._is_speed else total))

    def forcings(
        self, seconds: Sequence[Sequence[float]] | Array, kept: Callable[[Array], Array] = np.asarray
    ) -> tuple[Array, Array]:
        """For the mean stress over each row of times: what is `kept` of the curl, and the push; see `forcing`."""
        curls, pushes = [], []
        with ExitStack() as stack:
            for variable in self._frames:
                stack.enter_context(variable.open_files)
            for some in seconds:
                both = np.asarray(sum(map(self._stress, some)) / len(some))
                both[[0, -1]] = 1.5 * both[[1, -2]] - 0.5 * both[[3, -4]]  # as the curl takes it on the walls
                curl, push = _on_the_water(self._flow, *_curl_and_push(both, self._flow.model_basin.periodic))
                curls.append(kept(curl))
                pushes.append(push)
        return np.array(curls), np.array(pushes)
