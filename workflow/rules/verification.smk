# The products behind every figure and verdict.


rule fine_summary:
    """Collect the starting vorticity and the energy series."""
    input:
        start=plan.fine_start,
        segments=plan.spin_up + plan.segments(),
    output:
        plan.product("fine"),
    log:
        plan.logs / "fine_summary" / "fine.log",
    conda:
        CONDA_ENVIRONMENT
    resources:
        **costs.resources("fine_summary"),
    params:
        settings=verbatim(settings.fine_summary()),
        code=code("summarise_fine.py"),
    shell:
        'python "$SALTFLOW_SCRIPTS/summarise_fine.py" --settings {params.settings:q}'
        " --start {input.start:q} --segments {input.segments:q} --output {output:q}"
        " > {log:q} 2>&1"


rule flow:
    """Put the fine flow beside its truth at the first and the last time."""
    input:
        before=plan.state_before_segment(0),
        first=plan.segments()[0],
        last=plan.segments()[-1],
    output:
        plan.product("flow_n{cells}"),
    log:
        plan.logs / "flow" / "n{cells}.log",
    conda:
        CONDA_ENVIRONMENT
    resources:
        **costs.resources("flow"),
    params:
        settings=lambda w: settings.flow(int(w.cells)),
        code=code("compare_flow.py"),
    shell:
        'python "$SALTFLOW_SCRIPTS/compare_flow.py" --settings {params.settings:q}'
        " --before {input.before:q} --first {input.first:q} --last {input.last:q}"
        " --output {output:q} > {log:q} 2>&1"


rule modes:
    """Collect the EOF spectra and the leading modes."""
    input:
        calibration=plan.calibration("{cells}"),
        samples=[plan.displacements("{cells}", span) for span in (plan.calibration_span, plan.later_span)],
    output:
        plan.product("modes_n{cells}"),
    log:
        plan.logs / "modes" / "n{cells}.log",
    conda:
        CONDA_ENVIRONMENT
    resources:
        **costs.resources("modes"),
    params:
        settings=lambda w: settings.calibration(int(w.cells)),
        code=code("summarise_modes.py"),
    shell:
        'python "$SALTFLOW_SCRIPTS/summarise_modes.py" --settings {params.settings:q}'
        " --calibration {input.calibration:q} --samples {input.samples:q} --output {output:q}"
        " > {log:q} 2>&1"


rule lagrangian:
    """Test stochastic paths against the true one."""
    input:
        calibration=plan.calibration("{cells}"),
        segments=[plan.segment_holding(step) for step in plan.lagrangian_samples],
    output:
        plan.product("lagrangian_n{cells}"),
    log:
        plan.logs / "lagrangian" / "n{cells}.log",
    conda:
        CONDA_ENVIRONMENT
    resources:
        **costs.resources("lagrangian"),
    params:
        settings=lambda w: settings.lagrangian(int(w.cells)),
        code=code("trace_paths.py"),
    shell:
        'python "$SALTFLOW_SCRIPTS/trace_paths.py" --settings {params.settings:q}'
        " --calibration {input.calibration:q} --segments {input.segments:q} --output {output:q}"
        " > {log:q} 2>&1"


rule consistency:
    """Measure the scheme's orders of convergence."""
    output:
        plan.product("consistency"),
    log:
        plan.logs / "consistency" / "consistency.log",
    conda:
        CONDA_ENVIRONMENT
    resources:
        **costs.resources("consistency"),
    params:
        settings=verbatim(settings.consistency()),
        code=code("measure_consistency.py", ENGINES["stencil"]),
    shell:
        'python "$SALTFLOW_SCRIPTS/measure_consistency.py" --settings {params.settings:q}'
        " --output {output:q} > {log:q} 2>&1"


rule scores:
    """Verify an ensemble against the truth."""
    input:
        merged=plan.product("ensemble_{ensemble}"),
        members=lambda w: plan.particles(w.ensemble),
    output:
        plan.product("scores_{ensemble}"),
    log:
        plan.logs / "scores" / "{ensemble}.log",
    conda:
        CONDA_ENVIRONMENT
    resources:
        **costs.resources("scores"),
    params:
        settings=verbatim(settings.scores()),
        code=code("score_ensemble.py"),
        folder=particle_folder,
    shell:
        'python "$SALTFLOW_SCRIPTS/score_ensemble.py" --settings {params.settings:q}'
        " --merged {input.merged:q} --folder {params.folder:q} --output {output:q}"
        " > {log:q} 2>&1"


rule compare:
    """Compare every ensemble with the paper's method."""
    input:
        scores=[plan.product(f"scores_{name}") for name in plan.entries],
    output:
        plan.product("comparison"),
    log:
        plan.logs / "compare" / "comparison.log",
    conda:
        CONDA_ENVIRONMENT
    resources:
        **costs.resources("compare"),
    params:
        settings=verbatim(settings.comparison()),
        code=code("compare_ensembles.py"),
    shell:
        'python "$SALTFLOW_SCRIPTS/compare_ensembles.py" --settings {params.settings:q}'
        " --scores {input.scores:q} --output {output:q} > {log:q} 2>&1"


rule claims:
    """Judge each claim of the paper, and tabulate the scores."""
    input:
        products=[plan.product(name) for name in plan.product_names],
    output:
        claims=report(plan.results / "tables" / "claims.csv", category="Summary"),
        skill=report(plan.results / "tables" / "skill.csv", category="Summary"),
    log:
        plan.logs / "claims" / "claims.log",
    conda:
        CONDA_ENVIRONMENT
    resources:
        **costs.resources("claims"),
    params:
        settings=verbatim(settings.campaign()),
        code=code("judge_claims.py"),
    shell:
        'python "$SALTFLOW_SCRIPTS/judge_claims.py" --settings {params.settings:q}'
        " --products {input.products:q} --claims {output.claims:q} --skill {output.skill:q}"
        " > {log:q} 2>&1"
