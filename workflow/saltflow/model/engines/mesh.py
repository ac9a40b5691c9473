"""The rectangle's triangles as a Firedrake mesh, of which each rank builds its own band.

Firedrake's own rectangles are built whole on rank 0, which takes more memory than all the fields.
"""

from typing import Any

import firedrake as fd
import numpy as np
from petsc4py import PETSc

from saltflow.geometry.band import Band
from saltflow.geometry.coasts import Coasts
from saltflow.geometry.grid import CORNER_OFFSETS


def _vertices_shared(plex: Any, band: Band, coasts: Coasts) -> None:
    """The top row of vertices belongs to the band above. A rank numbers its triangles first, and then its vertices."""
    bands, along, end = band.comm.allgather(band.rows), np.arange(coasts.width), plex.getChart()[1]
    above = [(rank, rows) for rank, rows in enumerate(bands) if band.rows and rows and rows.start == band.rows.stop]
    mine = [end - coasts.width + along for _ in above]
    theirs = [
        np.column_stack([np.full_like(along, rank), 2 * coasts.cells * len(rows) + along]) for rank, rows in above
    ]
    shared = plex.getPointSF()
    shared.setGraph(end, *(np.array(points, PETSc.IntType).ravel() for points in (mine, theirs)))
    plex.setPointSF(shared)


def _place_vertices(plex: Any, band: Band, coasts: Coasts) -> None:
    first, end = plex.getDepthStratum(0)
    section = plex.getCoordinateSection()
    section.setNumFields(1)
    section.setFieldComponents(0, 2)
    section.setChart(first, end)
    for vertex in range(first, end):
        section.setDof(vertex, 2)
        section.setFieldDof(vertex, 0, 2)
    section.setUp()
    y, x = np.divmod(np.arange(end - first), coasts.width)
    coordinates = plex.getCoordinateDM().createLocalVec()
    coordinates.setBlockSize(2)  # which a rank with no rows cannot tell
    coordinates.array[:] = np.column_stack([x, y + band.rows.start]).ravel() / coasts.cells
    plex.setCoordinatesLocal(coordinates)


def _triangulation(band: Band, coasts: Coasts) -> Any:
    rows, cells, width = len(band.rows), coasts.cells, coasts.width
    dy, dx = np.moveaxis(np.array(CORNER_OFFSETS), -1, 0)
    y, x = np.indices((rows, cells))[..., None, None]
    triangles = 2 * rows * cells + ((y + dy) * width + (x + dx) % width).reshape(-1, 3).astype(PETSc.IntType)

    plex = PETSc.DMPlex().create(band.comm)
    plex.setDimension(2)
    plex.setChart(0, len(triangles) + (rows + 1) * width if rows else 0)
    for triangle in range(len(triangles)):
        plex.setConeSize(triangle, 3)
    plex.setUp()
    for triangle, vertices in enumerate(triangles):
        plex.setCone(triangle, vertices)
    plex.symmetrize()
    plex.stratify()
    _vertices_shared(plex, band, coasts)
    plex.interpolate()
    _place_vertices(plex, band, coasts)
    return plex


def rectangle(band: Band, coasts: Coasts) -> Any:
    mesh = fd.Mesh(_triangulation(band, coasts), comm=band.comm, distribution_parameters={"partition": False})
    if not coasts.periodic:
        return mesh
    # Triangles at the join reach x = 1, not 0. Firedrake cannot take that from PETSc where a rank has no rows.
    corners = fd.Function(fd.VectorFunctionSpace(mesh, "DG", 1, variant="equispaced"))
    x = corners.interpolate(fd.SpatialCoordinate(mesh)).dat.data_with_halos.reshape(-1, 3, 2)[..., 0]
    x[x.max(axis=1, keepdims=True) - x > 1.5 / coasts.cells] = 1
    return fd.Mesh(corners)
