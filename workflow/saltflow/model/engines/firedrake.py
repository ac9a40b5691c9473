"""The Firedrake engine: the weak forms in UFL, on any number of MPI ranks."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, cast

import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler
from mpi4py import MPI
from scipy.linalg.blas import daxpy, dgemm

from saltflow.geometry import edges, grid, inversion
from saltflow.geometry.band import Band
from saltflow.geometry.basin import Basin
from saltflow.geometry.coasts import OPEN_WATER
from saltflow.geometry.grid import CORNER_OFFSETS, Array
from saltflow.geometry.state import TWIST, stretched_part
from saltflow.model.engines.base import Setup, edges_at_rest
from saltflow.model.engines.cache_lock import cache_lock
from saltflow.model.engines.mesh import rectangle
from saltflow.model.engines.poisson import CapacitanceSolver, CoastSolver, SineSolver, is_smaller_than_a_factor
from saltflow.model.physics import TERMS, Physics
from saltflow.system.paths import cache_folder

_POISSON_TOLERANCE = 1e-10
_SSPRK3_OLD_WEIGHTS = (0.0, 0.75, 1.0 - 2.0 / 3.0)
_SSPRK3_TIMES = (0.0, 1.0, 0.5)  # of the state that each stage starts from, in steps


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


def stiffness_form(psi: Any, test: Any) -> Any:
    return fd.dot(fd.grad(test), fd.grad(psi)) * fd.dx


def diagonal_form(psi: Any, test: Any) -> Any:
    """The stiffness along the triangles' long sides alone."""
    return (test.dx(0) - test.dx(1)) * (psi.dx(0) - psi.dx(1)) * fd.dx


def twist_form(psi: Any, test: Any, cells: int) -> Any:
    """h^2 psi_xy test_xy. A cell's mixed derivative shows as a kink along its diagonal."""
    normal = fd.FacetNormal(test.function_space().mesh())
    on_diagonals = fd.Constant(2**-0.5 / cells) * abs(normal("+")[0] * normal("+")[1])
    return on_diagonals * fd.jump(fd.grad(psi), normal) * fd.jump(fd.grad(test), normal) * fd.dS(degree=0)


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


class _Space:
    """The mesh of the whole rectangle, land included, its elements, and the matrices that all layers share."""

    def __init__(self, basin: Basin, band: Band) -> None:
        cells, self.basin, self.band, self.comm = basin.cells, basin, band, band.comm
        mesh = rectangle(band, basin.coasts)
        self.continuous = fd.FunctionSpace(mesh, "CG", 1)
        self.broken = fd.FunctionSpace(mesh, "DG", 1, variant="equispaced")
        self._places = _vertex_places(self.continuous, basin)
        self.vertices = self._places[: self.continuous.dof_dset.size]
        row, column, triangle, corner = _corner_places(self.broken, cells)
        self.corners = (((row - band.rows.start) * cells + column) * 2 + triangle) * 3 + corner  # places in the band
        self.coast = self.own(basin.coast)[0].astype(int)
        # Every edge off the rim belongs to a lower triangle.
        nodes = self.broken.cell_node_map().values
        counted = (triangle[nodes[:, 0]] == 0) | basin.coasts.is_open
        self.triangles = self.continuous.cell_node_map().values[counted].T.astype(np.intp, order="C")
        self.southern = np.flatnonzero(row == 0)
        self.twist = TWIST[triangle, corner][self.southern]
        self.wet = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
        self.wet.dat.data_wo[self.wet.cell_node_map().values[:, 0]] = basin.wet_cells[row, column][nodes[:, 0]]

        phi, q = fd.TestFunction(self.continuous), fd.TrialFunction(self.broken)
        self.load_matrix = fd.assemble(-phi * q * fd.dx).petscmat
        self.test, self.argument = phi, fd.Function(self.continuous)  # of the forms that `assembled` takes
        self.free = self.coast == OPEN_WATER
        # The triangles are congruent and each one's unknowns are consecutive, so one mass block serves all.
        self.inverse_mass = np.linalg.inv((1 + np.eye(3)) / (24 * cells**2))

    def own(self, whole: Array) -> Array:
        """`[layer, vertex]`, from the vertex field of the whole basin."""
        return whole.reshape(-1, self.basin.coast.size)[:, self.vertices]

    def assembled(self, form: Any, values: Array | float) -> Array:
        self.argument.dat.data_wo[:] = values
        return np.array(fd.assemble(form).dat.data_ro)

    def vertices_of_band(self, values: Array) -> Array:
        self.argument.dat.data_wo[:] = values
        field = np.zeros((len(self.band.rows) + 1, self.basin.cells + 1))
        places = self._places - self.band.rows.start * field.shape[1]
        inside = (places >= 0) & (places < field.size)
        field.flat[places[inside]] = self.argument.dat.data_ro_with_halos[inside]
        if self.basin.periodic:
            field[:, -1] = field[:, 0]
        return field

    def total(self, values: Array) -> float:
        return self.comm.allreduce(float(values.sum()))

    def current_in(self, q: Array) -> float:
        """That of a channel; see `geometry.state`."""
        return self.total(q[self.southern] * self.twist) / (np.square(TWIST).sum() * self.basin.cells)


