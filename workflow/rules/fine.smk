# The fine run: spin-up, then the record, each in segments that restart from one another.

from saltflow.campaign.stages.fine import FineSegment, SpinUp

if not plan.config.source:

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
