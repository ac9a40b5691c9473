# Another model's flow, in place of the fine run.

from saltflow.campaign.stages.source import ImportSegment, IndexSource

if plan.config.source:

    # Check the files and list their frames.
    use rule stage as index_source with:
        input:
            campaign.inputs(IndexSource),
        output:
            campaign.outputs(IndexSource),
        log:
            campaign.log(IndexSource),

    # Store one segment as the fine run would have.
    use rule stage as import_segment with:
        input:
            campaign.inputs(ImportSegment),
        output:
            campaign.outputs(ImportSegment),
        log:
            campaign.log(ImportSegment),
