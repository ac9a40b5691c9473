# Where the flow starts, and what drives it.

from saltflow.campaign.stages.fine import FineStart


# Put the forcing and the starting vorticity on the fine grid.
use rule stage as fine_start with:
    input:
        campaign.inputs(FineStart),
    output:
        campaign.outputs(FineStart),
    log:
        campaign.log(FineStart),
