# The fine run: spin-up, then the record, each in segments that restart from one another.

from saltflow.campaign.stages.fine import FineSegment, Regrid, SpinUp

if not plan.config.source:

    # A move to the grid of a coarse spin-up, or back.
    use rule stage as regrid with:
        input:
            campaign.inputs(Regrid),
        output:
            campaign.outputs(Regrid),
        log:
            campaign.log(Regrid),
        priority: 1

    # One segment of the spin-up.
    use rule stage as spin_up with:
        input:
            campaign.inputs(SpinUp),
        output:
            campaign.outputs(SpinUp),
        log:
            campaign.log(SpinUp),
        priority: 1

    # One segment of the record, with the frames that later stages read.
    use rule stage as fine_segment with:
        input:
            campaign.inputs(FineSegment),
        output:
            campaign.outputs(FineSegment),
        log:
            campaign.log(FineSegment),
        priority: 1
