"""One ensemble member: its start, then the stochastic model."""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Annotated, Literal

import numpy as np

from saltflow.calibration.modes import Modes
from saltflow.conventions import model_units
from saltflow.ensemble.boundary import Boundary, checked_boundary
from saltflow.ensemble.noise import DEFORMATION_STREAM, PROCESSES, AmplitudeLaw, Identity, drive
from saltflow.ensemble.options import Bounds, OnlyWith, check_options
from saltflow.errors import InputError, UnstableError, at
from saltflow.geometry import checks
from saltflow.geometry.basin import FILTERS, Basin
from saltflow.geometry.grid import Array
from saltflow.model.physics import ETT, Physics, steps_to_cover
from saltflow.model.solver import Solver
from saltflow.model.stability import MOST_SUBSTEPS, STEPS_BETWEEN_CHECKS, SUBSTEP_COURANT, Watch, courant_number

_NOISE_BLOCK_VALUES = 2**23  # in double precision; bounds the memory for the noise of a block of steps
_REMEDY = "Lower forecast.step_scale, or the ensemble's amplitude or forecast.deformation_std."

Noise = Literal["none", "white", "correlated"]
_IF_DEFORMED = OnlyWith("start", ("deformed",))


@dataclass(frozen=True)
class MemberOptions:
    """The part of a `Method` that each ensemble of a campaign chooses. Each field is a key of the config."""

    noise: Noise = "white"
    start: Literal["deformed", "exact", "analysis"] = "deformed"
    deconvolve: bool = False
    amplitude: Annotated[float, Bounds(at_least=0)] = 1.0
    _: KW_ONLY  # new options go below, and are stored only away from their defaults


@dataclass(frozen=True)
class Method(MemberOptions):
    """How members are made. The defaults are the paper's method.

    - `noise`: `white`, `correlated` in time, or `none`.
    - `start`: `deformed`, `exact`, or `analysis`, which is an exact start from a member of a filter.
    - `deconvolve`: whether the model runs with the smoothing of its start undone. `filter` is its kind,
      `helmholtz` or `box`.
    - `amplitude`: a factor on the noise. `growth` holds pairs of a lead in ett and a further factor, joined by lines.
    - `deformation_std`, `deformation_ett`: a deformed start is carried for so long by an earlier flow, times a normal
      number with this deviation.
    """

    filter: str = "helmholtz"
    deformation_std: Annotated[float, Bounds(at_least=0), _IF_DEFORMED] = 0.25
    deformation_ett: Annotated[float, Bounds(at_least=0), _IF_DEFORMED] = 1.0
    growth: tuple[tuple[float, float], ...] = ()

    def __post_init__(self) -> None:
        check_options(self)
        checks.one_of("filter", self.filter, FILTERS)
        if len(self.growth):
            leads, factors = checks.finite_array("growth", self.growth, (len(self.growth), 2)).T
            if (np.diff(leads) <= 0).any() or (factors < 0).any():
                raise InputError("growth must be pairs of a lead and a factor >= 0, in the order of the leads")

    def amplitude_at(self, lead_ett: float) -> float:
        return self.amplitude * (float(np.interp(lead_ett, *np.transpose(self.growth))) if len(self.growth) else 1.0)

    def starting_flow(self, truth: Array, basin: Basin | None = None) -> Array:
        return Basin.of(truth, basin).deconvolve(truth, self.filter) if self.deconvolve else truth

    def state_of(self, flow: Array, basin: Basin, inflow: Array | None = None) -> Array:
        # Smoothing is what takes vorticity to zero on the walls, so undoing it brings that back too.
        return basin.state_of(flow, reaching_walls=self.deconvolve, inflow=inflow)

    def starting_state(self, truth: Array, basin: Basin | None = None, boundary: Boundary | None = None) -> Array:
        """It holds any open edges. `boundary` gives what flows in at its time 0."""
        inflow = boundary.at(0.0)[1] if boundary and boundary.basin.open_edges else None
        return self.state_of(self.starting_flow(truth, basin), Basin.of(truth, basin), inflow)

    def scaled_by(self, law: AmplitudeLaw, truth: Array, basin: Basin | None = None) -> "Method":
        return replace(self, amplitude=law.at(self.starting_flow(truth, basin), basin))


