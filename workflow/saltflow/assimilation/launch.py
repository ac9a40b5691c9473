"""A forecast from an analysis."""

from saltflow.ensemble.forecasting import Forecaster
from saltflow.ensemble.noise import Identity
from saltflow.model.grid import Array


def state_at_start(forecaster: Forecaster, identity: Identity, analysis_ett: float, member: Array) -> Array:
    """The corner vorticity of an analysis's member, run on to the forecast's start if that is later."""
    if identity.start_ett - analysis_ett < 1e-6:
        return forecaster.method.starting_state(member, forecaster.basin)
    earlier = Identity(identity.seed, analysis_ett, identity.member)
    list(forecaster.run(member, earlier, identity.start_ett - analysis_ett, 1))
    return forecaster.solver.vorticity
