# The fine run: spin-up, then the record, each in segments that restart from one another.

FINE_CORES = fine.ranks if fine.engine == "firedrake" else fine.threads


rule fine_start:
    """Put the forcing and the starting vorticity on the fine grid."""
    input:
        fields=plan.field_files,
    output:
        plan.fine_start,
    log:
        plan.logs / "fine_start" / "start.log",
    conda:
        CONDA_ENVIRONMENT
    resources:
        **costs.resources("fine_start"),
    params:
        settings=verbatim(settings.start()),
        code=code("make_start.py"),
    shell:
        'python "$SALTFLOW_SCRIPTS/make_start.py" --settings {params.settings:q}' " --output {output:q} > {log:q} 2>&1"


if not plan.config.source:

    rule spin_up:
        """Run one segment of the spin-up."""
        input:
            start=plan.fine_start,
            previous=lambda w: plan.state_before_spin_up(int(w.index)),
        output:
            plan.fine_folder / "spin_up" / "{index}.nc",
        log:
            plan.logs / "spin_up" / "{index}.log",
        priority: 1
        conda:
            CONDA_ENVIRONMENT
        threads: FINE_CORES
        resources:
            **costs.resources("spin_up"),
        params:
            settings=lambda w: settings.spin_up(int(w.index)),
            code=code("run_fine.py", ENGINES[fine.engine]),
            python=python_for(fine.engine, fine.ranks),
        shell:
            '{params.python:q} "$SALTFLOW_SCRIPTS/run_fine.py" --settings {params.settings:q}'
            " --start {input.start:q} --previous {input.previous:q} --threads {threads}"
            " --output {output:q} > {log:q} 2>&1"

    rule fine_segment:
        """Run and store one segment of the record."""
        input:
            start=plan.fine_start,
            previous=lambda w: plan.state_before_segment(int(w.index)),
        output:
            plan.fine_folder / "segments" / "{index}.nc",
        log:
            plan.logs / "fine_segment" / "{index}.log",
        priority: 1
        conda:
            CONDA_ENVIRONMENT
        threads: FINE_CORES
        resources:
            **costs.resources("fine_segment"),
        params:
            settings=lambda w: settings.segment(int(w.index)),
            code=code("run_fine.py", ENGINES[fine.engine]),
            python=python_for(fine.engine, fine.ranks),
        shell:
            '{params.python:q} "$SALTFLOW_SCRIPTS/run_fine.py" --settings {params.settings:q}'
            " --start {input.start:q} --previous {input.previous:q} --threads {threads}"
            " --output {output:q} > {log:q} 2>&1"