@dataclass
class Forecaster:
    """A coarse model that can run any member from any start."""

    solver: Solver
    step_scale: float
    method: Method
    modes: Modes | None
    history: Sequence[Array] | Array | None  # truths before the start, from which a deforming flow is drawn
    watch: Watch = field(init=False, repr=False, compare=False)  # that of the latest run, once it has begun

    def __post_init__(self) -> None:
        checks.real_number("step_scale", self.step_scale)
        basin, cells, rows = self.basin, self.basin.cells, self.basin.rows
        if self.method.noise != "none" and (self.modes is None or self.modes.zeta.shape[1:] != basin.shape):
            layers = f", in {basin.layer_count} layers" if basin.layers else ""
            raise InputError(
                f"{self.method.noise} noise needs modes calibrated at {cells} cells and {rows} rows{layers}"
            )
        if self.method.start == "deformed" and (self.history is None or len(self.history) == 0):
            raise InputError("a deformed start needs history: frames from before the start; or choose start='exact'")
        if self.modes and self.method.noise != "none":  # checked once, so that no sum of them needs to be
            zeta = basin.checked_noise("modes", self.modes.zeta, len(self.modes.zeta), dtype=self.solver.dtype)
            self.modes = replace(self.modes, zeta=zeta)

    @property
    def basin(self) -> Basin:
        return self.solver.basin

    def _deform(self, identity: Identity) -> None:
        assert self.history is not None
        random = identity.generator(DEFORMATION_STREAM)
        factor = self.method.deformation_std * random.standard_normal()
        flow = factor * self.history[int(random.random() * len(self.history))]
        flow = self.basin.checked("history", flow)
        duration = self.method.deformation_ett * ETT
        if duration:
            usual = steps_to_cover(duration, self.step_scale / self.solver.cells)
            steps = max(usual, steps_to_cover(courant_number(flow, duration), SUBSTEP_COURANT))
            if steps > MOST_SUBSTEPS * usual:
                raise UnstableError(f"the flow that deforms member {identity.member} is far too fast. {_REMEDY}")
            self.solver.transport(flow, duration / steps, steps)

    def _flow(self) -> Array:
        psi = self.solver.streamfunction
        return self.basin.reconvolve(psi, self.method.filter) if self.method.deconvolve else psi

    def run(
        self,
        truth: Array,
        identity: Identity,
        every_ett: float,
        outputs: int,
        state: Array | None = None,
        boundary: Boundary | None = None,
    ) -> Iterator[tuple[Array, Array]]:
        """Yield the streamfunction and the corner vorticity at lead 0 and after each of `outputs` intervals.

        `state` replaces the start made from `truth`: a corner vorticity in the model's own, deconvolved, variables.
        Open edges and the wind follow `boundary`, whose times are leads. Without it they are held.
        """
        for psi in self.flows(truth, identity, every_ett, outputs, state, boundary):
            is_own = self.solver.order == 2 and not self.method.deconvolve  # or else it is taken as a truth's is
            yield psi, self.solver.vorticity if is_own else self.basin.with_order(2).state_of(psi)

    def flows(
        self,
        truth: Array,
        identity: Identity,
        every_ett: float,
        outputs: int,
        state: Array | None = None,
        boundary: Boundary | None = None,
    ) -> Iterator[Array]:
        """The streamfunctions of `run` alone, which are cheaper."""
        solver, method, modes = self.solver, self.method, self.modes
        solver.vorticity = method.starting_state(truth, self.basin, boundary) if state is None else state
        if self.basin.open_edges:
            solver.hold()  # a state from an earlier run brings the rates of its edges
        if method.start == "deformed":
            self._deform(identity)
        steps = steps_to_cover(every_ett * ETT, self.step_scale / solver.cells)
        dt, time = every_ett * ETT / steps, identity.start_ett * ETT
        subject = f"member {identity.member} of the start {at(identity.start_ett)}"
        watch = self.watch = Watch(solver, dt, time, subject, _REMEDY)
        process = PROCESSES[method.noise](modes, identity) if modes and method.noise != "none" else None
        zeta = modes.zeta if modes and process else None
        block = max(1, min(STEPS_BETWEEN_CHECKS, _NOISE_BLOCK_VALUES // truth.size))
        block *= 8 // np.dtype(solver.dtype).itemsize  # a longer block reads the modes less often
        room = np.empty((min(block, steps), *self.basin.shape), solver.dtype)

        def increments(_first: int, count: int) -> Array:
            assert process
            return amplitude * process.increments(dt, count)

        yield self._flow()
        for output in range(outputs):
            amplitude = method.amplitude_at((output + 0.5) * every_ett)
            for done, until in boundary.legs(solver, output * every_ett, dt, 0, steps) if boundary else [(0, steps)]:
                drive(watch, until - done, increments, zeta, room)
            yield self._flow()


@dataclass(frozen=True)
class Forecast:
    """The `streamfunction` and the `vorticity`, `[member, lead, *basin.shape]`, at each of `lead_ett`.

    With layers, the vorticity is the potential vorticity, and the streamfunction leaves out an imposed flow. Inland the
    streamfunction has its coast's value and the vorticity is zero; `basin.masked` puts NaN there.

    `hindcast` is `[lead]`: whether open edges had by then been given any value from after the start.
    """

    lead_ett: Array
    streamfunction: Array
    vorticity: Array
    hindcast: Array | None = None


def forecast(
    truth: Array,
    modes: Modes | None = None,
    method: Method = Method(),
    *,
    members: int = 1,
    length_ett: float = 5.0,
    every_ett: float = 1.0,
    history: Sequence[Array] | Array | None = None,
    physics: Physics = Physics(),
    seed: int = 1,
    start_ett: float = 0.0,
    engine: str = "stencil",
    precision: str = "double",
    basin: Basin | None = None,
    boundary: Boundary | None = None,
    order: int = 2,
) -> Forecast:
    """An ensemble of `members`, made by `method`. With the same `seed` and `start_ett`, they are a campaign's.

    - `truth`: the coarse-grained streamfunction at the start, `[y, x]` or `[layer, y, x]` on the coarse `basin`.
    - `modes`: the noise, calibrated on that basin. It is not needed for a method with no noise.
    - `length_ett`, `every_ett`: how long the members run, and how often they are kept. Lead 0 is kept too.
    - `history`: earlier smoothed frames `[time, *basin.shape]`, from which a deformed start draws its flow.
    - `physics`: the equations. `engine`, `precision` and `order` are as in `Solver`.
    - `boundary`: for open edges or a changing wind, on the clock of `start_ett`. They follow it while it lasts, which
      makes a hindcast. `boundary.until(start_ett)` makes a true forecast. So does none, but the inflow must then be
      guessed from `truth`.
    """
    model_units.check(truth=truth, length_ett=length_ett, every_ett=every_ett)
    basin = Basin.of(truth, basin)
    truth = basin.checked("truth", truth)
    checks.whole_number("members", members, 1)
    checks.whole_number("seed", seed, 0)
    checks.real_number("start_ett", start_ett, zero_allowed=True)
    checks.real_number("length_ett", length_ett)
    outputs = checks.whole_multiple(length_ett, checks.real_number("every_ett", every_ett))
    if not outputs:
        raise InputError(f"length_ett ({length_ett:g}) must be a multiple of every_ett ({every_ett:g})")
    if boundary := checked_boundary(boundary, basin, start_ett):
        boundary = boundary.since(start_ett)
    solver = Solver.of(basin, physics, engine=engine, precision=precision, order=order)
    forecaster = Forecaster(solver, physics.step_scale, method, modes, history)
    fields = np.empty((2, members, outputs + 1, *truth.shape))
    for member in range(members):
        states = forecaster.run(truth, Identity(seed, start_ett, member), every_ett, outputs, boundary=boundary)
        for lead, (psi, corners) in enumerate(states):
            fields[:, member, lead] = psi, basin.vertex_mean(corners)
    leads = every_ett * np.arange(outputs + 1)
    knows_later_edges = boundary is not None and boundary.time_ett[-1] > 1e-6
    return Forecast(leads, fields[0], fields[1], (leads > 0) & knows_later_edges)
