"""Where a flow's points lie on the cells of its files, which way its components point, and which of them are masked."""

import json
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import product

import numpy as np

from saltflow.conventions import axes, names
from saltflow.errors import InputError
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array
from saltflow.sources.layout import geometry, levels, staggering, walls
from saltflow.sources.layout.geometry import Placement
from saltflow.sources.layout.mesh import CELL_MASKS, Mesh, is_water
from saltflow.sources.layout.staggering import Staggering, on_faces
from saltflow.sources.layout.walls import Window
from saltflow.sources.options import SourceOptions
from saltflow.sources.storage.tiles import Tile, Tiles, joined, joined_positions, longitude_difference, metres_in

_UNTURNED = 1e-3  # radians
_MASKS = {
    "u": ["umask|mask_?u|maskw|hfacw|wet_u"],
    "v": ["vmask|mask_?v|masks|hfacs|wet_v"],
    "centres": CELL_MASKS,
}
_WETTING = {"u": "wetdry_mask_u", "v": "wetdry_mask_v", "centres": "wetdry_mask_rho"}
_WITH_HALOS = "inactive_nodes_ccc"  # Oceananigans calls what lies beyond an open edge inactive too


def _heading(east: Array, north: Array) -> Array:
    """At each point, from the steps to its neighbours along x, of which one may be missing."""
    steps = np.pad(np.nan_to_num(east + 1j * north), ((0, 0), (1, 1)))
    return np.angle(steps[:, 1:] + steps[:, :-1])


def _heading_of_the_rows(candidates: Sequence[Placement], tile: Tile, stated: Array | None) -> Array | None:
    """From east to the direction in which the columns are counted, once they are loaded."""
    plane = None
    for found in candidates:
        x, y = np.broadcast_arrays(found.x, found.y)
        if mapping := found.declared_by(tile):
            x_unit, y_unit = map(metres_in, found.variables)
            x, y = mapping.degrees(x * x_unit, y * y_unit)
        if mapping or found.is_located:
            east = longitude_difference(x[:, 1:], x[:, :-1]) * np.cos(np.radians(y[:, 1:] + y[:, :-1]) / 2)
            return _heading(east, np.diff(y))
        plane = _heading(np.diff(x), np.diff(y)) if plane is None else plane
    if plane is None or stated is None:
        return stated if plane is None else plane
    # Lengths that only count along the grid say nothing of where it points.
    telling = tile.backwards or np.abs(np.median(plane)) > _UNTURNED
    opposed = (np.exp(1j * plane).mean() * np.nanmean(np.exp(-1j * stated))).real < 0
    return stated + np.pi if telling and opposed else stated


def turned(fields: Sequence[Array], angle: Array | None) -> list[Array]:
    """The components in axes that are turned anticlockwise by `angle`. Half a circle also serves on a C-grid."""
    if angle is None:
        return list(fields)
    if angle.size == 1 and abs(angle.item()) == np.pi:
        return [-each for each in fields]
    (u, v), cos, sin = fields, np.cos(angle), np.sin(angle)
    return [cos * u + sin * v, cos * v - sin * u]


def stated_basin(tile: Tile) -> Basin | None:
    """Saltflow's own files describe theirs."""
    described = tile.dataset.attrs.get("saltflow_basin")
    basin = Basin.from_description(json.loads(described)) if described else None
    return basin if basin and basin.shape[-2:] == tile.shape else None


