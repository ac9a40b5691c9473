# The forecast that is delivered: an ensemble, blended with statistics on the fine grid.

from saltflow.campaign.stages.delivery.blend import Deliver, FitBlend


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
