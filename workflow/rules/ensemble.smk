# One job for each member of each start, and one merge for each ensemble.

from saltflow.campaign.stages.ensemble import Particle, TrackAmplitude
from saltflow.campaign.stages.forecasting import FitAmplitude
from saltflow.campaign.stages.merge import Merge


# Fit an ensemble's noise amplitude from trial forecasts.
use rule stage as fit_amplitude with:
    input:
        campaign.inputs(FitAmplitude),
    output:
        campaign.outputs(FitAmplitude),
    log:
        campaign.log(FitAmplitude),


# Scale a tracked amplitude for one start.
use rule stage as track_amplitude with:
    input:
        campaign.inputs(TrackAmplitude),
    output:
        campaign.outputs(TrackAmplitude),
    log:
        campaign.log(TrackAmplitude),


# Run one member: its start, then the stochastic model.
use rule stage as particle with:
    input:
        campaign.inputs(Particle),
    output:
        campaign.outputs(Particle),
    log:
        campaign.log(Particle),
    group:
        campaign.submission
    resources:
        **campaign.particle_resources,


# Merge an ensemble with xarray and Dask.
use rule stage as merge with:
    input:
        campaign.inputs(Merge),
    output:
        campaign.outputs(Merge),
    log:
        campaign.log(Merge),
