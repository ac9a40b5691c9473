# The newest forecast, from the last frame or the last analysis, and the scores of the earlier ones.

from saltflow.campaign.stages.delivery.latest import LatestMember, ScoreForecasts, WriteForecast
from saltflow.campaign.stages.outlook import ImportToday

if plan.config.source:

    # Store the frame that it starts from.
    use rule stage as import_today with:
        input:
            campaign.inputs(ImportToday),
        output:
            campaign.outputs(ImportToday),
        log:
            campaign.log(ImportToday),


# Run one of its members.
use rule stage as forecast_member with:
    input:
        campaign.inputs(LatestMember),
    output:
        campaign.outputs(LatestMember),
    log:
        campaign.log(LatestMember),


# Blend them with statistics, and write them as currents.
use rule stage as write_forecast with:
    input:
        campaign.inputs(WriteForecast),
    output:
        campaign.outputs(WriteForecast),
    log:
        campaign.log(WriteForecast),


# Score the earlier forecasts whose outcome has arrived.
use rule stage as score_forecasts with:
    input:
        campaign.inputs(ScoreForecasts),
    output:
        campaign.outputs(ScoreForecasts),
    log:
        campaign.log(ScoreForecasts),
