# Figures, and the report that ends every run.

FIGURE_JOBS = gallery.figure_jobs(plan)

for figure_job in FIGURE_JOBS:

    rule:
        """Draw one family of figures."""
        name:
            f"plot_{figure_job.name}"
        input:
            products=[plan.product(name) for name in figure_job.products],
        output:
            [report(plan.figures / f"{name}.png", category=figure_job.section) for name in figure_job.figures],
        log:
            plan.logs / "plot" / f"{figure_job.name}.log",
        conda:
            CONDA_ENVIRONMENT
        resources:
            **costs.resources("plot"),
        params:
            settings=verbatim(figure_job.settings),
            code=code("draw_figures.py", f"saltflow.report.figures.{figure_job.module}"),
            module=f"saltflow.report.figures.{figure_job.module}",
        shell:
            'python "$SALTFLOW_SCRIPTS/draw_figures.py" --settings {params.settings:q}'
            " --module {params.module:q} --products {input.products:q} --outputs {output:q}"
            " > {log:q} 2>&1"


rule html_report:
    """Write the self-contained report."""
    input:
        claims=rules.claims.output.claims,
        skill=rules.claims.output.skill,
        figures=[plan.figures / f"{name}.png" for job in FIGURE_JOBS for name in job.figures],
    output:
        report(plan.report, category="Summary"),
    log:
        plan.logs / "html_report" / "report.log",
    conda:
        CONDA_ENVIRONMENT
    resources:
        **costs.resources("html_report"),
    params:
        settings=verbatim(settings.campaign()),
        code=code("write_report.py", LIBRARY / "report" / "page.html"),
        sections=verbatim(gallery.sections(FIGURE_JOBS)),
    shell:
        'python "$SALTFLOW_SCRIPTS/write_report.py" --settings {params.settings:q}'
        " --sections {params.sections:q} --claims {input.claims:q} --skill {input.skill:q}"
        " --figures {input.figures:q} --output {output:q} > {log:q} 2>&1"