class _Sharpening:
    """What order 4 does before and after the solve, as in `geometry.inversion` and `geometry.state`."""

    def __init__(self, space: _Space) -> None:
        psi, phi, self._space = space.argument, space.test, space
        self._diagonal = fd.assemble(fd.derivative(diagonal_form(psi, phi), psi)).petscmat
        self._given, self._result = self._diagonal.createVecs()
        self._sag = stiffness_form(psi, phi) + diagonal_form(psi, phi)
        area = space.assembled(stretching_form(psi, phi, space.wet), 1.0)
        self._shares = area / space.total(area)

    def _along_diagonals(self, values: Array) -> Array:
        self._given.array[:] = values
        self._diagonal.mult(self._given, self._result)
        return np.array(self._result.array_r)

    def of(self, solution: Array) -> Array:
        return solution + self._along_diagonals(solution) * self._space.free / 24

    def of_load(self, load: Array) -> Array:
        return load + self._along_diagonals(load * self._space.free) / 24

    def across_shores(self, values: Array) -> Array:
        return inversion.across_shores(self._along_diagonals, self._space.free, values)

    def add_across_shores(self, matrix: Any, factor: float) -> None:
        free, part = self._space.free, self._diagonal.copy()
        self._given.array[:], self._result.array[:] = free, ~free
        part.diagonalScale(self._given, self._result)
        self._given.array[:] = -self._along_diagonals(free) * ~free  # half of the diagonal, as `part` comes twice
        part.setDiagonal(self._given)
        matrix.axpy(-factor / 24, part)
        matrix.axpy(-factor / 24, part.transpose())

    def streamfunctions(self, carriers: Sequence[Array]) -> list[Array]:
        space = self._space
        flows = [each - space.assembled(self._sag, 2 * each - self.of(each)) * space.free / 24 for each in carriers]
        if space.basin.open_edges:
            return flows
        levels = stretched_part(space.basin.stack) @ [space.total(self._shares * flow) for flow in flows]
        return [flow - level for flow, level in zip(flows, levels, strict=True)]


class _Rim:
    """Takes values on the rim, `[place]`, to this rank's vertices; see `geometry.edges`."""

    def __init__(self, space: _Space) -> None:
        coasts, owned = space.basin.coasts, space.vertices
        sources, couplings = edges.sources(coasts).ravel()[owned], edges.couplings(coasts, space.basin.order)
        self._given, self._sources = np.flatnonzero(sources >= 0), sources[sources >= 0]
        loaded, self._neighbours, self._weights, masses = (each[np.isin(couplings[0], owned)] for each in couplings)
        rising = owned.argsort()
        self._loaded, self._masses = rising[owned.searchsorted(loaded, sorter=rising)], masses / coasts.cells**2
        on_rim = edges.along(np.arange(coasts.free.size).reshape(coasts.free.shape))
        _, self._on_rim, self._places = np.intersect1d(owned, on_rim, return_indices=True)

    def add_load(self, load: Array, psi: Array, stretching: Array) -> None:
        np.add.at(
            load, self._loaded, self._weights * psi[self._neighbours] + self._masses * stretching[self._neighbours]
        )

    def set_psi(self, function: Any, psi: Array) -> None:
        function.dat.data[self._given] = psi[self._sources]

    def set_q(self, function: Any, q: Array) -> None:
        function.dat.data[self._on_rim] = q[self._places]


