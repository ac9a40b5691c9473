"""Where a flow's points lie, which cells hold water and how large they are: all that is worked out once."""

from collections.abc import Mapping, Sequence

import numpy as np

from saltflow.errors import InputError
from saltflow.model.grid import Array
from saltflow.sources.layout import collocation, leaks, levels, measuring, positions, staggering, turning, walls
from saltflow.sources.layout.mesh import Mesh, MeshNeededError
from saltflow.sources.layout.positions import Positions
from saltflow.sources.options import Options
from saltflow.sources.storage.tiles import Tile

Tiles = Mapping[str, Sequence[Tile]]  # by role


def _faint(tile: Tile, samples: Sequence[Array]) -> float:
    """The share of the flow that is lost in the steps of packed values."""
    largest = max(np.abs(np.diff(np.nan_to_num(each))).max() for each in samples)
    return float(8 * abs(tile.data.encoding.get("scale_factor", 0)) / (largest or 1))


class Domain:
    """Raises InputError unless the water is a rectangle on a usable grid.

    `samples` holds psi, or a `height`, or u and v, each `[sample, y, x]` as in the files. With `last_try`, no further
    mesh is to be had.
    """

    def __init__(
        self, tiles: Tiles, samples: Sequence[Array], mesh: Mesh, options: Options, *, height: bool, last_try: bool
    ) -> None:
        lead = next(iter(tiles.values()))
        self._options, self._where = options, str(lead[0].path)
        self._tiled = len(lead) > 1 or "tile_number" in lead[0].dataset.attrs
        self.angle: Array | None = None  # by which the files' components are turned to lie along the grid
        samples = self._find_points(tiles, samples, mesh, height=height)
        corners = self.staggering.kind != "centres"
        self.cells_in_file = samples[-1].shape[1] - corners, samples[0].shape[2] - corners
        self.sea = mesh.sea(self.cells_in_file, must_fit=self.staggering.kind == "faces")
        samples, land = self._find_water(tiles, samples)
        any_degrees = last_try and (self.staggering.kind != "faces" or turning.stated_angle(mesh) is not None)
        found = self._positions(tiles, mesh)
        try:
            self.geometry = measuring.measure(
                found, lead[0], self.wet_cells, mesh, options, self._where, any_degrees=any_degrees
            )
        except InputError as fault:
            raise self._with_every_cause(samples, land, fault) from None
        if land.any():
            raise self._with_every_cause(samples, land, None)

    def _positions(self, tiles: Tiles, mesh: Mesh) -> list[Positions]:
        kind, ((south, _), (west, _)) = self.staggering.kind, self.staggering.padding
        first = (0.5, 0.5) if kind in ("faces", "centres") else (south, west)
        lead, own_first = next(iter(tiles.values())), (0.5, west) if kind == "faces" else first
        return list(positions.candidates(lead, tiles.get("v", lead), first, own_first, mesh))

    def _find_points(self, tiles: Tiles, samples: Sequence[Array], mesh: Mesh, *, height: bool) -> list[Array]:
        """Sets `staggering` and `angle`, and returns the samples along the grid and lined up with its cells."""
        lead = next(iter(tiles.values()))
        if "u" in tiles:
            self.staggering = staggering.of_velocity(tiles["u"], tiles["v"], *samples)
            found, shape = self._positions(tiles, mesh), samples[0].shape[1:]
            self.angle = turning.angle_to_turn(self.staggering.kind, found, lead[0], mesh, shape)
            samples = turning.turned(samples, self.angle)
        else:
            self.staggering = staggering.of_streamfunction(lead, samples[0])
        if self.staggering.kind != "faces":
            self.staggering = collocation.placed(self.staggering, samples, lead[0], self._options, height=height)
        elif not any(walls.largest(each) for each in samples):
            raise InputError(
                f"nothing moves in {self._where} at this source.level, so walls cannot be told; choose another"
            )
        return [self.staggering.lined_up(role, each) for role, each in zip(tiles, samples, strict=True)]

    def _find_water(self, tiles: Tiles, samples: Sequence[Array]) -> tuple[list[Array], Array]:
        """Sets `wet_cells`, and returns the samples and the land within them."""
        tile, kind, sea = next(iter(tiles.values()))[0], self.staggering.kind, self.sea
        if sea is not None:
            level = levels.chosen(tile, self._options.level)
            sea = sea[level] if level is not None and len(sea) == levels.count(tile) else np.asarray(sea.any(axis=0))
        self.wet_cells = walls.find_water(kind, samples, sea, _faint(tile, samples), self._where)
        samples = [self.wet_cells.crop(each, kind, role) for role, each in zip(tiles, samples, strict=True)]
        sea = None if sea is None else self.wet_cells.crop(sea, "centres", "")
        return samples, walls.find_land(kind, samples, sea, _faint(tile, samples))

    def _with_every_cause(self, samples: Sequence[Array], land: Array, fault: InputError | None) -> InputError:
        """Mending one cause alone would be in vain."""
        shares = leaks.shares_by_side(self.staggering.kind, samples)
        if land.any():  # with land beyond it, a side is a coast
            shares[self._framed] = 0
        clauses = [*walls.describe_land(land, tiled=self._tiled), *self.describe_edges(samples, shares)]
        if fault and not clauses:
            return fault
        refusal = self.refusal(clauses, self._where)
        if isinstance(fault, MeshNeededError) and not land.any():  # a mesh's mask may yet close it
            return MeshNeededError(str(refusal))
        return InputError(f"{refusal}. Also, {str(fault).replace(f' in {self._where}', '')}") if fault else refusal

    def describe_edges(self, fields: Sequence[Array], shares: Array) -> list[str]:
        """See `leaks.describe`."""
        return leaks.describe(self.staggering.kind, fields, shares, self._options.wall_tolerance, self._framed)

    def refusal(self, clauses: Sequence[str], where: str) -> InputError:
        return InputError(
            f"the basin in {where} cannot be used: {'; '.join(clauses)}; saltflow needs a closed rectangle of water"
            + ", with all of its tiles given" * self._tiled
        )

    @property
    def _framed(self) -> list[bool]:
        """Whether the files hold cells beyond the south, north, west and east side of the water."""
        (rows, columns), water = self.cells_in_file, self.wet_cells
        return [water.rows.start > 0, water.rows.stop < rows, water.columns.start > 0, water.columns.stop < columns]

    @property
    def lacking_walls(self) -> list[bool]:
        """Whether the files stop short of the south, north, west and east wall."""
        lacks = np.ravel(self.staggering.padding)
        return [bool(lacking and not framed) for lacking, framed in zip(lacks, self._framed, strict=True)]

    def along_the_grid(self, fields: Sequence[Array]) -> list[Array]:
        """`fields` is one frame, lined up with the cells."""
        whole = self.angle is None or self.angle.size == 1
        return turning.turned(fields, self.angle if whole else self.staggering.lined_up("u", np.asarray(self.angle)))
