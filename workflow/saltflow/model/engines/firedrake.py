"""The Firedrake engine: the weak forms in UFL, on any number of MPI ranks."""

import hashlib
import math
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from typing import Any, cast

import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler
from mpi4py import MPI
from scipy import sparse
from scipy.linalg.blas import daxpy, dgemm

from saltflow.geometry import edges, grid
from saltflow.geometry.band import Band
from saltflow.geometry.basin import Basin
from saltflow.geometry.coasts import along
from saltflow.geometry.grid import CORNER_OFFSETS, Array
from saltflow.geometry.inversion import Inverse, Scheme
from saltflow.geometry.layers import mixed
from saltflow.geometry.state import TWIST
from saltflow.model.engines.base import Engine, in_a_box
from saltflow.model.engines.cache_lock import cache_lock
from saltflow.model.engines.mesh import rectangle
from saltflow.model.engines.poisson import solver_for
from saltflow.model.physics import TERMS, Physics
from saltflow.system.paths import cache_folder

_POISSON_TOLERANCE = 1e-10
# For each stage: the weight of the step's first state, and the times that it goes from and to, in steps.
_SSPRK3 = (0.0, 0.0, 1.0), (0.75, 1.0, 0.5), (1.0 - 2.0 / 3.0, 0.5, 1.0)


def advection_form(q: Any, psi: Any, beta: float = 0.0, bottom: Any = None) -> Any:
    """-div(u q) - u.grad(beta y + bottom) with upwind fluxes, tested against DG1.

    Nothing crosses a coast, where psi is constant.
    """
    space = q.function_space()
    v, normal = fd.TestFunction(space), fd.FacetNormal(space.mesh())
    u = fd.perp(fd.grad(psi))
    outflow = fd.dot(u("+"), normal("+"))
    upwind_flux = fd.max_value(outflow, 0) * q("+") + fd.min_value(outflow, 0) * q("-")
    inside = q * fd.dot(u, fd.grad(v))
    if beta:
        inside -= fd.Constant(beta) * u[1] * v
    if bottom is not None:
        inside -= fd.dot(u, fd.grad(bottom)) * v
    return inside * fd.dx(degree=1) - upwind_flux * fd.jump(v) * fd.dS(degree=2)


def edge_form(q: Any, psi: Any, inflowing: Any) -> Any:
    """The upwind flux through the rim, which `advection_form` leaves out. Inflow brings `inflowing`."""
    space = q.function_space()
    outflow = fd.dot(fd.perp(fd.grad(psi)), fd.FacetNormal(space.mesh()))
    upwind_flux = fd.max_value(outflow, 0) * q + fd.min_value(outflow, 0) * inflowing
    return -upwind_flux * fd.TestFunction(space) * fd.ds(degree=2)


def stretching_form(psi: Any, test: Any, wet: Any) -> Any:
    """psi over the water, by the rule that uses each triangle's vertices alone. That lumps the mass matrix."""
    return wet * psi * test * fd.dx(scheme="KMV", degree=1)


def stiffness_form(psi: Any, test: Any, cells: int, order: int) -> Any:
    """Order 4 takes off h^2 psi_xy test_xy / 6. A cell's mixed derivative shows as a kink along its diagonal."""
    form, normal = fd.dot(fd.grad(test), fd.grad(psi)) * fd.dx, fd.FacetNormal(test.function_space().mesh())
    on_diagonals = fd.Constant(2**-0.5 / cells / 6) * abs(normal("+")[0] * normal("+")[1])
    kinks = fd.jump(fd.grad(psi), normal) * fd.jump(fd.grad(test), normal)
    return form if order == 2 else form - on_diagonals * kinks * fd.dS(degree=0)


def _positions(space: Any, expression: Any, cells: int) -> tuple[Array, Array]:
    """The (y, x) of a point for each owned degree of freedom, in cell widths."""
    y, x = (cells * fd.Function(space).interpolate(expression[along]).dat.data_ro for along in (1, 0))
    return y, x


def _vertex_places(space: Any, basin: Basin) -> Array:
    """The place in `[y, x]` of each vertex that this rank owns, and then of each in its halo."""
    y, x = np.rint(_positions(space, fd.SpatialCoordinate(space.mesh()), basin.cells))
    places = fd.Function(space)
    places.dat.data_wo[:] = y * (basin.cells + 1) + x % basin.coasts.width
    return np.asarray(places.dat.data_ro_with_halos.astype(int))


