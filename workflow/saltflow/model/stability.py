"""Guarded time stepping: splits the steps that a fast flow cannot take whole, and stops a run that has blown up."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from saltflow.errors import UnstableError, at
from saltflow.geometry import edges, grid
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array
from saltflow.geometry.layers import mixed
from saltflow.model.physics import ETT, TERMS, rossby_frequency
from saltflow.model.solver import Solver

STABLE_COURANT = 0.277  # uniform flow in any direction is linearly stable up to here
ALWAYS_SPLIT_COURANT = 0.33  # in between, a narrow jet may be unharmed, because errors leave it before they grow
SUBSTEP_COURANT = 0.25
SPLIT_TOLERANCE = 0.02  # of the largest vorticity: how far a whole step in between may be from its sub-steps
MOST_SUBSTEPS = 256
COURANT_LIMIT = 0.5  # for steps taken outside a watch
STEPS_BETWEEN_CHECKS = 125
_ROSSBY_RADIANS = 0.2  # a step this long takes less than 1e-4 off a wave's amplitude
# The first mode to turn unstable decays at 9 x the Courant number, and damping adds to that.
_COURANT_PER_DAMPING = 1 / 9
_ENSTROPHY_SLACK = 1.02
_ROUND_OFF = 1e3  # times the precision: how much of a channel's current may show as vorticity
_STRETCHING_SLACK = 2.0  # it is measured only at the checks
FINE_REMEDY = "Lower fine.step_scale (halving it keeps every time on a step), or weaken the forcing or the start."


def courant_number(streamfunction: Array, dt: float) -> float:
    """dt x cells^2 x the largest flux through an edge: speed x dt / cell width, for flow along an axis."""
    psi = streamfunction
    fluxes = np.diff(psi, axis=-2), np.diff(psi, axis=-1), psi[..., 1:, :-1] - psi[..., :-1, 1:]
    return dt * grid.cells_of(psi) ** 2 * float(np.max([np.abs(flux).max() for flux in fluxes]))


def fastest_wave(basin: Basin, beta: float) -> float:
    """A bound on the angular frequency of the basin's Rossby waves, apart from their drift with an imposed flow."""
    layers = basin.stack
    if not basin.periodic:
        return min(rossby_frequency(beta, basin.height), abs(beta) * layers.radii[0] / 2 if beta else 0.0)
    across = np.pi / basin.height
    along = across * np.geomspace(0.25, basin.rows, 64)[:, None, None]
    inverse = np.linalg.inv((along**2 + across**2) * np.eye(layers.count) + layers.stretching)
    return float(np.abs(np.linalg.eigvals(along * layers.gradients(beta)[:, None] * inverse)).max())


def _bottom_mean_and_frequency(solver: Solver) -> tuple[float, float]:
    """The bottom's mean over the water, and a bound on the angular frequency of its waves."""
    basin, band = solver.basin, solver.band
    corners = grid.to_corners(solver.band_bottom)[basin.wet_cells[band.rows.start : band.rows.stop]]
    rises = corners[..., 1:] - corners[..., :1]
    steepest = basin.cells * band.largest(np.hypot(rises[..., 0], rises[..., 1]))
    mean = band.total(corners.sum()) / band.total(corners.size)
    half_range = sum(band.largest((sign * (corners - mean)).clip(0)) for sign in (1, -1)) / 2
    least_wavenumber = np.pi * math.hypot(0 if basin.periodic else 1, 1 / basin.height)
    return mean, min(half_range, steepest / least_wavenumber)


