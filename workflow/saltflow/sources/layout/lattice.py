"""Where a flow's points lie on the cells of its files, and which way its components point."""

import json
from collections.abc import Mapping, Sequence

import numpy as np

from saltflow.conventions import axes, names, projection
from saltflow.errors import InputError
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array
from saltflow.sources.layout import levels, staggering, walls
from saltflow.sources.layout.mesh import Mesh, Positions, stated_positions
from saltflow.sources.layout.staggering import Staggering
from saltflow.sources.layout.walls import Window
from saltflow.sources.options import SourceOptions
from saltflow.sources.storage.tiles import Tile, longitude_difference, metres_in

_UNTURNED = 1e-3  # radians
Tiles = Mapping[str, Sequence[Tile]]  # by role


def stated_angle(mesh: Mesh) -> Array | None:
    """From east to the grid's x, in radians: a map, or one value."""
    for variable in mesh.variables(axes.is_angle):
        if variable.size == 1 or variable.ndim > 1:
            values = variable.values.reshape(1, 1) if variable.size == 1 else mesh.array(variable.name)[0]
            return axes.in_radians(variable, values)
    return None


def _heading(east: Array, north: Array) -> Array:
    """At each point, from the steps to its neighbours along x, of which one may be missing."""
    steps = np.pad(np.nan_to_num(east + 1j * north), ((0, 0), (1, 1)))
    return np.angle(steps[:, 1:] + steps[:, :-1])


def _heading_of_the_rows(candidates: Sequence[Positions], tile: Tile, stated: Array | None) -> Array | None:
    """From east to the direction in which the columns are counted, once they are loaded."""
    plane = None
    for found in candidates:
        x, y = np.broadcast_arrays(found.x, found.y)
        if mapping := projection.declared(tile.dataset, tile.data, found.variables[0]):
            x_unit, y_unit = map(metres_in, found.variables)
            x, y = mapping.degrees(x * x_unit, y * y_unit)
        if mapping or (all(found.in_degrees) and not projection.is_rotated(found.variables[0])):
            east = longitude_difference(x[:, 1:], x[:, :-1]) * np.cos(np.radians(y[:, 1:] + y[:, :-1]) / 2)
            return _heading(east, np.diff(y))
        plane = _heading(np.diff(x), np.diff(y)) if plane is None else plane
    if plane is None or stated is None:
        return stated if plane is None else plane
    # Lengths that only count along the grid say nothing of where it points.
    telling = tile.backwards or np.abs(np.median(plane)) > _UNTURNED
    opposed = (np.exp(1j * plane).mean() * np.nanmean(np.exp(-1j * stated))).real < 0
    return stated + np.pi if telling and opposed else stated


def angle_to_turn(
    kind: str, candidates: Sequence[Positions], tile: Tile, mesh: Mesh, shape: tuple[int, ...]
) -> Array | None:
    """From the direction of the file's u to that of the rows; None if they agree. `shape` is that of u."""
    stated, by_compass = stated_angle(mesh), kind != "faces" and names.points_east_or_north(tile.data)
    if (stated is None and not by_compass) or (heading := _heading_of_the_rows(candidates, tile, stated)) is None:
        return None
    if not by_compass:
        assert stated is not None
        found, expected = (np.nanmean(np.exp(1j * each)) for each in (heading, stated))
        opposed = (found * expected.conj()).real < -0.9 * np.abs(expected) ** 2
        return np.array([[np.pi]]) if opposed else None
    if np.nanmax(np.abs(np.exp(1j * heading) - 1)) < _UNTURNED:
        return None
    if heading.shape not in (shape, (1, 1)):
        raise InputError(
            f"{tile.data.name} in {tile.path} points east on a turned grid, but the grid's angle is not given at its "
            "points; set source.u and source.v to components along the grid"
        )
    return heading


def turned(fields: Sequence[Array], angle: Array | None) -> list[Array]:
    """The components in axes that are turned anticlockwise by `angle`. Half a circle also serves on a C-grid."""
    if angle is None:
        return list(fields)
    if angle.size == 1 and abs(angle.item()) == np.pi:
        return [-each for each in fields]
    (u, v), cos, sin = fields, np.cos(angle), np.sin(angle)
    return [cos * u + sin * v, cos * v - sin * u]


def first_tile(tiles: Tiles) -> Tile:
    return next(iter(tiles.values()))[0]


def stated_basin(tile: Tile) -> Basin | None:
    """Saltflow's own files describe theirs."""
    described = tile.dataset.attrs.get("saltflow_basin")
    basin = Basin.from_description(json.loads(described)) if described else None
    return basin if basin and basin.shape[-2:] == tile.shape else None