def _corner_places(space: Any, cells: int) -> tuple[Array, Array, Array, Array]:
    """The row, the column, the triangle and the corner of each value that this rank owns."""
    mesh = space.mesh()
    centroids = fd.Function(fd.VectorFunctionSpace(mesh, "DG", 0)).interpolate(fd.SpatialCoordinate(mesh))
    (row, column), (dy, dx) = np.divmod(_positions(space, centroids, cells), 1.0)
    y, x = np.rint(_positions(space, fd.SpatialCoordinate(mesh), cells))
    triangle = (dx + dy > 1).astype(int)
    corner = (np.array(CORNER_OFFSETS)[triangle] == np.stack([y - row, x - column], -1)[:, None]).all(-1).argmax(-1)
    return row.astype(int), column.astype(int), triangle, corner


class _Space(Scheme):
    """The mesh of the whole rectangle, land included, and its elements. Fields are `[..., 1, vertex of this rank]`."""

    def __init__(self, basin: Basin, band: Band) -> None:
        super().__init__(basin.coasts, basin.stack, basin.order)
        cells, self.band, self.comm = basin.cells, band, band.comm
        mesh = rectangle(band, basin.coasts)
        self.continuous = fd.FunctionSpace(mesh, "CG", 1)
        self.broken = fd.FunctionSpace(mesh, "DG", 1, variant="equispaced")
        self._places = _vertex_places(self.continuous, basin)
        self.vertices = self._places[: self.continuous.dof_dset.size]
        row, column, triangle, corner = _corner_places(self.broken, cells)
        self.corners = (((row - band.rows.start) * cells + column) * 2 + triangle) * 3 + corner  # places in the band
        # Every edge off the rim belongs to a lower triangle.
        nodes = self.broken.cell_node_map().values
        counted = (triangle[nodes[:, 0]] == 0) | basin.coasts.is_open
        self.triangles = self.continuous.cell_node_map().values[counted].T.astype(np.intp, order="C")
        self.southern = np.flatnonzero(row == 0)
        self.twist = TWIST[triangle, corner][self.southern]
        self.wet = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
        self.wet.dat.data_wo[self.wet.cell_node_map().values[:, 0]] = basin.wet_cells[row, column][nodes[:, 0]]

        self._test, self._argument = fd.TestFunction(self.continuous), fd.Function(self.continuous)
        self._load_matrix = fd.assemble(-self._test * fd.TrialFunction(self.broken) * fd.dx).petscmat
        self._given, self._result = self._load_matrix.createVecLeft(), self._load_matrix.createVecLeft()
        self.free = self.own(basin.open_water)
        # The triangles are congruent and each one's unknowns are consecutive, so one mass block serves all.
        self.inverse_mass = np.linalg.inv((1 + np.eye(3)) / (24 * cells**2))
        self._inverses = {shift: self._checked_inverse(shift) for shift in basin.stack.modes.eigenvalues / cells**2}

    def _each(self, operation: Any, field: Array) -> Array:
        """`operation` reads one PETSc vector, and writes another, or leaves parts of it at zero."""
        result = np.empty(field.shape)
        for index in np.ndindex(field.shape[:-1]):
            self._given.array[:] = field[index]
            self._result.set(0)
            operation(self._given, self._result)
            result[index] = self._result.array_r
        return result

    def _assembled(self, form: Any, field: Array) -> Array:
        """With no matrix, which spares memory for what no step needs."""

        def assemble(given: Any, result: Any) -> None:
            self._argument.dat.data_wo[:] = given.array_r
            result.array[:] = fd.assemble(form).dat.data_ro

        return self._each(assemble, field)

    @cached_property
    def mass(self) -> Array:
        form = stretching_form(self._argument, self._test, self.wet)
        return self._assembled(form, np.full(self.free.shape, self.coasts.cells**2))

    def own(self, whole: Array) -> Array:
        return whole.reshape(*whole.shape[:-2], 1, -1)[..., self.vertices]

    def total(self, field: Array) -> Array:
        return np.asarray(self.comm.allreduce(super().total(field)))

    def in_open_water(self, load: Array) -> Array:
        return load * self.free

    def stiffness(self, field: Array, order: int) -> Array:
        return self._assembled(stiffness_form(self._argument, self._test, self.coasts.cells, order), field)

    @cached_property
    def _diagonal(self) -> Any:
        psi, test = fd.TrialFunction(self.continuous), self._test
        return fd.assemble((test.dx(0) - test.dx(1)) * (psi.dx(0) - psi.dx(1)) * fd.dx).petscmat

    def along_diagonals(self, field: Array) -> Array:
        return self._each(self._diagonal.mult, field)

    def inverse(self, shift: float) -> Inverse:
        return self._inverses[shift]

    def _checked_inverse(self, shift: float) -> Inverse:
        kind = solver_for(self.coasts, self.comm.size)
        held = partial(self._each, kind(self._given, self.vertices, self.coasts, self.comm, shift, self.order).solve)
        # The solvers rely on the mesh being uniform, so hold them to the weak form for a rough load.
        psi = held(rough := np.sin(np.square(self.vertices[None], dtype=float)))
        misfit = self.in_open_water(self.stiffness(psi, self.order) + shift * self.stretching(psi) - rough)
        if not self.band.largest(misfit) <= _POISSON_TOLERANCE * self.total(np.square(rough)) ** 0.5:
            raise RuntimeError("the solve does not invert this mesh's stiffness matrix")
        return Inverse(self, shift, held)

    def load(self, q: Any) -> Array:
        with q.dat.vec_ro as values:
            self._load_matrix.mult(values, self._result)
        return np.array(self._result.array_r[None])

    def vertices_of_band(self, values: Array) -> Array:
        self._argument.dat.data_wo[:] = values
        field = np.zeros((len(self.band.rows) + 1, self.coasts.cells + 1))
        places = self._places - self.band.rows.start * field.shape[1]
        inside = (places >= 0) & (places < field.size)
        field.flat[places[inside]] = self._argument.dat.data_ro_with_halos[inside]
        if self.coasts.periodic:
            field[:, -1] = field[:, 0]
        return field

    def current_in(self, q: Array) -> float:
        """That of a channel; see `geometry.state`."""
        return self.comm.allreduce(float(q[self.southern] @ self.twist)) / (np.square(TWIST).sum() * self.coasts.cells)


