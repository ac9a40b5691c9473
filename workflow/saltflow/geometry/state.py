"""From the model's state to its streamfunction, and back.

The state is a corner field. In the water it is the potential vorticity. Over an island, its integral is the island's
circulation. A channel has one more number in each layer, its current: the mean of the eastward circulations of its two
walls. That is the height of a twist in the southern row of cells: opposite jumps at the two ends of each diagonal. The
twist adds nothing to the integral against any continuous field, and the engines keep it out of what they carry.
An open basin's state has a frame as well, which `edges` explains.
"""

import numpy as np

from saltflow.geometry import checks, edges, grid, inversion, operators
from saltflow.geometry.coasts import OPEN_EDGE, Coasts
from saltflow.geometry.grid import Array
from saltflow.geometry.layers import mixed

TWIST = np.array([[0.0, 1.0, -1.0], [0.0, 1.0, -1.0]])  # [triangle, corner], for a current of 1
_LINE = (2.0, -1.0)  # the weights that extrapolate vorticity to an open edge


def current_of(coasts: Coasts, state: Array) -> Array:
    """`[..., layer]`; zero unless the basin is a channel. Missing values on land count as zero."""
    if not coasts.is_channel:
        return np.zeros(state.shape[:-4])
    twists = np.nan_to_num((state[..., 0, :, :, :] * TWIST).sum(axis=(-2, -1)))
    return twists.mean(axis=-1) / np.square(TWIST).sum()


def with_current(coasts: Coasts, state: Array, current: Array | float) -> Array:
    if not coasts.is_channel:
        return state
    changed = state.astype(float)
    changed[..., 0, :, :, :] += (current - current_of(coasts, state))[..., None, None, None] * TWIST
    return changed


def _by_coast(coasts: Coasts, labels: Array, values: Array) -> Array:
    """`[..., coast]`: the sums of `values` over the places that `labels` gives to each coast."""
    land = labels >= 0
    rows = values.reshape(-1, *labels.shape)
    sums = [np.bincount(labels[land], row[land], coasts.count) for row in rows]
    return np.reshape(sums, (*values.shape[:-2], coasts.count))


