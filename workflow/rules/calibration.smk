# The smoothed record, displacements and noise modes for each resolution.

from saltflow.campaign.stages.calibration import (
    CalibrateModes,
    Displacements,
    FitPhysics,
    PhysicsSummary,
    Truth,
    Unresolved,
    UnsmoothedTruth,
)


# Coarse-grain the fine run over a span of time.
use rule stage as truth with:
    input:
        campaign.inputs(Truth),
    output:
        campaign.outputs(Truth),
    log:
        campaign.log(Truth),


# Measure resolved against fine paths at every sample in a span of time.
use rule stage as displacements with:
    input:
        campaign.inputs(Displacements),
    output:
        campaign.outputs(Displacements),
    log:
        campaign.log(Displacements),


# Turn displacements into noise modes.
use rule stage as calibration with:
    input:
        campaign.inputs(CalibrateModes),
    output:
        campaign.outputs(CalibrateModes),
    log:
        campaign.log(CalibrateModes),


# Measure what a coarse grid cannot hold of the flow, for the uncertainty of products.
use rule stage as unresolved with:
    input:
        campaign.inputs(Unresolved),
    output:
        campaign.outputs(Unresolved),
    log:
        campaign.log(Unresolved),


# Take the unsmoothed record at a coarse grid's vertices, to score a forecast.
use rule stage as unsmoothed_truth with:
    input:
        campaign.inputs(UnsmoothedTruth),
    output:
        campaign.outputs(UnsmoothedTruth),
    log:
        campaign.log(UnsmoothedTruth),


if plan.config.source:

    # Fit the source's physics to a coarse grid's own frames.
    use rule stage as fit_physics with:
        input:
            campaign.inputs(FitPhysics),
        output:
            campaign.outputs(FitPhysics),
        log:
            campaign.log(FitPhysics),

    # Collect the fitted terms.
    use rule stage as physics with:
        input:
            campaign.inputs(PhysicsSummary),
        output:
            campaign.outputs(PhysicsSummary),
        log:
            campaign.log(PhysicsSummary),
