"""Takes out of a flow whatever numbers its files hold where their masks say land, always or at that time."""

from collections.abc import Iterator, Sequence

import numpy as np

from saltflow.conventions import axes, names
from saltflow.geometry.grid import Array
from saltflow.sources.layout import levels
from saltflow.sources.layout.mesh import CELL_MASKS, Mesh, is_water
from saltflow.sources.layout.staggering import Staggering, on_faces
from saltflow.sources.storage import tiles
from saltflow.sources.storage.open_files import OpenFiles
from saltflow.sources.storage.tiles import Tile

_MASKS = {
    "u": ["umask|mask_?u|maskw|hfacw|wet_u"],
    "v": ["vmask|mask_?v|masks|hfacs|wet_v"],
    "centres": CELL_MASKS,
}
_WETTING = {"u": "wetdry_mask_u", "v": "wetdry_mask_v", "centres": "wetdry_mask_rho"}
_WITH_HALOS = "inactive_nodes_ccc"  # Oceananigans calls what lies beyond an open edge inactive too


class Masks:
    """`level` is the flow's. With `height`, its streamfunction is a sea level."""

    def __init__(self, mesh: Mesh, open_files: OpenFiles, level: int | str, *, height: bool) -> None:
        self._open_files, self._level, self._height = open_files, level, height
        self.changing: set[str] = set()  # the masks that have been seen to change
        self._steady, self._first = dict[str, Array](), dict[str, Array]()
        for points, patterns in _MASKS.items():
            found = next((each for pattern in patterns for each in mesh.maps(pattern)), None)
            if found and found[0].name != _WITH_HALOS:
                self._steady[points] = is_water(*found)
                mask = found[0]  # one in a mesh file has no frame to go with
                if axes.axis_of(mask.coords.to_dataset(), mask.dims[0]) == "t" and not np.array_equal(
                    mask[0], mask[-1], True
                ):
                    self.changing.add(str(mask.name))

    def _of_the_frame(self, points: str, pieces: Sequence[tuple[Tile, int]]) -> Iterator[Array]:
        lead, pattern = pieces[0][0], "|".join([*_MASKS[points], _WETTING[points]])
        for name, variable in lead.dataset.variables.items():
            timed = lead.time in variable.dims and variable.ndim > 2
            if timed and name != _WITH_HALOS and names.goes_by(pattern, name, variable):
                parts = [(self._open_files.tile(tile.path, str(name)), position) for tile, position in pieces]
                values = tiles.join([tile for tile, _ in parts], [tile.values(position) for tile, position in parts])
                water = is_water(parts[0][0].data, values)
                if not np.array_equal(self._first.setdefault(str(name), water), water):
                    self.changing.add(str(name))
                yield water

    def _dry(self, role: str, pieces: Sequence[tuple[Tile, int]]) -> Iterator[tuple[str, Array]]:
        """Each mask's points, and its land at the flow's level. One of the faces overrules that of the cells."""
        tile, own = pieces[0][0], [role] if role in _MASKS else []
        level = levels.chosen(tile, self._level)
        found = [(points, self._steady[points]) for points in (*own, "centres") if points in self._steady][:1]
        found += [(points, water) for points in (*own, "centres") for water in self._of_the_frame(points, pieces)]
        for points, water in found:
            has_the_level = level is not None and len(water) == levels.count(tile)
            yield points, ~np.asarray(water[level] if has_the_level else water.any(0))

    def applied(
        self, role: str, pieces: Sequence[tuple[Tile, int]], values: Array, staggering: Staggering | None = None
    ) -> Array:
        """On land, velocities become 0 and a sea level missing. With `staggering`, `values` are lined up by it."""
        kind = staggering and staggering.kind
        if role == "streamfunction" and not self._height and kind != "centres":
            return values  # on a coast it has a meaning
        for points, dry in self._dry(role, pieces):
            if kind == "faces" and points == "centres":
                dry = np.logical_or(*on_faces(dry[None], role))[0]
            elif staggering:
                dry = staggering.lined_up(role, dry.astype(float)) == 1
            if dry.shape == values.shape[-2:]:
                numbers = ~np.isnan(values) if staggering else np.abs(values) > 0  # zeros help to place the points
                values = np.where(dry & numbers, np.nan if role == "streamfunction" else 0.0, values)
        return values
