# The forecast that is delivered: an ensemble, blended with statistics on the fine grid.

from saltflow.campaign.stages.delivery.blend import Deliver, FitBlend
from saltflow.campaign.stages.delivery.rehearsal import Rehearsal, ReplayObservations


# Make a filter's first observations again, of the calibration period.
use rule stage as replay_observations with:
    input:
        campaign.inputs(ReplayObservations),
    output:
        campaign.outputs(ReplayObservations),
    log:
        campaign.log(ReplayObservations),


# Run the filter on them, for the starts of an outlook's trial forecasts.
use rule stage as rehearsal with:
    input:
        campaign.inputs(Rehearsal),
    output:
        campaign.outputs(Rehearsal),
    log:
        campaign.log(Rehearsal),


# Fit the blend's weights and its members' spread to trial forecasts.
use rule stage as fit_blend with:
    input:
        campaign.inputs(FitBlend),
    output:
        campaign.outputs(FitBlend),
    log:
        campaign.log(FitBlend),


# Blend the ensemble from each scored start, or an outlook.
use rule stage as deliver with:
    input:
        campaign.inputs(Deliver),
    output:
        campaign.outputs(Deliver),
    log:
        campaign.log(Deliver),
