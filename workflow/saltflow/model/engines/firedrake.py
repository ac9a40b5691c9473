"""The Firedrake engine: the weak forms in UFL, on any number of MPI ranks."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler
from mpi4py import MPI
from scipy.linalg.blas import daxpy, dgemm

from saltflow.model.engines.base import DEFAULT_OPTIONS, Options
from saltflow.model.engines.poisson import SineSolver
from saltflow.model.engines.turns import turn_to_make
from saltflow.model.grid import CORNER_OFFSETS, Array, rows_of, to_corners, zero_on_walls
from saltflow.system.cache import cache_folder

_POISSON_TOLERANCE = 1e-10
_SSPRK3_OLD_WEIGHTS = (0.0, 0.75, 1.0 - 2.0 / 3.0)


def advection_form(q: Any, psi: Any, beta: float = 0.0) -> Any:
    """-div(u q) - beta v with upwind fluxes, tested against DG1. Nothing crosses the walls, where psi is zero."""
    space = q.function_space()
    v, normal = fd.TestFunction(space), fd.FacetNormal(space.mesh())
    u = fd.perp(fd.grad(psi))
    outflow = fd.dot(u("+"), normal("+"))
    upwind_flux = fd.max_value(outflow, 0) * q("+") + fd.min_value(outflow, 0) * q("-")
    inside = q * fd.dot(u, fd.grad(v))
    if beta:
        inside -= fd.Constant(beta) * u[1] * v
    return inside * fd.dx(degree=1) - upwind_flux * fd.jump(v) * fd.dS(degree=2)


class _Numbering:
    """Moves values between a distributed function and the whole array that every rank holds."""

    def __init__(self, owned: Array, shape: tuple[int, ...], comm: Any) -> None:
        self.owned, self._shape, self._comm = owned, shape, comm
        by_rank = comm.allgather(owned)
        self._counts, self._order = [len(part) for part in by_rank], np.concatenate(by_rank)

    def local(self, whole: Array) -> Array:
        return whole.reshape(-1)[self.owned]

    def gather(self, function: Any) -> Array:
        received, whole = np.empty(len(self._order)), np.empty(len(self._order))
        self._comm.Allgatherv(np.array(function.dat.data_ro), (received, self._counts))
        whole[self._order] = received
        return whole.reshape(self._shape)


def _positions(space: Any, expression: Any, cells: int) -> tuple[Array, Array]:
    """The (y, x) of a point for each owned degree of freedom, in cell widths."""
    y, x = (cells * fd.Function(space).interpolate(expression[along]).dat.data_ro for along in (1, 0))
    return y, x


def _vertex_numbering(space: Any, cells: int, rows: int) -> _Numbering:
    y, x = np.rint(_positions(space, fd.SpatialCoordinate(space.mesh()), cells)).astype(int)
    return _Numbering(y * (cells + 1) + x, (rows + 1, cells + 1), space.mesh().comm)


def _corner_numbering(space: Any, cells: int, rows: int) -> _Numbering:
    mesh = space.mesh()
    centroids = fd.Function(fd.VectorFunctionSpace(mesh, "DG", 0)).interpolate(fd.SpatialCoordinate(mesh))
    (row, column), (dy, dx) = np.divmod(_positions(space, centroids, cells), 1.0)
    y, x = np.rint(_positions(space, fd.SpatialCoordinate(mesh), cells))
    triangle = (dx + dy > 1).astype(int)
    corner = (np.array(CORNER_OFFSETS)[triangle] == np.stack([y - row, x - column], -1)[:, None]).all(-1).argmax(-1)
    shape = (rows, cells, 2, 3)
    return _Numbering(
        np.ravel_multi_index((row.astype(int), column.astype(int), triangle, corner), shape), shape, mesh.comm
    )


class FiredrakeEngine:
    def __init__(
        self, cells: int, damping: float, forcing: Array, beta: float = 0.0, comm: Any = MPI.COMM_WORLD
    ) -> None:
        rows = rows_of(forcing)
        mesh = fd.RectangleMesh(cells, rows, 1.0, rows / cells, diagonal="left", comm=comm)
        self.rank: int = mesh.comm.rank
        continuous, broken = fd.FunctionSpace(mesh, "CG", 1), fd.FunctionSpace(mesh, "DG", 1, variant="equispaced")
        self._vertices = _vertex_numbering(continuous, cells, rows)
        self._corners = _corner_numbering(broken, cells, rows)
        # Every edge off the walls belongs to a lower triangle.
        lower = self._corners.owned[broken.cell_node_map().values[:, 0]] // 3 % 2 == 0
        self._triangles = continuous.cell_node_map().values[lower].T.astype(np.intp, order="C")
        self._cells, self._comm = cells, comm
        self._damping, self._forcing = damping, self._corners.local(to_corners(forcing))
        self._interior = self._vertices.local(zero_on_walls(np.ones_like(forcing)))
        self._q, self._psi, self._carrier = fd.Function(broken), fd.Function(continuous), fd.Function(continuous)

        phi, v, q = fd.TestFunction(continuous), fd.TestFunction(broken), fd.TrialFunction(broken)
        self._load_matrix = fd.assemble(-phi * q * fd.dx).petscmat
        self._load = self._load_matrix.createVecLeft()
        # The triangles are congruent and each one's unknowns are consecutive, so one mass block serves all.
        mass = fd.assemble(v * q * fd.dx).petscmat
        first_triangle = range(mass.owner_range[0], mass.owner_range[0] + 3)
        self._inverse_mass = np.linalg.inv(mass.getValues(first_triangle, first_triangle))
        self._start = np.empty_like(self._q.dat.data_ro)  # kept, since fresh memory is slow to touch
        self._residual = fd.Cofunction(broken.dual())
        self._advection = get_assembler(advection_form(self._q, self._carrier, beta))
        self._advection.assemble(tensor=self._residual)

        self._poisson = SineSolver(self._load, self._vertices.owned, cells, rows, comm)
        self._check_poisson(fd.dot(fd.grad(phi), fd.grad(self._psi)) * fd.dx)

    def _check_poisson(self, stiffness: Any) -> None:
        """The solve relies on the mesh being uniform, so hold it to the weak form for a rough load."""
        self._q.dat.data_wo[:] = np.sin(np.square(self._corners.owned, dtype=float))
        self._solve_poisson()
        misfit = (fd.assemble(stiffness).dat.data_ro - self._load.array_r) * self._interior
        if not np.abs(misfit).max(initial=0.0) <= _POISSON_TOLERANCE * self._load.norm():
            raise RuntimeError("the sine transform does not invert this mesh's stiffness matrix")

    def _solve_poisson(self) -> None:
        with self._q.dat.vec_ro as q:
            self._load_matrix.mult(q, self._load)
        with self._psi.dat.vec_wo as psi:
            self._poisson.solve(self._load, psi)

    def _step(self, dt: float, added_flow: Array | float, *, frozen: bool) -> None:
        start = self._start
        np.copyto(start, self._q.dat.data_ro)
        for old in _SSPRK3_OLD_WEIGHTS:
            np.add(0.0 if frozen else self._psi.dat.data_ro, added_flow, out=self._carrier.dat.data_wo)
            self._advection.assemble(tensor=self._residual)
            # q = old * start + new * (q + dt * rate), in place and in as few passes over memory as BLAS allows
            q, new, damping = self._q.dat.data, 1 - old, 0.0 if frozen else self._damping
            by_cell, residual = q.reshape(-1, 3).T, self._residual.dat.data_ro.reshape(-1, 3).T
            dgemm(new * dt, self._inverse_mass, residual, new * (1 - damping * dt), by_cell, overwrite_c=True)
            if old:
                daxpy(start, q, a=old)
            if not frozen:
                daxpy(self._forcing, q, a=new * dt)
                self._solve_poisson()

    def get_vorticity(self) -> Array:
        return self._corners.gather(self._q)

    def set_vorticity(self, corners: Array) -> None:
        self._q.dat.data_wo[:] = self._corners.local(corners)
        self._solve_poisson()

    snapshot, restore = get_vorticity, set_vorticity

    def get_streamfunction(self) -> Array:
        return self._vertices.gather(self._psi)

    def advance(self, dt: float, steps: int, noise: Array | None) -> None:
        for step in range(steps):
            self._step(dt, self._noise_flow(noise, step, dt), frozen=False)

    def _noise_flow(self, noise: Array | None, step: int, dt: float) -> Array | float:
        return 0.0 if noise is None else self._vertices.local(noise[step]) * self._interior / dt

    def _courant_number(self, dt: float, added_flow: Array | float) -> float:
        self._carrier.dat.data_wo[:] = self._psi.dat.data_ro + added_flow
        flux = np.ptp(self._carrier.dat.data_ro_with_halos[self._triangles], axis=0).max(initial=0.0)
        # MPI's maximum of a NaN may differ between ranks.
        return dt * self._cells**2 * self._comm.allreduce(float(np.nan_to_num(flux, nan=np.inf)), MPI.MAX)

    def advance_below(self, limit: float, dt: float, steps: int, noise: Array | None) -> tuple[int, float]:
        largest = 0.0
        for step in range(steps):
            added_flow = self._noise_flow(noise, step, dt)
            courant = self._courant_number(dt, added_flow)
            largest = max(largest, courant)
            if courant > limit:
                return step, largest
            self._step(dt, added_flow, frozen=False)
        return steps, largest

    def transport(self, streamfunction: Array, dt: float, steps: int) -> None:
        flow = self._vertices.local(streamfunction) * self._interior
        for _ in range(steps):
            self._step(dt, flow, frozen=True)
        self._solve_poisson()


@contextmanager
def _one_job_compiles(comm: Any, beta: float) -> Iterator[None]:
    """Jobs that start together on a cold kernel cache can hang, so the others wait until the first has filled it."""
    key = hashlib.sha256(Path(__file__).read_bytes() + f"{fd.__file__} {bool(beta)}".encode()).hexdigest()[:20]
    warm = cache_folder() / "kernels" / f"firedrake-{key}.warm"
    with turn_to_make(warm, lambda: comm.rank > 0 or warm.exists()):
        yield
        with suppress(OSError):
            warm.touch()


def create(
    cells: int, damping: float, forcing: Array, _threads: int, options: Options = DEFAULT_OPTIONS
) -> FiredrakeEngine:
    comm = MPI.COMM_WORLD if options.distributed else MPI.COMM_SELF
    with _one_job_compiles(comm, options.beta):
        return FiredrakeEngine(cells, damping, forcing, options.beta, comm)