class Masks:
    """Takes out of a flow whatever numbers its files hold where their masks say land, always or at that time."""

    def __init__(self, mesh: Mesh, level: int | str, *, height: bool) -> None:
        self._open_files, self._level, self._height = mesh.open_files, level, height
        self.changing: set[str] = set()  # the masks that have been seen to change
        self._steady, self._first = dict[str, Array](), dict[str, Array]()
        for points, patterns in _MASKS.items():
            found = next((each for pattern in patterns for each in mesh.maps(pattern)), None)
            if found and found[0].name != _WITH_HALOS:
                self._steady[points] = is_water(*found)
                mask = found[0]  # one in a mesh file has no frame to go with
                is_timed = axes.axis_of(mask.coords.to_dataset(), mask.dims[0]) == "t"
                if is_timed and not np.array_equal(mask[0], mask[-1], equal_nan=True):
                    self.changing.add(str(mask.name))

    def _water(self, role: str, tiles: Sequence[Tile]) -> Iterator[tuple[str, Array]]:
        """Each mask's points and its water. A steady one of the faces overrules that of the cells."""
        kinds = [role, "centres"] if role in _MASKS else ["centres"]
        yield from [(points, self._steady[points]) for points in kinds if points in self._steady][:1]
        for points, (name, variable) in product(kinds, tiles[0].dataset.variables.items()):
            is_timed = tiles[0].time in variable.dims and variable.ndim > 2 and name != _WITH_HALOS
            if is_timed and names.goes_by("|".join([*_MASKS[points], _WETTING[points]]), name, variable):
                parts = self._open_files.beside(tiles, str(name))
                water = is_water(parts[0].data, joined(parts))
                if not np.array_equal(self._first.setdefault(str(name), water), water):
                    self.changing.add(str(name))
                yield points, water

    def applied(self, role: str, tiles: Sequence[Tile], values: Array, staggering: Staggering | None = None) -> Array:
        """On land, velocities become 0 and a sea level missing. With `staggering`, `values` are lined up by it."""
        kind = staggering and staggering.kind
        if role == "streamfunction" and not self._height and kind != "centres":
            return values  # on a coast it has a meaning
        for points, water in self._water(role, tiles):
            dry = ~levels.at_level(water, tiles[0], self._level)
            if kind == "faces" and points == "centres":
                dry = np.logical_or(*on_faces(dry, role))
            elif staggering:
                dry = staggering.lined_up(role, dry.astype(float)) == 1
            if dry.shape == values.shape[-2:]:
                numbers = ~np.isnan(values) if staggering else np.abs(values) > 0  # zeros help to place the points
                values = np.where(dry & numbers, np.nan if role == "streamfunction" else 0.0, values)
        return values


