"""A wind on any grid and at any times, as a forcing of the source's square cells."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy import sparse, spatial

from saltflow.conventions import names, projection, units
from saltflow.errors import InputError
from saltflow.geometry import formula
from saltflow.geometry.grid import Array
from saltflow.sources.layout import mesh
from saltflow.sources.layout.lattice import first_tile
from saltflow.sources.reader import Reader
from saltflow.sources.regions import nearest
from saltflow.sources.regions.chart import Chart
from saltflow.sources.regions.placement import degrees_of, unit_vectors
from saltflow.sources.storage import tiles
from saltflow.sources.storage.tiles import Tile
from saltflow.sources.winds import stress as wind
from saltflow.sources.winds.files import WindVariable

AIR_DENSITY, DRAG = 1.22, 1.3e-3  # the stress of a wind U at 10 m is their product times |U| U
_MOST_MISSING = 0.05  # of the points over water
_UNIT = {"x": 1, "y": 1j}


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
    maps = ([each.transpose(*tile.data.dims[-2:]) for each in pair] for pair in mesh.own_pairs(tile))
    return next(([each.values.astype(float) for each in pair] for pair in maps if mesh.in_degrees(pair[0])), None)


class _Laying:
    """How one grid's values lie over the `wanted` points, which are the corners of cells half as wide as the model's.

    Both are placed on one plane, as x + iy. `_turn` gives the variable's direction there, and `_back` the model's x.
    """

    def __init__(self, flow: Reader, variable: WindVariable, tile: Tile, shape: tuple[int, ...]) -> None:
        self._flow, self._variable, basin, sizes = flow, variable, flow.model_basin, flow.geometry
        y, x = np.linspace(0, sizes.height, 2 * basin.rows + 1), np.linspace(0, sizes.width, 2 * basin.cells + 1)
        self._wanted: Array = np.add.outer(1j * y, x)
        self._back: Array | float = 1.0
        with flow.open_files:
            extent = first_tile(flow.sampled_tiles()).extent
        cell = np.ptp(extent[:, :2], axis=1) / np.maximum(extent[:, 2] - 1, 1)
        is_the_flows = variable.is_sources or (0.6 * cell > np.abs(tile.extent - extent)[:, :2].T).all()
        is_the_flows &= np.abs(np.subtract(shape, flow.cells_in_file)).max() <= 1
        self._numbers = np.arange(np.prod(shape)).reshape(shape)
        if is_the_flows or not self._by_coordinates(tile):
            self._on_the_flows_grid(tile)
        self._matrix = lru_cache(maxsize=1)(self._matrix_for)

    def _on_the_flows_grid(self, tile: Tile) -> None:
        flow, sizes, angle = self._flow, self._flow.geometry, self._flow.lattice.angle
        numbers, wet, first, by_compass = wind.in_the_window(flow, self._variable.axis, tile.data, self._numbers + 0.0)
        wet = wet & np.isfinite(numbers)
        places, turn = np.array(np.nonzero(wet)) + first[:, None], np.ones(1)
        is_one_angle = angle is not None and np.size(angle) == 1
        if isinstance(chart := flow.chart, Chart):
            along = chart.east if by_compass else np.gradient(chart.points, axis=1)
            points, turn = (nearest.interpolated(each, places, periodic=False) for each in (chart.points, along))
            points = points - complex(sizes.west, sizes.south)
            is_turned = not by_compass and is_one_angle
        else:
            rows, columns = flow.wet_cells.shape
            points = places[1] * sizes.width / columns + 1j * places[0] * sizes.height / rows
            is_turned = by_compass or is_one_angle
        if angle is not None and is_turned:
            turn = turn * np.nanmean(np.exp(-1j * angle))
        self._keep(numbers[wet].astype(int), points, turn, self._flow.model_basin.periodic)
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
            points = np.add.outer(1j * tile.positions("y"), tile.positions("x")) - complex(sizes.west, sizes.south)
            turn = np.ones(points.shape)
        water = self._wanted[1::2, 1::2][basin.wet_cells]
        distances, closest = spatial.KDTree(_xy(points)).query(_xy(water))
        reach = np.hypot(*(np.median(np.abs(np.gradient(points, axis=axis)).flat[closest]) for axis in (0, 1)))
        if (lacking := distances > reach).any():
            raise InputError(
                f"{self._variable.key}: {tile.data.name} in {tile.path} does not cover {lacking.mean():.1%} of the "
                "sea; give a wind over a larger area, or cut the sea with source.region"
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
        formulas = {axis: spec for axis, spec in stress.items() if isinstance(spec, str)}
        self._steady = sum(_UNIT[k] * formula.evaluate(v, 2 * basin.cells, basin.height) for k, v in formulas.items())
        self._layings: dict[tuple[str, bytes], _Laying] = {}
        self._frames = {each: lru_cache(maxsize=2)(partial(self._frame, each)) for each in variables}
        self._is_speed = any(each.is_speed for each in variables)
        if self._is_speed and [each.is_speed for each in variables] != [True, True]:
            raise InputError("physics.wind_stress: a wind in m s-1 needs both x and y to be such variables")

    @property
    def note(self) -> str:
        variables, flow = list(self._frames), self._flow
        note = f"The wind changes as {' and '.join(each.name for each in variables)}"
        if self._is_speed:
            note += f", taken at 10 m, with a stress of {AIR_DENSITY:g} kg m-3 x {DRAG:g} |U| U"
        if sums := [each for each in variables if each.is_sum]:
            note += f", taken as sums over {sums[0].periods[0] / 3600:g} h"
        return f"{note}. It acts on {flow.wind_depth:.5g} m of water of {flow.options.density:g} kg m-3."

    def check_cover(self) -> None:
        """Raises InputError unless each variable's first frame lies over all the sea."""
        for variable in self._frames:
            with variable.open_files:
                self._read(variable, 0)

    def _read(self, variable: WindVariable, frame: int) -> tuple[_Laying, Array]:
        pieces = variable.pieces(frame)
        some = [tile for tile, _ in pieces]
        values = tiles.join(some, [tile.values(position) * variable.factor(tile, frame) for tile, position in pieces])
        if (grid := (variable.axis, some[0].extent.tobytes())) not in self._layings:
            self._layings[grid] = _Laying(self._flow, variable, some[0], values.shape[1:])
        where = f"{variable.name} in {some[0].path} {self._told(variable.seconds[frame])}"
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
        """For the mean stress over each row of times: what is `kept` of the curl, and the push; see `wind.forcing`."""
        curls, pushes = [], []
        with ExitStack() as stack:
            for variable in self._frames:
                stack.enter_context(variable.open_files)
            for some in seconds:
                both = np.asarray(sum(map(self._stress, some)) / len(some))
                both[[0, -1]] = 1.5 * both[[1, -2]] - 0.5 * both[[3, -4]]  # as the curl takes it on the walls
                curl, push = wind.on_the_water(self._flow, *wind.curl_and_push(both, self._flow.model_basin.periodic))
                curls.append(kept(curl))
                pushes.append(push)
        return np.array(curls), np.array(pushes)
