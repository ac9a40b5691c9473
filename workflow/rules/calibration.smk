# Truth, displacements and noise for each resolution. Calibration's inputs end where its period does.


rule truth:
    """Coarse-grain the fine run over a span of time."""
    input:
        start=plan.fine_start,
        segments=lambda w: plan.segments(w.span),
    output:
        plan.truth("{cells}", "{span}"),
    log:
        plan.logs / "truth" / "n{cells}_{span}.log",
    conda:
        CONDA_ENVIRONMENT
    resources:
        **costs.resources("truth"),
    params:
        settings=lambda w: settings.truth(int(w.cells), w.span),
        code=code("make_truth.py"),
    shell:
        'python "$SALTFLOW_SCRIPTS/make_truth.py" --settings {params.settings:q}'
        " --start {input.start:q} --segments {input.segments:q} --output {output:q}"
        " > {log:q} 2>&1"


rule displacements:
    """Measure resolved against fine paths at every sample in a span of time."""
    input:
        segments=lambda w: plan.segments(w.span),
    output:
        plan.displacements("{cells}", "{span}", "{modes}"),
    log:
        plan.logs / "displacements" / "n{cells}_{modes}_{span}.log",
    conda:
        CONDA_ENVIRONMENT
    resources:
        **costs.resources("displacements"),
    params:
        settings=lambda w: settings.displacements(int(w.cells), w.span, w.modes),
        code=code("measure_displacements.py"),
    shell:
        'python "$SALTFLOW_SCRIPTS/measure_displacements.py" --settings {params.settings:q}'
        " --segments {input.segments:q} --output {output:q} > {log:q} 2>&1"


rule calibration:
    """Turn displacements into noise modes."""
    input:
        samples=plan.displacements("{cells}", plan.calibration_span, "{modes}"),
    output:
        plan.calibration("{cells}", "{modes}"),
    log:
        plan.logs / "calibration" / "n{cells}_{modes}.log",
    conda:
        CONDA_ENVIRONMENT
    resources:
        **costs.resources("calibration"),
    params:
        settings=lambda w: settings.calibration(int(w.cells)),
        code=code("calibrate_modes.py"),
    shell:
        'python "$SALTFLOW_SCRIPTS/calibrate_modes.py" --settings {params.settings:q}'
        " --samples {input.samples:q} --output {output:q} > {log:q} 2>&1"


rule fit_amplitude:
    """Fit an ensemble's noise amplitude from hindcasts."""
    input:
        unpack(lambda w: plan.hindcast_inputs(w.ensemble)),
    output:
        plan.amplitude("{ensemble}"),
    log:
        plan.logs / "fit_amplitude" / "{ensemble}.log",
    conda:
        CONDA_ENVIRONMENT
    resources:
        **costs.resources("fit_amplitude"),
    params:
        settings=lambda w: settings.amplitude(w.ensemble),
        code=code("fit_noise_amplitude.py", ENGINES[forecast.engine]),
        python=python_for(forecast.engine),
    shell:
        '{params.python:q} "$SALTFLOW_SCRIPTS/fit_noise_amplitude.py" --settings {params.settings:q}'
        " --history {input.history:q} --calibration {input.calibration:q} --output {output:q}"
        " > {log:q} 2>&1"
