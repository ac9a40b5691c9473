# Filters, in restartable blocks of cycles, and forecasts from the last analysis of real observations.

from saltflow.campaign.stages.forecasting import FitFilterAmplitude
from saltflow.campaign.stages.analysis import AnalysisSummary, Rejections, SourceFrames
from saltflow.campaign.stages.assimilation import FilterBlock
from saltflow.campaign.stages.observing import Observe, Representation
from saltflow.campaign.stages.outlook import Outlook, OutlookParticle


wildcard_constraints:
    block=r"\d+",
    assimilation=r"[^/]+",
    outlook=r"[^/]+",


# Take one block's observations from the user's files, or sample the fine run.
use rule stage as observe with:
    input:
        campaign.inputs(Observe),
    output:
        campaign.outputs(Observe),
    log:
        campaign.log(Observe),


# Measure what the coarse grid misses of the fine flow, in the calibration period.
use rule stage as representation with:
    input:
        campaign.inputs(Representation),
    output:
        campaign.outputs(Representation),
    log:
        campaign.log(Representation),


# Fit a filter's noise amplitude from trial forecasts.
use rule stage as fit_filter_amplitude with:
    input:
        campaign.inputs(FitFilterAmplitude),
    output:
        campaign.outputs(FitFilterAmplitude),
    log:
        campaign.log(FitFilterAmplitude),


# Run one block of cycles.
use rule stage as filter with:
    input:
        campaign.inputs(FilterBlock),
    output:
        campaign.outputs(FilterBlock),
    log:
        campaign.log(FilterBlock),


# Fetch the source's frames at the times of one block's analyses, to score them.
use rule stage as source_frames with:
    input:
        campaign.inputs(SourceFrames),
    output:
        campaign.outputs(SourceFrames),
    log:
        campaign.log(SourceFrames),


# List the observations that were not used, with the reasons.
use rule stage as rejections with:
    input:
        campaign.inputs(Rejections),
    output:
        campaign.outputs(Rejections),
    log:
        campaign.log(Rejections),


# Gather a filter's means, spreads and scores.
use rule stage as analysis with:
    input:
        campaign.inputs(AnalysisSummary),
    output:
        campaign.outputs(AnalysisSummary),
    log:
        campaign.log(AnalysisSummary),


# Run one member from the last analysis.
use rule stage as outlook_particle with:
    input:
        campaign.inputs(OutlookParticle),
    output:
        campaign.outputs(OutlookParticle),
    log:
        campaign.log(OutlookParticle),


# Merge those members.
use rule stage as outlook with:
    input:
        campaign.inputs(Outlook),
    output:
        campaign.outputs(Outlook),
    log:
        campaign.log(Outlook),
