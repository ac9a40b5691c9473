# The products behind every figure and verdict.

from saltflow.campaign.stages.calibration import FitClimate
from saltflow.campaign.stages.verification import (
    Compare,
    Consistency,
    FineSummary,
    FlowComparison,
    Lagrangian,
    ModesSummary,
    Scores,
)


# Collect the starting vorticity and the energy series.
use rule stage as fine_summary with:
    input:
        campaign.inputs(FineSummary),
    output:
        campaign.outputs(FineSummary),
    log:
        campaign.log(FineSummary),


# Put the fine flow beside the smoothed one at the first and the last time.
use rule stage as flow with:
    input:
        campaign.inputs(FlowComparison),
    output:
        campaign.outputs(FlowComparison),
    log:
        campaign.log(FlowComparison),


# Collect the EOF spectra and the leading modes.
use rule stage as modes with:
    input:
        campaign.inputs(ModesSummary),
    output:
        campaign.outputs(ModesSummary),
    log:
        campaign.log(ModesSummary),


# Test stochastic paths against the true one.
use rule stage as lagrangian with:
    input:
        campaign.inputs(Lagrangian),
    output:
        campaign.outputs(Lagrangian),
    log:
        campaign.log(Lagrangian),


# Measure the scheme's orders of convergence.
use rule stage as consistency with:
    input:
        campaign.inputs(Consistency),
    output:
        campaign.outputs(Consistency),
    log:
        campaign.log(Consistency),


# Fit the statistical forecast that the model has to beat.
use rule stage as climate with:
    input:
        campaign.inputs(FitClimate),
    output:
        campaign.outputs(FitClimate),
    log:
        campaign.log(FitClimate),


# Verify an ensemble against the record.
use rule stage as scores with:
    input:
        campaign.inputs(Scores),
    output:
        campaign.outputs(Scores),
    log:
        campaign.log(Scores),


# Compare every ensemble with the paper's method.
use rule stage as compare with:
    input:
        campaign.inputs(Compare),
    output:
        campaign.outputs(Compare),
    log:
        campaign.log(Compare),
