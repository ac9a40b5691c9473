"""The damped, forced equations of one or more layers with transport noise, on either engine."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any, Self, cast

import numpy as np

from saltflow.conventions import model_units
from saltflow.errors import InputError
from saltflow.geometry import checks, edges, formula, grid
from saltflow.geometry.band import Band, Index
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array
from saltflow.model.engines.base import Engine
from saltflow.model.physics import PAPER_FORCING, PAPER_VORTICITY, TERMS, Physics, Term

MAX_CELLS = 8192
PRECISIONS = {"double": "float64", "single": "float32"}
ENGINES = {"stencil": "saltflow.model.engines.stencil.engine", "firedrake": "saltflow.model.engines.firedrake"}


Field = Array | str | Sequence[Array | str] | Callable[[Index], Array]


def _checked_numbers(term: Term, given: Any, basin: Basin) -> float | tuple[float, ...]:
    """A term that is no field. One that goes by layer comes back with a number for each."""
    checked = checks.signed_number if term.signed else partial(checks.real_number, zero_allowed=True)
    if not term.by_layer:
        if (number := checked(term.key, given)) and term.needs_channel and not basin.is_channel:
            raise InputError(
                f"{term.key} needs a channel that water can go round; elsewhere the forcing holds all the wind"
            )
        return number
    count = basin.layer_count
    if not isinstance(given, list | tuple) and np.ndim(given) == 0:
        given = [given if acts else 0.0 for acts in term.acts_on(count)]
    if len(given) != count:
        which = "top" if term.layer == 0 else "bottom"
        raise InputError(f"{term.key} must be the {which} layer's number, or list one for each of the {count} layers")
    return tuple(checked(term.key, each) for each in given)


def _checked_steps(dt: float, steps: int) -> tuple[float, int]:
    model_units.check(dt=dt)
    return checks.real_number("dt", dt), checks.whole_number("steps", steps, 0)


def _engine_named(engine: str) -> Any:
    checks.one_of("engine", engine, ENGINES)
    try:
        return import_module(ENGINES[engine]).ENGINE
    except ModuleNotFoundError as error:
        raise InputError(
            f"the {engine} engine needs the package {error.name}, which this Python lacks; "
            "see 'Engines' in docs/python.md"
        ) from None


def _is_corner_field(field: Any) -> bool:
    return np.ndim(field[0]) > 2 if isinstance(field, list | tuple) and field else np.ndim(field) > 3


def _is_level(field: Any) -> bool:
    return field.ndim == 2 if isinstance(field, np.ndarray) else all(np.ndim(each) == 1 for each in field)


class Solver:
    """The damped, forced 2D Euler equations or, in a basin with layers, layered quasi-geostrophy.

    The streamfunction is CG1 and the vorticity upwind DG1, with SSPRK3 steps. docs/basins.md has the equations.

    - `basin`: where they are solved. Or give its `cells` and `height`, which are 64 and 1 by default.
    - `engine`: `stencil` or `firedrake`. `threads`, and `single` in place of `double` `precision`, are for `stencil`.
    - `damping`: the rate at which relative vorticity decays in the bottom layer, or a list with each layer's.
    - `forcing`: the source of vorticity in the top layer, as a formula in x and y or `[y, x]`; or one for each layer.
      Over an island it changes that island's circulation.
    - `stress`: in a channel, the eastward acceleration that the wind gives the top layer, averaged along both walls.
      A forcing is only the wind's curl, which leaves this open.
    - `beta`: the flow and the noise carry the planetary vorticity `beta` y too.
    - `bottom`: the potential vorticity that the floor adds to the lowest layer, as a formula or `[y, x]`: f0 h / H
      for a rise h under a layer of thickness H. It is carried as `beta` y is.
    - `vorticity`: the potential vorticity at the start, without `beta` y and the `bottom`: a formula or `[y, x]` for
      all layers, one for each layer, or a corner field. With one layer between rigid lids it is the relative vorticity.
    - `order`: 2 is the paper's scheme. 4 corrects its solve, which makes resolved waves accurate to fourth order.
    - `distributed`: under MPI, all ranks make the same calls and see whole arrays. If false, each has its own solver.
      To spare memory, `forcing`, `bottom` and a corner field of `vorticity` may be functions, which return the part at
      a NumPy index. A rank then asks only for its own band of rows.

    Fields come back as float64, and times are in time units. In a channel, the last column of a forcing or a starting
    vorticity is replaced by the first. Open edges start shut, with psi zero, until a `streamfunction` is set or `steer`
    is called.
    """

    def __init__(
        self,
        cells: int | None = None,
        engine: str = "stencil",
        damping: float | Sequence[float] = 0.01,
        *,
        forcing: Field = PAPER_FORCING,
        vorticity: Field = PAPER_VORTICITY,
        threads: int = 1,
        height: float | None = None,
        beta: float = 0.0,
        precision: str = "double",
        distributed: bool = True,
        basin: Basin | None = None,
        stress: float = 0.0,
        bottom: Field | None = None,
        order: int = 2,
    ) -> None:
        if basin is None:
            basin = Basin(64 if cells is None else cells, 1.0 if height is None else height)
        elif not isinstance(basin, Basin) or cells is not None or height is not None:
            raise InputError("give either a saltflow.Basin as basin, or cells and height")
        physics = Physics(damping, cast("Array", forcing), beta=beta, stress=stress, bottom=cast("Array", bottom))
        self._set_up(basin.with_order(order), physics, engine, precision, threads, vorticity, distributed)

    @classmethod
    def of(
        cls,
        basin: Basin,
        physics: Physics,
        *,
        engine: str = "stencil",
        precision: str = "double",
        threads: int = 1,
        vorticity: Field = "0",
        distributed: bool = True,
        order: int = 2,
    ) -> Self:
        """A solver of the equations in `physics`, at rest by default.

        `basin`, `engine`, `precision`, `threads`, `vorticity`, `distributed` and `order` are those of `Solver`.
        """
        solver = cls.__new__(cls)
        solver._set_up(basin.with_order(order), physics, engine, precision, threads, vorticity, distributed)
        return solver

    def _set_up(
        self, basin: Basin, physics: Physics, engine: str, precision: str, threads: int, start: Field, distributed: bool
    ) -> None:
        self.basin, self.order, self.height = basin, basin.order, basin.height
        self.cells = checks.whole_number("cells", basin.cells, 2, MAX_CELLS)
        self.rows = checks.whole_rows(self.cells, self.height, MAX_CELLS)
        checks.one_of("precision", precision, PRECISIONS)
        if precision != "double" and engine != "stencil":
            raise InputError(f"{precision} precision needs the stencil engine; {engine} works in double only")
        self.precision, self.dtype = precision, PRECISIONS[precision]
        checks.whole_number("threads", threads, 1)
        kind = _engine_named(engine)
        self.band = band = Band(basin.coasts, basin.stack, kind.communicator(distributed))

        self._given: dict[str, Array] = {}  # the fields that were given whole
        terms = {key: self._checked_term(term, getattr(physics, key)) for key, term in TERMS.items()}
        model_units.check(**terms)
        self.band_physics = replace(physics, **terms)
        self.dampings, self.damping = terms["damping"], terms["damping"][-1]
        self.beta, self.band_forcing, self.band_bottom = terms["beta"], terms["forcing"], terms["bottom"]
        self.assigned_forcing_norm = 0.0  # a bound on the L2 norm of every forcing that has been assigned

        state_at = start if callable(start) else self._corner_field(start).__getitem__
        self._engine: Engine = kind(basin, band, self.band_physics, self.dtype, threads)
        if basin.open_edges:
            self.vorticity = state_at((...,))
        else:
            shape = *basin.shape[:-2], len(band.rows), self.cells, 2, 3
            self._engine.set_vorticity(checks.finite_array("vorticity", state_at(band.corners), shape))

    def _checked_term(self, term: Term, given: Any) -> Any:
        """As the engines take it. Of a field, that is this rank's band."""
        if not term.is_field:
            return _checked_numbers(term, given, self.basin)
        if given is None and term.default is None:
            return None
        layers = term.acts_on(self.basin.layer_count) if term.by_layer else None
        if callable(given):
            part = self._vertex_field(term.key, given(self.band.vertices), layers, len(self.band.rows))
            self._given.pop(term.key, None)
            return part
        whole = self._given[term.key] = self._vertex_field(term.key, given, layers, self.rows)
        return np.ascontiguousarray(whole[self.band.vertices])

    def _corner_field(self, vorticity: Any) -> Array:
        basin = self.basin
        if _is_corner_field(vorticity):
            return checks.finite_array("vorticity", vorticity, basin.corner_shape)
        q = self._vertex_field("vorticity", vorticity, [True] * basin.layer_count, self.rows)
        corners = grid.to_corners(basin.projected(q))
        return edges.framed(basin.coasts, corners, edges.held(np.zeros(q.shape), q)) if basin.open_edges else corners

    def _level_field(self, name: str, field: Any, rows: int) -> Array:
        values = formula.evaluate(field, self.cells, self.height) if isinstance(field, str) else field
        values = checks.finite_array(name, values, (rows + 1, self.cells + 1)).copy()
        if self.basin.periodic:
            values[:, -1] = values[:, 0]
        return values

    def _vertex_field(self, name: str, field: Any, layers: list[bool] | None, rows: int) -> Array:
        """A single field goes to the `layers` that are true. With None for those, it has no layer axis."""
        if layers is None or not self.basin.layers:
            return self._level_field(name, field, rows)
        count = self.basin.layer_count
        if isinstance(field, str) or not np.iterable(field) or _is_level(field):
            return np.multiply.outer(layers, self._level_field(name, field, rows))
        if len(by_layer := list(field)) != count:
            raise InputError(f"{name} must be one formula or field, or one for each of the {count} layers")
        return np.stack([self._level_field(name, each, rows) for each in by_layer])

    def _whole(self, key: str) -> Array:
        return self._given[key] if key in self._given else self.band.whole(getattr(self.band_physics, key))

    def _set_wind(self, key: str, given: Any) -> None:
        self.band_physics = replace(self.band_physics, **{key: self._checked_term(TERMS[key], given)})
        self.band_forcing = np.asarray(self.band_physics.forcing)
        self._engine.set_wind(self.band_forcing.reshape(-1, *self.band_forcing.shape[-2:]), self.stress)

    @property
    def forcing(self) -> Array:
        """The forcing of every layer, of `basin.shape`. Assign to change it from the next step on."""
        return self._whole("forcing")

    @forcing.setter
    def forcing(self, forcing: Field) -> None:
        self._set_wind("forcing", forcing)
        norm = self.band.total(float(np.vdot(self.band_forcing, self.band_forcing))) ** 0.5 / self.cells
        self.assigned_forcing_norm = max(self.assigned_forcing_norm, norm)

    @property
    def stress(self) -> float:
        """The wind's mean acceleration along a channel's walls. Assign to change it from the next step on."""
        return self.band_physics.stress

    @stress.setter
    def stress(self, stress: float) -> None:
        self._set_wind("stress", stress)

    @property
    def bottom(self) -> Array | None:
        """The potential vorticity that the floor adds to the lowest layer, `[y, x]`; None if there is no bottom."""
        return None if self.band_bottom is None else self._whole("bottom")

    @property
    def band_vorticity(self) -> Array:
        return self._engine.get_vorticity()

    @property
    def band_streamfunction(self) -> Array:
        return self._engine.get_streamfunction()

    @property
    def rank(self) -> int:
        """This process's MPI rank; 0 when there is no MPI."""
        return self.band.rank

    @property
    def vorticity(self) -> Array:
        """A copy of the whole state, of `basin.corner_shape`. Assign to change it.

        It is the potential vorticity, and also holds the circulation of each island and of a channel's walls, and
        the values on open edges with their rates of change.
        """
        corners = self.band.whole(self.band_vorticity)
        return edges.framed(self.basin.coasts, corners, self.edges) if self.basin.open_edges else corners

    @vorticity.setter
    def vorticity(self, corners: Array) -> None:
        corners = checks.finite_array("vorticity", corners, self.basin.corner_shape)
        if self.basin.open_edges:
            self._engine.edges[:] = edges.in_frame(self.basin.coasts, corners)
        self._engine.set_vorticity(np.ascontiguousarray(self.basin.in_cells(corners)[self.band.corners]))

    @property
    def edges(self) -> Array:
        """A copy of what is given on the rim: `[(value, rate), (psi, q), place]`, after any layer axis."""
        return np.array(self._engine.edges if self.basin.layers else self._engine.edges[0])

    def steer(self, streamfunction: Array, duration: float = 0.0, inflow: Array | None = None) -> None:
        """Take any open edges steadily to the values of `streamfunction` over the next `duration`.

        They then go on at that rate, until the next call or `hold`. With no `duration` they take the values at once,
        and hold them. `inflow` is the potential vorticity that enters, as in `Basin.state_of`.
        """
        self.vorticity = self.basin.steered(self.vorticity, streamfunction, duration, inflow)

    def hold(self) -> None:
        """Keep any open edges as they are now."""
        self._engine.edges[:, edges.RATE] = 0

    def snapshot(self) -> Array:
        """This rank's state in the engine's own order, which is quicker to copy and `restore` than `vorticity`."""
        return self.vorticity if self.basin.open_edges else self._engine.snapshot()

    def restore(self, snapshot: Array) -> None:
        if self.basin.open_edges:
            self.vorticity = snapshot
        else:
            self._engine.restore(snapshot)

    @property
    def streamfunction(self) -> Array:
        """The streamfunction of the present state, of `basin.shape`, without any imposed flow.

        Assign one that is constant along each coast to start from it. It comes back up to a constant in each layer.
        Open edges then hold its values.
        """
        return self.band.whole(self.band_streamfunction)

    @streamfunction.setter
    def streamfunction(self, psi: Array) -> None:
        model_units.check(streamfunction=psi)
        psi = self.basin.coasts.checked("streamfunction", psi, self.basin.shape, "float64")
        self.vorticity = self.basin.state_of(psi, reaching_walls=True)

    def step(self, dt: float, noise: Array | None = None) -> None:
        """One step of `dt`. `noise` is the increment sum(zeta_k dW_k), a streamfunction of the basin."""
        self.advance(dt, 1, None if noise is None else self.basin.checked_noise("noise", noise)[None])

    def advance(self, dt: float, steps: int, noise: Array | None = None) -> None:
        """`steps` steps of `dt` in one call; `noise` is `[step, *basin.shape]`."""
        self._engine.advance(*_checked_steps(dt, steps), None if noise is None else self.checked_noise(noise, steps))

    def checked_noise(self, noise: Array, steps: int) -> Array:
        """The noise of `steps` steps, as the engine takes it."""
        return self.basin.checked_noise("noise", noise, steps, dtype=self.dtype)

    def advance_below(self, limit: float, dt: float, steps: int, checked_noise: Array | None) -> tuple[int, float]:
        """Advance, but stop before a step whose Courant number, noise included, is over `limit`. `Watch` builds on it.

        Returns the steps taken and the largest Courant number met, which is that step's if there was one.
        """
        if checked_noise is not None:  # the kernel trusts its shape and type
            checked_noise = np.ascontiguousarray(checked_noise, self.dtype).reshape(steps, *self.basin.shape)
        return self._engine.advance_below(limit, checks.real_number("dt", dt), steps, checked_noise)

    def transport(self, streamfunction: Array, dt: float, steps: int) -> None:
        """Carry the absolute vorticity along a frozen `streamfunction` alone, for `steps` of `dt`, unforced.

        That flow may cross open edges, whose values stay as they are.
        """
        self._engine.transport(self.basin.checked("streamfunction", streamfunction), *_checked_steps(dt, steps))