class _Mode:
    """The solve of one vertical mode, as in `geometry.inversion`."""

    def __init__(self, space: _Space, eigenvalue: float, sharpening: _Sharpening | None) -> None:
        basin, self._space, shift = space.basin, space, eigenvalue / space.basin.cells**2
        phi, psi, free, order = space.test, space.argument, space.free, basin.order
        self.load, self._solution = space.load_matrix.createVecLeft(), space.load_matrix.createVecLeft()
        self._solution.set(0)
        form, stretching = stiffness_form(psi, phi), stretching_form(psi, phi, space.wet)
        if sharpening:
            form = fd.Constant(1 - shift / 12) * form + fd.Constant(-1 / 6) * twist_form(psi, phi, basin.cells)
        if eigenvalue:
            form += fd.Constant(eigenvalue) * stretching

        def operator(values: Array) -> Array:
            return space.assembled(form, values) + (shift * sharpening.across_shores(values) if sharpening else 0.0)

        mass = space.assembled(stretching, basin.cells**2) if eigenvalue else np.zeros(len(free))
        self.held: SineSolver | CapacitanceSolver | CoastSolver
        if basin.wet is None:
            self.held = SineSolver(
                self.load, space.vertices, basin.cells, basin.rows, space.comm, shift, basin.periodic, order
            )
        elif is_smaller_than_a_factor(basin.coasts, space.comm.size):
            self.held = CapacitanceSolver(self.load, space.vertices, basin.coasts, space.comm, shift, mass, order)
        else:
            matrix = fd.assemble(fd.derivative(form, psi)).petscmat
            if sharpening:
                sharpening.add_across_shores(matrix, shift)
            self.held = CoastSolver(matrix, free, space.coast - basin.coasts.first_island, basin.islands, space.comm)

        # The transforms rely on the mesh being uniform, so hold the solve to the weak form for a rough load.
        rough = np.sin(np.square(space.vertices, dtype=float))
        size = space.total(np.square(rough)) ** 0.5
        misfit = (operator(self._solve_held(rough)) - rough) * free
        if not np.abs(misfit).max(initial=0.0) <= _POISSON_TOLERANCE * size:
            raise RuntimeError("the solve does not invert this mesh's stiffness matrix")
        floating = [(space.coast == 1).astype(float)] if basin.coasts.is_channel else []
        if sharpening:
            mass = sharpening.of_load(mass)
        self._lift = inversion.lift(self._solve_held, operator, space.total, mass, shift, floating, basin.coasts)

    def _solve_held(self, load: Array) -> Array:
        self.load.array[:] = load
        self.held.solve(self.load, self._solution)
        return np.array(self._solution.array_r)

    def solve(self, load: Array, current: float) -> Array:
        psi = self._solve_held(load)
        for number, (probe, response, level) in enumerate(zip(*self._lift, strict=True)):
            psi += (self._space.total(probe * load) - (0.0 if number else current)) * (response + level)
        return psi


