# The verdicts, the figures, and the report that ends every run.

from saltflow.campaign.stages.report import Claims, Report, plots


# Judge each claim, and tabulate the scores.
use rule stage as claims with:
    input:
        campaign.inputs(Claims),
    output:
        [report(path, category="Summary") for path in campaign.outputs(Claims)],
    log:
        campaign.log(Claims),


for plot in plots(plan):

    # Written out, since `use rule` cannot take its name from a loop.
    rule:
        """Draw one family of figures."""
        name:
            f"plot_{plot.family}"
        input:
            campaign.inputs(plot),
        output:
            [report(path, category=plot.figures.section) for path in campaign.outputs(plot)],
        log:
            campaign.log(plot),
        conda:
            CONDA_ENVIRONMENT
        threads: campaign.threads
        resources:
            **campaign.resources,
        params:
            command=campaign.command,
        shell:
            "{params.command} > {log:q} 2>&1"


# Write the self-contained report.
use rule stage as html_report with:
    input:
        campaign.inputs(Report),
    output:
        [report(path, category="Summary") for path in campaign.outputs(Report)],
    log:
        campaign.log(Report),