class _Rim:
    """Takes each layer's values on the rim, `[layer, place]`, to this rank's vertices; see `geometry.edges`."""

    def __init__(self, space: _Space) -> None:
        coasts, self._sources = space.coasts, space.own(edges.sources(space.coasts))
        on_rim = along(np.arange(coasts.free.size).reshape(coasts.free.shape))
        _, self.vertices, self.places = np.intersect1d(space.vertices, on_rim, return_indices=True)
        (*pairs, weights, masses), shape = edges.couplings(coasts, space.order), (coasts.free.size, len(on_rim))
        self._weights, self._masses = (sparse.csr_array((w, pairs), shape)[space.vertices] for w in (weights, masses))
        self._stretching = space.layers.stretching / coasts.cells**2

    def load_and_psi(self, psi: Array) -> tuple[Array, Array]:
        load = (self._weights @ psi.T + self._masses @ (self._stretching @ psi).T).T[:, None]
        return load, np.where(self._sources >= 0, psi[:, self._sources], 0.0)


class _Layer:
    """One layer's fields, and its part of a Runge-Kutta stage."""

    def __init__(self, space: _Space, number: int, physics: Physics) -> None:
        self._space, self._damping = space, cast("float", physics.damping)
        self.set_wind(np.asarray(physics.forcing), physics.stress)
        self.q, self.carrier = fd.Function(space.broken), fd.Function(space.continuous)
        self.current = self._start_current = 0.0
        self._start = np.empty_like(self.q.dat.data_ro)  # kept, since fresh memory is slow to touch
        self._residual = fd.Cofunction(space.broken.dual())
        bottom = None
        if physics.bottom is not None:
            bottom, first = fd.Function(space.continuous), space.band.rows.start * (space.coasts.cells + 1)
            bottom.dat.data_wo[:] = np.ravel(physics.bottom)[space.vertices - first]
        form = advection_form(self.q, self.carrier, physics.beta, bottom)
        if space.coasts.is_open:
            self.inflowing = fd.Function(space.continuous)
            form += edge_form(self.q, self.carrier, self.inflowing)
        self._advection = self._damped_advection = get_assembler(form)
        # Damping acts on the relative vorticity, which is q + A psi.
        self.stretching = None
        if self._damping and space.layers.stretching[number].any():
            self.stretching = fd.Function(space.continuous)
            rate, test = fd.Constant(self._damping) * self.stretching, fd.TestFunction(space.broken)
            # The stretching is integrated as in the solve, which at order 4 is exactly, to that order.
            drag = stretching_form(rate, test, space.wet) if space.order == 2 else space.wet * rate * test * fd.dx
            self._damped_advection = get_assembler(form - drag)
            self._damped_advection.assemble(tensor=self._residual)
        self._advection.assemble(tensor=self._residual)

    def set_wind(self, forcing: Array, stress: float) -> None:
        self._forcing, self._stress = grid.to_corners(forcing).ravel()[self._space.corners], stress

    def stage(self, old: float, dt: float, *, frozen: bool) -> None:
        space, is_channel = self._space, self._space.coasts.is_channel
        if not old:
            np.copyto(self._start, self.q.dat.data_ro)
            self._start_current = self.current
        if is_channel:
            self.q.dat.data[space.southern] -= self.current * space.twist
        (self._advection if frozen else self._damped_advection).assemble(tensor=self._residual)
        # q = old * start + new * (q + dt * rate), in place and in as few passes over memory as BLAS allows
        q, new, damping = self.q.dat.data, 1 - old, 0.0 if frozen else self._damping
        by_cell, residual = q.reshape(-1, 3).T, self._residual.dat.data_ro.reshape(-1, 3).T
        if len(q):  # BLAS refuses a rank that has no rows
            dgemm(new * dt, space.inverse_mass, residual, new * (1 - damping * dt), by_cell, overwrite_c=True)
            if old:
                daxpy(self._start, q, a=old)
            if not frozen:
                daxpy(self._forcing, q, a=new * dt)
        if is_channel:
            rate = 0.0 if frozen else self._stress - damping * self.current
            self.current = old * self._start_current + new * (self.current + dt * rate)
            q[space.southern] += (self.current - space.current_in(q)) * space.twist


