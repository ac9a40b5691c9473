# Another model's flow, in place of the fine run.

from saltflow.campaign.stages.record import DescribeSource, ImportSegment, ImportWind
from saltflow.campaign.stages.source_index import IndexSource
from saltflow.campaign.stages.export import ExportNoise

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

    # Store one segment of a changing wind on a coarse grid.
    use rule stage as import_wind with:
        input:
            campaign.inputs(ImportWind),
        output:
            campaign.outputs(ImportWind),
        log:
            campaign.log(ImportWind),

    # Say what was found, assumed and fitted.
    use rule stage as describe_source with:
        input:
            campaign.inputs(DescribeSource),
        output:
            campaign.outputs(DescribeSource),
        log:
            campaign.log(DescribeSource),

    # Put an ensemble's noise on the source's own grid.
    use rule stage as export_noise with:
        input:
            campaign.inputs(ExportNoise),
        output:
            campaign.outputs(ExportNoise),
        log:
            campaign.log(ExportNoise),
