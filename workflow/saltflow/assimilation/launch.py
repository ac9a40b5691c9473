"""A forecast from an analysis."""

from saltflow.ensemble.boundary import Boundary
from saltflow.ensemble.forecasting import Forecaster
from saltflow.ensemble.noise import Identity
from saltflow.geometry.grid import Array


def state_at_start(
    forecaster: Forecaster, identity: Identity, analysis_ett: float, member: Array, boundary: Boundary | None = None
) -> Array:
    """The corner vorticity of an analysis's member, run on to the forecast's start if that is later."""
    boundary = boundary.since(analysis_ett) if boundary else None
    if identity.start_ett - analysis_ett < 1e-6:
        return forecaster.method.starting_state(member, forecaster.basin, boundary)
    earlier = Identity(identity.seed, analysis_ett, identity.member)
    list(forecaster.run(member, earlier, identity.start_ett - analysis_ett, 1, boundary=boundary))
    return forecaster.basin.held(forecaster.solver.vorticity)
