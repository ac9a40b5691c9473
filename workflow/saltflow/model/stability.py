"""Stops a run that has broken the CFL limit or blown up."""

import numpy as np

from saltflow.errors import UnstableError
from saltflow.model import grid
from saltflow.model.grid import Array
from saltflow.model.physics import ETT
from saltflow.model.solver import Solver

# Uniform flow is stable up to 0.28. A narrow jet may pass that, because errors leave it before they grow.
COURANT_LIMIT = 0.5
STEPS_BETWEEN_CHECKS = 125
_ENSTROPHY_SLACK = 1.02


def courant_number(streamfunction: Array, dt: float) -> float:
    """dt x cells^2 x the largest flux through an edge: speed x dt / cell width, for flow along an axis."""
    psi = streamfunction
    fluxes = np.diff(psi, axis=0), np.diff(psi, axis=1), psi[1:, :-1] - psi[:-1, 1:]
    return dt * grid.cells_of(psi) ** 2 * float(np.max([np.abs(flux).max() for flux in fluxes]))


class Watch:
    """Checks a solver as it runs. Transport cannot raise the L2 norm of potential vorticity; only sources may."""

    def __init__(self, solver: Solver, dt: float, time: float, subject: str, remedy: str) -> None:
        self._solver, self._dt, self._time, self._subject, self._remedy = solver, dt, time, subject, remedy
        planetary = solver.beta * (grid.vertices(solver.cells, solver.height)[1] - solver.height / 2)
        self._planetary = grid.to_corners(planetary) if solver.beta else 0.0
        # Damping spares the planetary part, which makes it a source of potential vorticity.
        self._forcing_norm = grid.l2_norm(grid.to_corners(solver.forcing + solver.damping * planetary))
        self._norm = grid.l2_norm(solver.vorticity + self._planetary)
        self.largest_courant = 0.0
        self.check(time)

    def check(self, time: float) -> None:
        with np.errstate(all="ignore"):
            norm = grid.l2_norm(self._solver.vorticity + self._planetary)
            courant = courant_number(self._solver.streamfunction, self._dt)
        if not norm <= _ENSTROPHY_SLACK * (self._norm + (time - self._time) * self._forcing_norm):
            self._stop(f"blew up (the vorticity norm went from {self._norm:.3g} to {norm:.3g})", time)
        if not courant <= COURANT_LIMIT:
            self._stop(f"broke the CFL limit (Courant number {courant:.2f} > {COURANT_LIMIT})", time)
        self._norm, self._time, self.largest_courant = norm, time, max(self.largest_courant, courant)

    def _stop(self, what: str, time: float) -> None:
        raise UnstableError(f"{self._subject} {what} at time {time / ETT:.4g} ett. {self._remedy}")
