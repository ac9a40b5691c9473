"""Where a flow's points lie on the cells of its files, and which way its components point."""

from collections.abc import Mapping, Sequence

import numpy as np

from saltflow.errors import InputError
from saltflow.model.grid import Array
from saltflow.sources.layout import collocation, levels, positions, staggering, turning, walls
from saltflow.sources.layout.mesh import Mesh
from saltflow.sources.layout.positions import Positions
from saltflow.sources.layout.staggering import Staggering
from saltflow.sources.options import Options
from saltflow.sources.storage.tiles import Tile

Tiles = Mapping[str, Sequence[Tile]]  # by role


def faint(tile: Tile, samples: Sequence[Array]) -> float:
    """The share of the flow that is lost in the steps of packed values."""
    largest = max(np.abs(np.diff(np.nan_to_num(each))).max() for each in samples)
    return float(8 * abs(tile.data.encoding.get("scale_factor", 0)) / (largest or 1))


class Lattice:
    """`samples` holds psi, or a `height`, or u and v, each `[sample, y, x]` as in the files."""

    def __init__(self, tiles: Tiles, samples: Sequence[Array], mesh: Mesh, options: Options, *, height: bool) -> None:
        lead = next(iter(tiles.values()))
        self._options, self._where = options, str(lead[0].path)
        self._tiled = len(lead) > 1 or "tile_number" in lead[0].dataset.attrs
        self.angle: Array | None = None  # by which the files' components are turned to lie along the grid
        self.samples = samples = self._find_points(tiles, samples, mesh, height=height)
        corners = self.staggering.kind != "centres"
        self.cells_in_file = samples[-1].shape[1] - corners, samples[0].shape[2] - corners
        self.sea = mesh.sea(self.cells_in_file, must_fit=self.staggering.kind == "faces")
        self.sea_at_the_level = sea = self.sea
        if sea is not None:
            level = levels.chosen(lead[0], options.level)
            by_level = level is not None and len(sea) == levels.count(lead[0])
            self.sea_at_the_level = sea[level] if by_level else np.asarray(sea.any(axis=0))

    def positions(self, tiles: Tiles, mesh: Mesh) -> list[Positions]:
        kind, ((south, _), (west, _)) = self.staggering.kind, self.staggering.padding
        first = (0.5, 0.5) if kind in ("faces", "centres") else (south, west)
        lead, own_first = next(iter(tiles.values())), (0.5, west) if kind == "faces" else first
        return list(positions.candidates(lead, tiles.get("v", lead), first, own_first, mesh))

    def _find_points(self, tiles: Tiles, samples: Sequence[Array], mesh: Mesh, *, height: bool) -> list[Array]:
        """Sets `staggering` and `angle`, and returns the samples along the grid and lined up with its cells."""
        lead = next(iter(tiles.values()))
        if "u" in tiles:
            self.staggering = staggering.of_velocity(tiles["u"], tiles["v"], *samples)
            found, shape = self.positions(tiles, mesh), samples[0].shape[1:]
            self.angle = turning.angle_to_turn(self.staggering.kind, found, lead[0], mesh, shape)
            samples = turning.turned(samples, self.angle)
        else:
            self.staggering = staggering.of_streamfunction(lead, samples[0])
        if self.staggering.kind != "faces":
            self.staggering = self._placed(samples, lead[0], height=height)
        elif not any(walls.largest(each) for each in samples):
            raise InputError(
                f"nothing moves in {self._where} at this source.level, so walls cannot be told; choose another"
            )
        return [self.staggering.lined_up(role, each) for role, each in zip(tiles, samples, strict=True)]

    def _placed(self, samples: Sequence[Array], tile: Tile, *, height: bool) -> Staggering:
        return collocation.placed(self.staggering, samples, tile, self._options, height=height)

    def along_the_grid(self, fields: Sequence[Array]) -> list[Array]:
        """`fields` is one frame, lined up with the cells."""
        whole = self.angle is None or self.angle.size == 1
        return turning.turned(fields, self.angle if whole else self.staggering.lined_up("u", np.asarray(self.angle)))