class Firedrake(Engine):
    def __init__(self, basin: Basin, band: Band, physics: Physics, _dtype: str = "float64", _threads: int = 1) -> None:
        super().__init__(basin, physics)
        # Jobs that start together on a cold kernel cache can hang, so the others wait until the first has filled it.
        warm = cache_folder() / "kernels" / f"firedrake-{self._key_of_forms()}.warm"
        with cache_lock(warm, lambda: band.rank > 0 or warm.exists()):
            self._space = space = _Space(basin, band)
            self._layers = [_Layer(space, number, own) for number, own in enumerate(self.by_layer)]
            with suppress(OSError):
                warm.touch()
        self._rim = _Rim(space) if basin.open_edges else None
        self._psi = np.zeros((basin.layer_count, *space.free.shape))  # the carrier
        self._imposed = np.multiply.outer(basin.stack.flow, space.vertices[None] // (basin.cells + 1) / -basin.cells)

    def _key_of_forms(self) -> str:
        """Equal for engines that compile the same forms. A term that is absent is left out of those."""
        basin, folder = self.basin, Path(__file__).parent
        kind = [fd.__file__, basin.periodic, basin.coasts.is_open, basin.order, np.not_equal(basin.stack.coupling, 0)]
        for key, term in TERMS.items():
            kind += [
                getattr(own, key) is not None if term.is_field else getattr(own, key) != 0 for own in self.by_layer
            ]
        code = (folder / "firedrake.py").read_bytes() + (folder / "mesh.py").read_bytes()
        return hashlib.sha256(code + str(kind).encode()).hexdigest()[:20]

    @staticmethod
    def communicator(distributed: bool) -> Any:
        return MPI.COMM_WORLD if distributed else MPI.COMM_SELF

    def _edges_after(self, time: float, which: int) -> Array:
        """Each layer's psi or q on the rim, this long into the step."""
        return self.edges[:, edges.VALUE, which] + time * self.edges[:, edges.RATE, which]

    def _solve(self, time: float = 0.0) -> None:
        space, given = self._space, None
        for layer in self._layers if self.basin.is_channel else ():
            layer.current = space.current_in(layer.q.dat.data_ro)
        load = space.sharpened_load(np.array([space.load(layer.q) for layer in self._layers]))
        if self._rim:
            from_rim, given = self._rim.load_and_psi(self._edges_after(time, edges.PSI))
            load += from_rim
        self._psi = space.carrier(load, np.array([layer.current for layer in self._layers]), given)

    def _step(self, dt: float, added: Array, *, frozen: bool) -> None:
        """`added` is the streamfunction of the noise and the imposed flow, or the whole of a `frozen` flow."""
        for old, start, end in _SSPRK3:
            for number, layer in enumerate(self._layers):
                if self._rim:
                    q = self._edges_after(0.0 if frozen else start * dt, edges.Q)[number]
                    layer.inflowing.dat.data[self._rim.vertices] = q[self._rim.places]
                np.add(0.0 if frozen else self._psi[number, 0], added[number, 0], out=layer.carrier.dat.data_wo)
                if layer.stretching is not None:
                    layer.stretching.dat.data_wo[:] = mixed(self._space.layers.stretching[[number]], self._psi).ravel()
                layer.stage(old, dt, frozen=frozen)
            if not frozen:
                self._solve(end * dt)

    def get_vorticity(self) -> Array:
        corners = np.empty((len(self._layers), len(self._space.corners)))
        for layer, values in zip(self._layers, corners, strict=True):
            values[self._space.corners] = layer.q.dat.data_ro
        return corners.reshape(*self.basin.shape[:-2], len(self._space.band.rows), self.basin.cells, 2, 3)

    def set_vorticity(self, corners: Array) -> None:
        for layer, values in zip(self._layers, corners if self.basin.layers else [corners], strict=True):
            layer.q.dat.data_wo[:] = values.ravel()[self._space.corners]
        self._solve()

    def set_wind(self, forcing: Array, stress: float) -> None:
        for number, layer in enumerate(self._layers):
            layer.set_wind(forcing[number], 0.0 if number else stress)

    def get_streamfunction(self) -> Array:
        psi = np.stack([self._space.vertices_of_band(flow) for (flow,) in self._space.streamfunction_of(self._psi)])
        return psi if self.basin.layers else psi[0]

    def _own_flow(self, streamfunction: Array) -> Array:
        flow = self._space.own(streamfunction).reshape(self._psi.shape)
        return flow * self._space.free if self.basin.plain else flow

    def _courant_number(self, dt: float, added: Array) -> float:
        fluxes = []
        for layer, (flow,) in zip(self._layers, self._psi + added, strict=True):
            layer.carrier.dat.data_wo[:] = flow
            fluxes.append(np.ptp(layer.carrier.dat.data_ro_with_halos[self._space.triangles], axis=0).max(initial=0.0))
        largest = float(np.nan_to_num(np.max(fluxes), nan=np.inf))  # MPI's maximum of a NaN may differ between ranks
        return dt * self.basin.cells**2 * self._space.comm.allreduce(largest, MPI.MAX)

    def advance_below(self, limit: float, dt: float, steps: int, noise: Array | None) -> tuple[int, float]:
        largest = 0.0
        for step in range(steps):
            added = self._imposed if noise is None else self._own_flow(noise[step]) / dt + self._imposed
            if limit < math.inf and (largest := max(largest, self._courant_number(dt, added))) > limit:
                return step, largest
            self._step(dt, added, frozen=False)
            self.edges[:, edges.VALUE] += dt * self.edges[:, edges.RATE]
        return steps, largest

    def transport(self, streamfunction: Array, dt: float, steps: int) -> None:
        flow = self._own_flow(streamfunction)
        for _ in range(steps):
            self._step(dt, flow, frozen=True)
        self._solve()


class FiredrakeEngine(Firedrake):
    def __init__(self, cells: int, damping: float, forcing: Array, _threads: int = 1) -> None:
        super().__init__(*in_a_box(cells, damping, forcing, MPI.COMM_WORLD))


ENGINE, create = Firedrake, FiredrakeEngine