class _Layer:
    """One layer's fields, and its part of a Runge-Kutta stage."""

    def __init__(self, space: _Space, number: int, physics: Physics) -> None:
        basin, self._space = space.basin, space
        self._damping = cast("float", physics.damping)
        self.set_wind(np.asarray(physics.forcing), physics.stress)
        self.q, self.load = fd.Function(space.broken), space.load_matrix.createVecLeft()
        self.psi, self.carrier = fd.Function(space.continuous), fd.Function(space.continuous)
        speed = basin.stack.flow[number]
        self.imposed = -speed / basin.cells * (space.vertices // (basin.cells + 1)) if speed else 0.0
        self.current = self._start_current = 0.0
        self._start = np.empty_like(self.q.dat.data_ro)  # kept, since fresh memory is slow to touch
        self._residual = fd.Cofunction(space.broken.dual())
        bottom = None
        if physics.bottom is not None:
            bottom, first = fd.Function(space.continuous), space.band.rows.start * (basin.cells + 1)
            bottom.dat.data_wo[:] = np.ravel(physics.bottom)[space.vertices - first]
        form = advection_form(self.q, self.carrier, physics.beta, bottom)
        if basin.open_edges:
            self.inflowing = fd.Function(space.continuous)
            form += edge_form(self.q, self.carrier, self.inflowing)
        self._advection = self._damped_advection = get_assembler(form)
        # Damping acts on the relative vorticity, which is q + A psi.
        self.stretching = (
            fd.Function(space.continuous) if self._damping and basin.stack.stretching[number].any() else None
        )
        if self.stretching is not None:
            rate, test = fd.Constant(self._damping) * self.stretching, fd.TestFunction(space.broken)
            # The stretching is integrated as in the solve, which at order 4 is exactly, to that order.
            drag = stretching_form(rate, test, space.wet) if basin.order == 2 else space.wet * rate * test * fd.dx
            self._damped_advection = get_assembler(form - drag)
            self._damped_advection.assemble(tensor=self._residual)
        self._advection.assemble(tensor=self._residual)

    def set_wind(self, forcing: Array, stress: float) -> None:
        self._forcing, self._stress = grid.to_corners(forcing).ravel()[self._space.corners], stress

    def form_load(self) -> None:
        with self.q.dat.vec_ro as q:
            self._space.load_matrix.mult(q, self.load)
        if self._space.basin.coasts.is_channel:
            self.current = self._space.current_in(self.q.dat.data_ro)

    def stage(self, old: float, dt: float, *, frozen: bool) -> None:
        space, is_channel = self._space, self._space.basin.coasts.is_channel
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


def _combined(weights: Array, fields: Sequence[Array]) -> Array:
    """Unlike BLAS, this keeps a coast's equal values equal."""
    return np.asarray(sum(weight * field for weight, field in zip(weights, fields, strict=True) if weight))


class Firedrake:
    def __init__(self, setup: Setup) -> None:
        self._basin = basin = setup.basin
        self._cells, self._space = basin.cells, _Space(basin, setup.band)
        self._layers = [_Layer(self._space, number, physics) for number, physics in enumerate(setup.layers())]
        self._sharpening = _Sharpening(self._space) if basin.order == 4 else None
        self._modes = [_Mode(self._space, eigenvalue, self._sharpening) for eigenvalue in basin.stack.modes.eigenvalues]
        self.edges, self._rim = edges_at_rest(basin), _Rim(self._space) if basin.open_edges else None

    def _edges_after(self, time: float) -> Iterator[tuple[_Rim, _Layer, Array]]:
        """Each layer's values on the rim, if that is open, this long into the step."""
        if self._rim:
            for layer, (values, rates) in zip(self._layers, self.edges, strict=True):
                yield self._rim, layer, values + time * rates

    def _solve(self, time: float = 0.0) -> None:
        for layer in self._layers:
            layer.form_load()
            if self._sharpening:
                layer.load.array[:] = self._sharpening.of_load(layer.load.array_r)
        if self._rim:
            given = self.edges[:, edges.VALUE, edges.PSI] + time * self.edges[:, edges.RATE, edges.PSI]
            for layer, psi, stretching in zip(self._layers, given, self._basin.stack.stretching @ given, strict=True):
                self._rim.add_load(layer.load.array, psi, stretching)
        loads, currents = [layer.load.array_r for layer in self._layers], [layer.current for layer in self._layers]
        vertical = self._basin.stack.modes
        by_mode = [
            mode.solve(_combined(weights, loads), weights @ currents)
            for mode, weights in zip(self._modes, vertical.of_layers, strict=True)
        ]
        for layer, weights in zip(self._layers, vertical.to_layers, strict=True):
            layer.psi.dat.data_wo[:] = _combined(weights, by_mode)
        for rim, layer, values in self._edges_after(time):
            rim.set_psi(layer.psi, values[edges.PSI])
        if self._sharpening:
            for layer in self._layers:
                layer.psi.dat.data[:] = self._sharpening.of(layer.psi.dat.data_ro)

    def _step(self, dt: float, added_flows: Sequence[Array | float], *, frozen: bool) -> None:
        for old, start, end in zip(_SSPRK3_OLD_WEIGHTS, _SSPRK3_TIMES, (*_SSPRK3_TIMES[1:], 1.0), strict=True):
            for rim, layer, values in self._edges_after(0.0 if frozen else start * dt):
                rim.set_q(layer.inflowing, values[edges.Q])
            for layer, added, stretching in zip(self._layers, added_flows, self._basin.stack.stretching, strict=True):
                np.add(0.0 if frozen else layer.psi.dat.data_ro, added, out=layer.carrier.dat.data_wo)
                if layer.stretching is not None:
                    layer.stretching.dat.data_wo[:] = _combined(
                        stretching, [each.psi.dat.data_ro for each in self._layers]
                    )
                layer.stage(old, dt, frozen=frozen)
            if not frozen:
                self._solve(end * dt)
        if not frozen:
            self.edges[:, edges.VALUE] += dt * self.edges[:, edges.RATE]

    def get_vorticity(self) -> Array:
        corners = np.empty((len(self._layers), len(self._space.corners)))
        for layer, values in zip(self._layers, corners, strict=True):
            values[self._space.corners] = layer.q.dat.data_ro
        return corners.reshape(*self._basin.shape[:-2], len(self._space.band.rows), self._cells, 2, 3)

    def set_vorticity(self, corners: Array) -> None:
        for layer, values in zip(
            self._layers, corners.reshape(len(self._layers), len(self._space.corners)), strict=True
        ):
            layer.q.dat.data_wo[:] = values[self._space.corners]
        self._solve()

    def set_wind(self, forcing: Array, stress: float) -> None:
        for number, layer in enumerate(self._layers):
            layer.set_wind(forcing[number], 0.0 if number else stress)

    def snapshot(self) -> Array:
        return self.get_vorticity()

    def restore(self, snapshot: Array) -> None:
        self.set_vorticity(snapshot)

    def get_streamfunction(self) -> Array:
        flows = [layer.psi.dat.data_ro for layer in self._layers]
        if self._sharpening:
            flows = self._sharpening.streamfunctions(flows)
        psi = np.stack([self._space.vertices_of_band(flow) for flow in flows])
        return psi if self._basin.layers else psi[0]

    def advance(self, dt: float, steps: int, noise: Array | None) -> None:
        for step in range(steps):
            self._step(dt, self._added_flows(noise, step, dt), frozen=False)

    def _local_flows(self, streamfunction: Array) -> list[Array]:
        flows = self._space.own(streamfunction)
        return list(flows * self._space.free if self._basin.plain else flows)

    def _added_flows(self, noise: Array | None, step: int, dt: float) -> list[Array | float]:
        """The streamfunction of each layer's noise and imposed flow."""
        if noise is None:
            return [layer.imposed for layer in self._layers]
        return [
            flow / dt + layer.imposed for flow, layer in zip(self._local_flows(noise[step]), self._layers, strict=True)
        ]

    def _courant_number(self, dt: float, added_flows: Sequence[Array | float]) -> float:
        fluxes = []
        for layer, added in zip(self._layers, added_flows, strict=True):
            layer.carrier.dat.data_wo[:] = layer.psi.dat.data_ro + added
            fluxes.append(np.ptp(layer.carrier.dat.data_ro_with_halos[self._space.triangles], axis=0).max(initial=0.0))
        # MPI's maximum of a NaN may differ between ranks.
        return (
            dt * self._cells**2 * self._space.comm.allreduce(float(np.nan_to_num(np.max(fluxes), nan=np.inf)), MPI.MAX)
        )

    def advance_below(self, limit: float, dt: float, steps: int, noise: Array | None) -> tuple[int, float]:
        largest = 0.0
        for step in range(steps):
            added_flows = self._added_flows(noise, step, dt)
            courant = self._courant_number(dt, added_flows)
            largest = max(largest, courant)
            if courant > limit:
                return step, largest
            self._step(dt, added_flows, frozen=False)
        return steps, largest

    def transport(self, streamfunction: Array, dt: float, steps: int) -> None:
        flows = self._local_flows(streamfunction)
        for _ in range(steps):
            self._step(dt, flows, frozen=True)
        self._solve()


@contextmanager
def _one_job_compiles(comm: Any, forms: Any) -> Iterator[None]:
    """Jobs that start together on a cold kernel cache can hang, so the others wait until the first has filled it."""
    code = Path(__file__).read_bytes() + Path(__file__).with_name("mesh.py").read_bytes()
    key = hashlib.sha256(code + f"{fd.__file__} {forms}".encode()).hexdigest()[:20]
    warm = cache_folder() / "kernels" / f"firedrake-{key}.warm"
    with cache_lock(warm, lambda: comm.rank > 0 or warm.exists()):
        yield
        with suppress(OSError):
            warm.touch()


def communicator(distributed: bool) -> Any:
    return MPI.COMM_WORLD if distributed else MPI.COMM_SELF


def engine_for(setup: Setup) -> Firedrake:
    basin, comm = setup.basin, setup.band.comm
    is_factorised = basin.wet is not None and not is_smaller_than_a_factor(basin.coasts, comm.size)
    kind = basin.periodic, is_factorised, basin.coasts.is_open, np.not_equal(basin.stack.coupling, 0).tolist()
    # A term that is absent is left out of the forms.
    terms = [
        getattr(layer, key) is not None if term.is_field else getattr(layer, key) != 0
        for layer in setup.layers()
        for key, term in TERMS.items()
    ]
    with _one_job_compiles(comm, [*kind, basin.order, *terms]):
        return Firedrake(setup)


class FiredrakeEngine(Firedrake):
    """With the arguments of 0.1.0."""

    def __init__(self, cells: int, damping: float, forcing: Array, _threads: int = 1) -> None:
        super().__init__(Setup.in_a_box(cells, damping, forcing, MPI.COMM_WORLD))


create = FiredrakeEngine