class States(operators.Derivatives):
    def _state(self, vorticity: Array) -> Array:
        leading = np.shape(vorticity)[: -len(self.corner_shape)]
        return checks.finite_array("vorticity", vorticity, (*leading, *self.corner_shape))

    def solve(self, vorticity: Array) -> Array:
        """The streamfunction, a vertex field, of the model's state: the corner field `vorticity`."""
        return self._solve(self._state(vorticity))

    def _solve(self, state: Array) -> Array:
        coasts, scheme, given = self.coasts, self.scheme, None
        load = scheme.sharpened_load(-operators.load(self.in_cells(state)))
        if self.open_edges:
            given = edges.spread(coasts, edges.in_frame(coasts, state)[..., edges.VALUE, edges.PSI, :])
            load -= scheme.load_of(given)
        return scheme.streamfunction_of(scheme.carrier(load, current_of(coasts, state), given))

    def levelled(self, streamfunction: Array) -> Array:
        """`streamfunction` with the constant in each layer that `solve` gives: that which keeps the layers' volumes.

        With open edges the constant is part of what is given, so it stays.
        """
        psi = self._own(streamfunction)
        return self.scheme.keeping_volumes(np.subtract(psi, 0 if self.open_edges else psi[..., :1, :1], dtype=float))

    def projected(self, field: Array) -> Array:
        """The vertex field whose triangles stand for the smooth `field`. At order 2 that is `field` itself."""
        return field if self.order == 2 else field + self.scheme.sag(self._level(field))

    def circulation(self, vorticity: Array) -> Array:
        """`[..., coast]`: along each `coast`, with the land on the left, in the state `vorticity`.

        It is NaN for a coast that ends at an open edge.
        """
        coasts, state = self.coasts, self._state(vorticity)
        by_cell = self.in_cells(state).mean(axis=(-2, -1)) / self.cells**2
        result = _by_coast(coasts, coasts.of_cells, by_cell).astype(float)
        if self.open_edges:  # no loop goes round an outer coast
            result[..., : coasts.first_island] = np.nan
            return result
        result[..., : coasts.first_island] -= by_cell.sum(axis=(-2, -1))[..., None] / coasts.first_island
        if self.is_channel:
            result[..., :2] += current_of(coasts, state)[..., None] * [-1, 1]
        return result

    def _carrier_of(self, psi: Array) -> Array:
        psi = self.levelled(psi)
        return psi if self.order == 2 else self.levelled(inversion.undone(self.scheme.at_vertices, 5 / 8, 1, psi))

    def _unsharpened(self, field: Array) -> Array:
        return field if self.order == 2 else inversion.undone(self.scheme.sharpened, 1, 7 / 6, field)

    def _load_of(self, carrier: Array) -> Array:
        return self.scheme.load_of(self._unsharpened(carrier))

    def _local_vorticity(self, psi: Array, reaching_walls: bool, weights: tuple[float, ...] = _LINE) -> Array:
        """The potential vorticity, by differences."""
        stretching, relative = mixed(self.stack.stretching, self.levelled(psi)), self.relative_vorticity(psi)
        reaching = self.extended_to_walls(relative) if reaching_walls else relative
        if self.open_edges:
            reaching = np.where(self.coast == OPEN_EDGE, self._extrapolated(psi, relative, weights), reaching)
        return reaching - stretching

    def _fitted(self, psi: Array, reaching_walls: bool, load: Array | None, inflow: Array | None = None) -> Array:
        """The continuous potential vorticity that fits `psi` in open water: its `load`, or else its differences."""
        wanted = first = self._local_vorticity(psi, reaching_walls) * self.water
        if inflow is not None:
            first = np.where(self.coast == OPEN_EDGE, inflow, first)
        if load is not None and self.order == 4:
            wanted = self._unsharpened(self.scheme.in_open_water(load)) * -(self.cells**2)
        return first + operators.of_load(self.coasts, wanted - operators.tested(self.coasts, first))

    def vorticity_of(self, streamfunction: Array, *, reaching_walls: bool = False) -> Array:
        """The potential vorticity of `streamfunction`, as a vertex field. To start the model, use `state_of`.

        It is zero inland. On walls and shores its relative part is zero too, unless `reaching_walls`. On open
        edges it is extrapolated.
        """
        load = self._load_of(self._carrier_of(streamfunction)) if self.order == 4 else None
        return self._fitted(streamfunction, reaching_walls, load)

    def _inflow(self, inflow: Array | None, streamfunction: Array) -> Array | None:
        """Checked. Only its values in the water on the rim matter."""
        if inflow is None or not self.open_edges:
            return None
        if np.shape(inflow) == (shape := np.shape(streamfunction)):
            inflow = np.where(self.water & ~self.coasts.free, np.ma.filled(inflow, np.nan), 0)
        return checks.finite_array("inflow", inflow, shape)

    def state_of(self, streamfunction: Array, *, reaching_walls: bool = False, inflow: Array | None = None) -> Array:
        """A state whose `solve` gives `streamfunction` back, up to a constant in each layer.

        It is `vorticity_of`, for the same `reaching_walls`, as a corner field with the circulation of each island and
        of a channel's walls. It holds any open edges at the values of `streamfunction`, and at the potential vorticity
        of the vertex field `inflow`. Without that, it is extrapolated; `coarse_inflow` gives far better forecasts.
        """
        coasts, inflow, psi = self.coasts, self._inflow(inflow, streamfunction), self.levelled(streamfunction)
        load = self._load_of(self._carrier_of(psi))
        state = grid.to_corners(self._fitted(psi, reaching_walls, load, inflow))
        if not (coasts.has_land or self.periodic or self.open_edges):  # a lone wall has no circulation of its own
            return state
        state[..., ~coasts.wet, :, :] = 0
        # What the equation of each coast lacks is its circulation.
        wanted = _by_coast(coasts, self.coast, self.scheme.sharpened_load(-operators.load(state)) - load)
        islands = coasts.of_cells >= coasts.first_island
        owners = coasts.of_cells[islands]
        state[..., islands, :, :] = (wanted[..., owners] * self.cells**2 / np.bincount(owners)[owners])[..., None, None]
        if self.open_edges:
            return edges.framed(coasts, state, self._edges_of(psi, inflow))
        return with_current(coasts, state, (wanted[..., 1] - wanted[..., 0]) / 2) if self.is_channel else state

    def _edges_of(self, psi: Array, inflow: Array | None) -> Array:
        """Those that hold the flow `psi` as it is, and bring the q of `inflow`, or else its own."""
        return edges.held(psi, self._local_vorticity(psi, True) if inflow is None else inflow)

    def steered(
        self, corners: Array, streamfunction: Array, duration: float = 0.0, inflow: Array | None = None
    ) -> Array:
        """The state `corners`, with open edges that pass steadily to those of `streamfunction` in `duration`.

        They then go on at that rate, until they are steered again or `held`. With no `duration` they take the values at
        once, and hold them. `inflow` is as in `state_of`. A closed basin's state comes back as it is.
        """
        corners, psi = self._state(corners), self.checked("streamfunction", streamfunction)
        duration = checks.real_number("duration", duration, zero_allowed=True)
        if not self.open_edges:
            return corners
        goal = self._edges_of(psi, self._inflow(inflow, psi))
        if duration:
            now = edges.in_frame(self.coasts, corners)[..., edges.VALUE, :, :]
            goal = np.stack([now, (goal[..., edges.VALUE, :, :] - now) / duration], axis=-3)
        return edges.framed(self.coasts, self.in_cells(corners), goal)

    def held(self, corners: Array) -> Array:
        """The state `corners`, with any open edges keeping the values that they have now."""
        corners = self._state(corners)
        if not self.open_edges:
            return corners
        now = edges.in_frame(self.coasts, corners)
        now[..., edges.RATE, :, :] = 0
        return edges.framed(self.coasts, self.in_cells(corners), now)

    def _imposed(self) -> tuple[Array, Array]:
        """Each layer's imposed flow, and the gradient of potential vorticity that goes with it, as fields."""
        by_layer = *self.shape[:-2], 1, 1
        return np.reshape(self.stack.flow, by_layer), self.stack.gradients(0.0).reshape(by_layer)

    def budget_terms(self, streamfunction: Array) -> Array:
        """`[term, *shape]`: q, v and u.grad(q) in open water, and zero elsewhere.

        q is the potential vorticity. The last term includes what an imposed flow adds, but not beta.
        """
        coasts, psi, (flow, gradient) = self.coasts, streamfunction, self._imposed()
        q = self._local_vorticity(psi, False)
        v, q_x = (self.cells * (coasts.beside(each, 0, 1) - coasts.beside(each, 0, -1)) / 2 for each in (psi, q))
        return np.stack([q, v, operators.advection(coasts, psi, q) + flow * q_x + gradient * v]) * coasts.free

    def model_budget(self, streamfunction: Array, bottoms: Array) -> Array:
        """`[term, *shape]`: q, its relative part, v, u.grad(q), and u.grad of each of `bottoms`, `[bottom, y, x]`.

        Where `budget_terms` takes differences, these are what the scheme of this `order` makes of one `streamfunction`:
        means round each vertex in open water. So a forcing that is fitted to them also makes up for its errors.
        """
        coasts, carrier, (flow, gradient) = self.coasts, self._carrier_of(streamfunction), self._imposed()
        q = self._fitted(streamfunction, True, self._load_of(carrier) if self.order == 4 else None)
        stretching, means, y = mixed(self.stack.stretching, carrier), operators.tested(coasts, q), self.vertices[1]
        relative = means + (stretching * coasts.free if self.order == 2 else operators.tested(coasts, stretching))
        carrier = carrier - flow * y
        v = operators.tested_advection(coasts, carrier, y)
        advection = operators.tested_advection(coasts, carrier, q) + gradient * v
        lowest, slopes = (-1,) if self.layers else (), np.zeros((len(bottoms), *self.shape))
        slopes[:, *lowest] = operators.tested_advection(coasts, carrier[lowest], bottoms)
        return np.stack([means, relative, v, advection, *slopes])
