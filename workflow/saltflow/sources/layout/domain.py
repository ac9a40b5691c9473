"""Which cells of a closed rectangle hold water, and how large they are."""

from collections.abc import Sequence

import numpy as np

from saltflow.errors import InputError
from saltflow.model.grid import Array
from saltflow.sources.layout import leaks, measuring, turning, walls
from saltflow.sources.layout.lattice import Lattice, Tiles, faint
from saltflow.sources.layout.mesh import Mesh, MeshNeededError
from saltflow.sources.options import Options


class Domain(Lattice):
    """Raises InputError unless the water is a rectangle on a usable grid.

    `samples` holds psi, or a `height`, or u and v, each `[sample, y, x]` as in the files. With `last_try`, no further
    mesh is to be had.
    """

    def __init__(
        self, tiles: Tiles, samples: Sequence[Array], mesh: Mesh, options: Options, *, height: bool, last_try: bool
    ) -> None:
        lead = next(iter(tiles.values()))
        super().__init__(tiles, samples, mesh, options, height=height)
        samples, land = self._find_water(tiles, self.samples)
        del self.samples
        any_degrees = last_try and (self.staggering.kind != "faces" or turning.stated_angle(mesh) is not None)
        found = self.positions(tiles, mesh)
        try:
            self.geometry = measuring.measure(
                found, lead[0], self.wet_cells, mesh, options, self._where, any_degrees=any_degrees
            )
        except InputError as fault:
            raise self._with_every_cause(samples, land, fault) from None
        if land.any():
            raise self._with_every_cause(samples, land, None)

    def _find_water(self, tiles: Tiles, samples: Sequence[Array]) -> tuple[list[Array], Array]:
        """Sets `wet_cells`, and returns the samples and the land within them."""
        tile, kind, sea = next(iter(tiles.values()))[0], self.staggering.kind, self.sea_at_the_level
        self.wet_cells = walls.find_water(kind, samples, sea, faint(tile, samples), self._where)
        samples = [self.wet_cells.crop(each, kind, role) for role, each in zip(tiles, samples, strict=True)]
        sea = None if sea is None else self.wet_cells.crop(sea, "centres", "")
        return samples, walls.find_land(kind, samples, sea, faint(tile, samples))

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
            f"the basin in {where} cannot be used: {'; '.join(clauses)}; "
            "the frames that were examined show a closed rectangle of water"
            + ", with all of its tiles given"
            * self._tiled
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