class Lattice:
    """`samples` holds psi, or a `height`, or u and v, each `[sample, y, x]` as in the files.

    Unless it is `coastal`, the water is taken to be a closed rectangle, whose walls show where the points lie.
    """

    def __init__(
        self, tiles: Tiles, samples: Sequence[Array], mesh: Mesh, options: SourceOptions, *, height: bool, coastal: bool
    ) -> None:
        tile = first_tile(tiles)
        self._options, self._where, self._roles = options, str(tile.path), list(tiles)
        self.height, self._coastal = height, coastal
        self.angle: Array | None = None  # by which the files' components are turned to lie along the grid
        self.samples = samples = self._find_points(tiles, samples, mesh)
        self._packing_step = abs(tile.data.encoding.get("scale_factor", 0))
        corners = self.staggering.kind != "centres"
        self.cells_in_file = rows, columns = samples[-1].shape[1] - corners, samples[0].shape[2] - corners
        self.whole = Window(slice(0, rows), slice(0, columns), lacks_west=bool(self.staggering.padding[1][0]))
        self.sea = mesh.sea(self.cells_in_file, must_fit=self.staggering.kind == "faces")
        self._sea_at_the_level = np.broadcast_to(True, self.cells_in_file)
        if (sea := self.sea) is not None:
            level = levels.chosen(tile, options.level)
            by_level = level is not None and len(sea) == levels.count(tile)
            self._sea_at_the_level = sea[level] if by_level else np.asarray(sea.any(axis=0))

    def faint(self, window: Window) -> float:
        """The share of the flow there that is lost in the steps of packed values."""
        largest = max(np.abs(np.diff(np.nan_to_num(each))).max() for each in self.samples_in(window))
        return float(8 * self._packing_step / (largest or 1))

    def samples_in(self, window: Window) -> list[Array]:
        pairs = zip(self._roles, self.samples, strict=True)
        return [window.crop(each, self.staggering.kind, role) for role, each in pairs]

    def sea_in(self, window: Window) -> Array:
        """The cells that no mask calls land."""
        return window.crop(self._sea_at_the_level, "centres", "")

    def water_in(self, box: Window) -> Window:
        """The part of the `box` that lies within the walls."""
        kind, faint = self.staggering.kind, self.faint(self.whole)
        water = walls.find_water(kind, self.samples_in(box), self.sea_in(box), faint, self._where)
        return box.within(water.rows, water.columns)

    def positions(self, tiles: Tiles, mesh: Mesh) -> list[Positions]:
        kind, ((south, _), (west, _)) = self.staggering.kind, self.staggering.padding
        first = (0.5, 0.5) if kind in ("faces", "centres") else (south, west)
        lead, own_first = next(iter(tiles.values())), (0.5, west) if kind == "faces" else first
        return list(stated_positions(lead, tiles.get("v", lead), first, own_first, mesh))

    def _find_points(self, tiles: Tiles, samples: Sequence[Array], mesh: Mesh) -> list[Array]:
        """Sets `staggering` and `angle`, and returns the samples along the grid and lined up with its cells."""
        lead = next(iter(tiles.values()))
        if "u" in tiles:
            self.staggering = staggering.of_velocity(tiles["u"], tiles["v"], *samples)
            found, shape = self.positions(tiles, mesh), samples[0].shape[1:]
            self.angle = angle_to_turn(self.staggering.kind, found, lead[0], mesh, shape)
            samples = turned(samples, self.angle)
        else:
            self.staggering = staggering.of_streamfunction(lead, samples[0])
        if self.staggering.kind != "faces":
            self.staggering = self._placed(samples, lead[0])
        elif not any(walls.largest(each) for each in samples):
            raise InputError(
                f"nothing moves in {self._where} at this source.level, so walls cannot be told; choose another"
            )
        return [self.staggering.lined_up(role, each) for role, each in zip(tiles, samples, strict=True)]

    def _placed(self, samples: Sequence[Array], tile: Tile) -> Staggering:
        """A ragged coast hides where the walls are, and gridded products have their values at the centres."""
        if self._coastal:
            if stated_basin(tile):
                return Staggering(self.staggering.kind)
            missing = np.asarray(np.isnan(samples[0]).all(axis=0))
            ragged = (missing & ~missing.all(axis=0) & ~missing.all(axis=1, keepdims=True)).any()
            centred = self.height or (ragged and len(samples) == 2 and staggering.declared_points(tile) != "corners")
            if centred and not self._options.points:
                return Staggering("centres")
        return staggering.of_shared_points(self.staggering, samples, tile, self._options, height=self.height)

    def along_the_grid(self, fields: Sequence[Array]) -> list[Array]:
        """`fields` is one frame, lined up with the cells."""
        whole = self.angle is None or self.angle.size == 1
        return turned(fields, self.angle if whole else self.staggering.lined_up("u", np.asarray(self.angle)))
