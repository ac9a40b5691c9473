"""Chooses among a file's accounts of the size of its cells."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from saltflow.errors import InputError
from saltflow.model.grid import Array
from saltflow.sources.conventions import units
from saltflow.sources.layout.geometry import (
    EVEN,
    Geometry,
    curved_error,
    flattened,
    from_degrees,
    from_lengths,
    is_rectilinear,
    points_inside,
)
from saltflow.sources.layout.globe import corner_positions, on_the_globe, projected
from saltflow.sources.layout.mesh import Mesh, MeshNeededError
from saltflow.sources.layout.positions import Positions
from saltflow.sources.layout.walls import WetCells
from saltflow.sources.options import Options
from saltflow.sources.storage.tiles import Tile

_TURNED = "The grid does not follow the meridians; x and y run along it, from its corner."
_CELL_SIZES = (("e1t", "e2t"), ("pm", "pn"), ("dxf", "dyf"), ("dxt", "dyt"), ("e1v", "e2u"), ("dxg", "dyg"))


def cell_sizes(mesh: Mesh, basin: WetCells) -> list[Array] | None:
    for names in _CELL_SIZES:
        maps = [next(mesh.maps(name), None) for name in names]
        sizes = [basin.crop(values[0], "faces", "centres") * mesh.metres(each) for each, values in filter(None, maps)]
        if len(sizes) == 2 and all(np.subtract(basin.shape, size.shape).max() <= 1 for size in sizes):
            return [1 / size for size in sizes] if names[0] == "pm" else sizes
    return None


def measure(
    candidates: Sequence[Positions],
    tile: Tile,
    basin: WetCells,
    mesh: Mesh,
    options: Options,
    where: str,
    *,
    any_degrees: bool,
) -> Geometry:
    """A projection comes first, then stated lengths, the mesh's cell sizes, degrees, and numbers without units.

    Without `any_degrees`, only degrees that follow the meridians give lengths: an idealised model's may be nominal.
    """
    if candidates and (shape := projected(candidates[0], candidates[1:], tile, basin, options, where)):
        return shape
    angles, bare = [], []
    for found in candidates:
        if all(found.in_degrees):
            angles.append(found)
        elif any(found.in_degrees):
            name = found.variables[found.in_degrees.index(True)].name
            raise InputError(f"{name} in {where} is in degrees, but the other axis is not; correct their units")
        elif all(map(units.stated, found.variables)) or found.variables[0].ndim > 1:
            return from_lengths(found, basin, options, where)
        else:
            bare.append(found)
    if sizes := cell_sizes(mesh, basin):
        dx, dy = (float(size.mean()) for size in sizes)
        flat = Geometry(dx * basin.shape[1], dy * basin.shape[0], has_units=not options.ignore_units)
        unevenness = max(float(np.abs(size / size.mean() - 1).max()) for size in sizes)
        sphere = from_degrees(angles[0], basin, where) if angles and (unevenness > 1e-6) else None
        if sphere and max(abs(sphere.width / flat.width - 1), abs(sphere.height / flat.height - 1)) < 0.25:
            radius = flat.height / sphere.height
            return flattened(replace(sphere, width=sphere.width * radius, height=flat.height), options, where)
        if not unevenness <= EVEN:
            raise curved_error(f"it is stretched or bent, for its cells differ in size by {unevenness:.0%}", where)
        if angles and not is_rectilinear(*points_inside(angles[0], basin)[:2], angles[0]):
            return replace(flat, rotated=True, note=_TURNED)
        return flat
    if angles and (sphere := from_degrees(angles[0], basin, where)):
        return flattened(sphere, options, where)
    if angles and any_degrees:
        shape = flattened(on_the_globe(*corner_positions(angles[0], basin), where), options, where)
        return replace(shape, note=f"{_TURNED} {shape.note}")
    if angles:
        raise MeshNeededError(
            f"the grid in {where} is curved (curvilinear) or rotated, and its degrees do not give the size of its "
            "cells; if they are all of one size, name the model's mesh file in source.mesh"
        )
    if bare:
        return from_lengths(bare[0], basin, options, where)
    raise MeshNeededError(
        f"cannot find the size of the cells in {where}, whose x and y coordinates are absent or only indices; name "
        "the model's grid file in source.mesh, or set source.x and source.y to coordinates in metres"
    )