class Watch:
    """Advances a solver by steps of `dt`, and checks it as it runs.

    Whether a step is split depends only on the state before it and on its noise, so restarts, threads and ranks agree.
    Transport cannot raise the L2 norm of potential vorticity, so a rise beyond that from the sources, and from
    inflow through open edges, is a blow-up.
    """

    def __init__(self, solver: Solver, dt: float, time: float, subject: str, remedy: str) -> None:
        self._solver, self._dt, self._subject, self._remedy = solver, dt, subject, remedy
        basin, band = solver.basin, solver.band
        by_layer = *basin.shape[:-2], 1, 1
        gradients = basin.stack.gradients(solver.beta).reshape(by_layer)
        self._dampings = np.reshape(solver.dampings, by_layer)
        planetary = gradients * (basin.axes["y"] - solver.height / 2)[:, None]
        self._planetary_at_vertices = np.broadcast_to(planetary, basin.shape)
        planetary, frequency = self._planetary_at_vertices[band.vertices], fastest_wave(basin, solver.beta)
        if solver.band_bottom is not None:  # it counts as planetary
            mean, topographic = _bottom_mean_and_frequency(solver)
            lowest = np.reshape(TERMS["bottom"].acts_on(basin.layer_count), by_layer)
            planetary, frequency = planetary + lowest * (solver.band_bottom - mean), frequency + topographic
            if basin.open_edges:
                self._planetary_at_vertices = band.whole(planetary)
        self._planetary = grid.to_corners(planetary) if band.largest(planetary) else None
        # Damping spares the planetary part, which makes it a source of potential vorticity.
        self._forcing_norm = band.norm(grid.to_corners(solver.band_forcing + self._dampings * planetary))
        self._spared_norm = 0.0 if self._planetary is None else max(solver.dampings) * band.norm(self._planetary)
        self._damping = _COURANT_PER_DAMPING * max(solver.dampings) * dt
        self._wave_steps = frequency * dt / _ROSSBY_RADIANS
        self.largest_courant = 0.0  # of a whole step, with its noise
        self.split_steps = 0
        self.most_substeps = 1
        self.restart(time)

    def counts(self) -> dict[str, float]:
        """The record of the steps that had to be taken in parts, for a file's attributes."""
        return {name: getattr(self, name) for name in ("split_steps", "most_substeps", "largest_courant")}

    def restart(self, time: float) -> None:
        """Go on from the state that the solver has been given since. The three counts are kept."""
        self.time = self._checked_time = time
        self._norm, self._stretching, self._unchecked_steps = self._vorticity_norm(), self._stretching_norm(), 0
        self._edges, self._brought = self._solver.edges, 0.0

    def advance(self, steps: int, noise: Array | None = None, *, check: bool = True) -> None:
        """Take `steps` steps, with `noise` for each. Without `check`, the last few may go unchecked."""
        self.advance_trusting(steps, None if noise is None else self._solver.checked_noise(noise, steps), check=check)

    def advance_trusting(self, steps: int, noise: Array | None, *, check: bool = True) -> None:
        """The same, for noise that is known to be finite and constant along each coast."""
        # A negative limit stops at every step, to be split for the waves' sake.
        limit, done = STABLE_COURANT - self._damping if self._wave_steps <= 1 else -1.0, 0
        self._count_inflow(0.0)  # the edges may have been set since
        while done < steps:
            count = min(steps - done, STEPS_BETWEEN_CHECKS - self._unchecked_steps)
            block = None if noise is None else noise[done : done + count]
            taken, courant = self._solver.advance_below(limit, self._dt, count, block)
            self.largest_courant = max(self.largest_courant, courant)
            self.time += taken * self._dt
            if taken < count:
                self._fast_step(courant, None if block is None else block[taken])
                self.time += self._dt
                taken += 1
            self._count_inflow(taken * self._dt)
            done += taken
            self._unchecked_steps += taken
            if self._unchecked_steps == STEPS_BETWEEN_CHECKS:
                self.check(self.time)
        if check and self._unchecked_steps:
            self.check(self.time)

    def _fast_step(self, courant: float, noise: Array | None) -> None:
        solver = self._solver
        in_between = courant + self._damping <= ALWAYS_SPLIT_COURANT and self._wave_steps <= 1
        # Trying both ways costs more than splitting. It keeps the numbers of 0.1.0 in the one case that it had.
        start = solver.snapshot() if in_between and solver.precision == "double" and solver.basin.plain else None
        substeps = self._split(courant, noise)
        if start is not None:
            split = solver.snapshot()
            solver.restore(start)
            solver.step(self._dt, noise)
            difference = solver.snapshot()
            difference -= split
            if solver.band.largest(difference) <= SPLIT_TOLERANCE * solver.band.largest(split):
                return
            solver.restore(split)
        self.split_steps += 1
        self.most_substeps = max(self.most_substeps, substeps)

    def _split(self, courant: float, noise: Array | None) -> int:
        """One step in equal parts, each with its share of the noise. If the flow quickens, the rest is split anew."""
        left, substeps = 1.0, 0
        while left:
            needed = left * max((courant + self._damping) / SUBSTEP_COURANT, self._wave_steps)
            if not substeps + needed <= MOST_SUBSTEPS:
                self._stop(f"broke the CFL limit even in {MOST_SUBSTEPS} sub-steps (Courant number {courant:.3g})")
            parts = max(1, math.ceil(needed))
            share = left / parts
            shares = None if noise is None else np.repeat(share * noise[None], parts, axis=0)
            limit = STABLE_COURANT - share * self._damping
            taken, reached = self._solver.advance_below(limit, share * self._dt, parts, shares)
            left, substeps, courant = (parts - taken) * share, substeps + taken, reached / share
        return substeps

    def _count_inflow(self, duration: float) -> None:
        """Add the most that open edges can have brought to the squared norm, in the `duration` that has just passed."""
        basin = self._solver.basin
        if basin.open_edges:
            before, self._edges = self._edges, self._solver.edges
            fluxes = edges.largest_inflow(basin.coasts, before, self._edges, self._planetary_at_vertices)
            self._brought += duration * float(np.ravel(fluxes) @ basin.stack.shares)

    def _vorticity_norm(self) -> float:
        vorticity = self._solver.band_vorticity
        with np.errstate(all="ignore"):
            return self._solver.band.norm(vorticity if self._planetary is None else vorticity + self._planetary)

    def _stretching_norm(self) -> float:
        """Damping spares the stretching too."""
        basin = self._solver.basin
        if not basin.layers or not (damped := self._dampings[:, 0] * basin.layers.stretching).any():
            return 0.0
        with np.errstate(all="ignore"):
            return self._solver.band.norm(grid.to_corners(mixed(damped, self._solver.band_streamfunction)))

    def _round_off(self) -> float:
        """The state also holds a channel's current, which the norm leaves out, but for its rounding."""
        solver = self._solver
        return _ROUND_OFF * float(np.finfo(solver.dtype).eps) * solver.band.largest(solver.band_vorticity)

    def check(self, time: float) -> None:
        """Raise if the state at `time` has blown up, or if steps taken outside this watch broke the CFL limit."""
        self._count_inflow(abs(time - self.time))
        unguarded, self.time, norm = abs(time - self.time) > self._dt / 2, time, self._vorticity_norm()
        before, self._stretching = self._stretching, self._stretching_norm()
        sources = self._forcing_norm + _STRETCHING_SLACK * max(before, self._stretching)
        if assigned := self._solver.assigned_forcing_norm:  # it may have replaced one that offset the damping's source
            sources += assigned + self._spared_norm
        carried = math.hypot(self._norm, self._brought**0.5)
        most = _ENSTROPHY_SLACK * (carried + (time - self._checked_time) * sources)
        if not (norm <= most or norm <= most + self._round_off() < math.inf):
            self._stop(f"blew up (the vorticity norm went from {self._norm:.3g} to {norm:.3g})")
        if unguarded:
            basin = self._solver.basin
            imposed = np.multiply.outer(basin.stack.flow, basin.axes["y"])[..., None]
            courant = courant_number(self._solver.streamfunction - imposed, self._dt)
            if not courant <= COURANT_LIMIT:
                self._stop(f"broke the CFL limit (Courant number {courant:.2f} > {COURANT_LIMIT})")
            self.largest_courant = max(self.largest_courant, courant)
        self._norm, self._checked_time, self._unchecked_steps, self._brought = norm, time, 0, 0.0

    def _stop(self, what: str) -> None:
        when = at(self.time / ETT, 4, "at time {} ett")
        raise UnstableError(f"{self._subject} {what} {when}. {self._remedy}")


def visit(solver: Solver, watch: Watch, dt: float, first: int, stops: Iterable[int]) -> Iterator[tuple[int, Array]]:
    """Advance from step `first`, yielding the streamfunction of the solver's band at each stop.

    The last stop is always checked. `watch` takes the steps, so it must have been made with this `solver` and `dt`.
    """
    ordered, step = sorted(set(stops)), first
    for stop in ordered:
        watch.advance(stop - step, check=stop == ordered[-1])
        step = max(step, stop)
        yield stop, solver.band_streamfunction
