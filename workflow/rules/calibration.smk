# Truth, displacements and noise modes for each resolution.

from saltflow.campaign.stages.calibration import Calibration, Displacements, Truth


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
        campaign.inputs(Calibration),
    output:
        campaign.outputs(Calibration),
    log:
        campaign.log(Calibration),