class Lattice:
    """`samples` holds psi, or a sea level, or u and v: each `[sample, y, x]`, as the tiles of the `frames` have them.

    Unless it is `coastal`, the water is taken to be a closed rectangle, whose walls show where the points lie.
    """

    def __init__(
        self, frames: Sequence[Tiles], samples: Sequence[Array], mesh: Mesh, options: SourceOptions, *, coastal: bool
    ) -> None:
        self.tiles, self.mesh, self.options = frames[0], mesh, options
        self.role, (self.tile, *_) = next(iter(self.tiles.items()))  # the first of each
        self.choice = mesh.open_files.choices(self.tile.path)[self.role]
        self.height = self.choice.is_sea_level
        self.level = "mean" if options.layers else options.level
        self.masks = Masks(mesh, self.level, height=self.height)
        self.angle: Array | None = None  # by which the files' components are turned to lie along the grid
        samples = self._find_points(self._masked(frames, samples), coastal=coastal)
        self.samples = self._masked(frames, samples, self.staggering)
        corners = self.staggering.kind != "centres"
        self.cells_in_file = rows, columns = samples[-1].shape[1] - corners, samples[0].shape[2] - corners
        self.whole = Window(slice(0, rows), slice(0, columns), lacks_west=bool(self.staggering.padding[1][0]))
        self.sea = mesh.sea(self.cells_in_file, must_fit=self.staggering.kind == "faces")

    def let_go(self) -> None:
        """Of the samples, which are large, and of what belongs to open files, which cannot be pickled."""
        for name in ("samples", "tiles", "tile", "placement"):
            vars(self).pop(name, None)

    def _masked(self, frames: Sequence[Tiles], samples: Sequence[Array], by: Staggering | None = None) -> list[Array]:
        return [
            np.stack([self.masks.applied(role, tiles[role], values[k], by) for k, tiles in enumerate(frames)])
            for role, values in zip(self.tiles, samples, strict=True)
        ]

    def _find_points(self, samples: Sequence[Array], *, coastal: bool) -> list[Array]:
        """Sets `staggering` and `angle`, and returns the samples along the grid and lined up with its cells."""
        if "u" in self.tiles:
            self.staggering = staggering.of_velocity(self.tiles["u"], self.tiles["v"], *samples)
            self.angle = self._angle_to_turn(samples[0].shape[1:])
            samples = turned(samples, self.angle)
        else:
            self.staggering = staggering.of_streamfunction(self.tile, samples[0])
        if self.staggering.kind != "faces" and coastal and stated_basin(self.tile):
            self.staggering = Staggering(self.staggering.kind)
        elif self.staggering.kind != "faces":
            self.staggering = staggering.of_shared_points(
                self.staggering, samples, self.tile, self.options.points, height=self.height, coastal=coastal
            )
        elif not any(map(walls.largest, samples)):
            raise InputError(
                f"nothing moves in {self.tile.path} at this source.level, so walls cannot be told; choose another"
            )
        return [self.staggering.lined_up(role, each) for role, each in zip(self.tiles, samples, strict=True)]

    def _angle_to_turn(self, shape: tuple[int, ...]) -> Array | None:
        """From the direction of the file's u to that of the rows; None if they agree. `shape` is that of u."""
        stated, tile = self.mesh.angle(), self.tile
        by_compass = self.staggering.kind != "faces" and names.points_east_or_north(tile.data)
        if stated is None and not by_compass:
            return None
        if (heading := _heading_of_the_rows(self.placements(self.tiles), tile, stated)) is None:
            return None
        if stated is not None and not by_compass:
            found, expected = (np.nanmean(np.exp(1j * each)) for each in (heading, stated))
            opposed = (found * expected.conj()).real < -0.9 * np.abs(expected) ** 2
            return np.array([[np.pi]]) if opposed else None
        if np.nanmax(np.abs(np.exp(1j * heading) - 1)) < _UNTURNED:
            return None
        if heading.shape not in (shape, (1, 1)):
            raise InputError(
                f"{tile} points east on a turned grid, but the grid's angle is not given at its points; set source.u "
                "and source.v to components along the grid"
            )
        return heading

    def placements(self, tiles: Tiles) -> list[Placement]:
        """Every account of where the points lie. On a C-grid, u gives the centres' y, and v their x."""
        kind, ((south, _), (west, _)) = self.staggering.kind, self.staggering.padding
        first = (0.5, 0.5) if kind in ("faces", "centres") else (south, west)
        for_x, for_y = tiles.get("v", tiles[self.role]), tiles[self.role]
        shape = len(joined_positions(for_y, "y")), len(joined_positions(for_x, "x"))
        by_maps = geometry.by_maps(for_y[0], (0.5, west) if kind == "faces" else first, shape, first, self.mesh)
        return [*geometry.along_axes(for_x, for_y, first, as_stored=len(for_x) == 1), *by_maps]

    @cached_property
    def placement(self) -> Placement:
        """A stretched C-grid's corners are not midway between its centres, but its faces' coordinates give them."""
        every, ((south, _), (west, _)) = self.placements(self.tiles), self.staggering.padding
        if self.staggering.kind == "faces":
            every = [*geometry.along_axes(self.tiles["u"], self.tiles["v"], (south, west), as_stored=False), *every]
        return geometry.best_of(every, self.tile, self.mesh, self.whole)

    def kind_of(self, values: Array) -> str:
        """Whether a map lies on the centres or the corners of the files' cells; empty if on neither."""
        rows, columns = self.cells_in_file
        return {(rows, columns): "centres", (rows + 1, columns + 1): "corners"}.get(values.shape, "")

    def faint(self, window: Window) -> float:
        """The share of the flow there that is lost in the steps of packed values."""
        largest = max(np.abs(np.diff(np.nan_to_num(each))).max() for each in self.samples_in(window))
        return float(8 * abs(self.tile.data.encoding.get("scale_factor", 0)) / (largest or 1))

    def samples_in(self, window: Window) -> list[Array]:
        pairs = zip(self.tiles, self.samples, strict=True)
        return [window.crop(each, self.staggering.kind, role) for role, each in pairs]

    def sea_in(self, window: Window) -> Array:
        """The cells that no mask calls land."""
        if self.sea is None:
            return np.ones(window.shape, bool)
        return window.crop(levels.at_level(self.sea, self.tile, self.options.level))

    def water_in(self, box: Window) -> Window:
        """The part of the `box` that lies within the walls."""
        kind, faint = self.staggering.kind, self.faint(self.whole)
        return box.within(*walls.find_water(kind, self.samples_in(box), self.sea_in(box), faint, self.tile.path))

    def along_the_grid(self, fields: Sequence[Array]) -> list[Array]:
        """`fields` is one frame, lined up with the cells."""
        whole = self.angle is None or self.angle.size == 1
        return turned(fields, self.angle if whole else self.staggering.lined_up("u", np.asarray(self.angle)))
