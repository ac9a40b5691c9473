# One job for each member of each start, and one merge for each ensemble.


rule particle:
    """Run one member: its start, then the stochastic model."""
    input:
        unpack(lambda w: plan.particle_inputs(w.ensemble, float(w.start))),
    output:
        plan.particle_folder("{ensemble}") / "start_{start}" / "member_{member}.nc",
    log:
        plan.logs / "particle" / "{ensemble}" / "start_{start}_member_{member}.log",
    conda:
        CONDA_ENVIRONMENT
    resources:
        **costs.resources("particle"),
    params:
        settings=lambda w: settings.particle(w.ensemble, float(w.start), int(w.member)),
        code=code("run_particle.py", ENGINES[forecast.engine]),
        python=python_for(forecast.engine),
    shell:
        '{params.python:q} "$SALTFLOW_SCRIPTS/run_particle.py" --settings {params.settings:q}'
        " --target {input.target:q} --history {input.history:q}"
        " --calibration {input.calibration:q} --fit {input.fit:q} --output {output:q}"
        " > {log:q} 2>&1"


rule merge:
    """Merge an ensemble with xarray and Dask. Members are named by folder, since thousands overflow a command."""
    input:
        members=lambda w: plan.particles(w.ensemble),
        targets=lambda w: plan.targets(w.ensemble),
    output:
        plan.product("ensemble_{ensemble}"),
    log:
        plan.logs / "merge" / "{ensemble}.log",
    conda:
        CONDA_ENVIRONMENT
    threads: plan.config.dask.workers
    resources:
        **costs.resources("merge"),
    params:
        settings=lambda w: settings.merge(w.ensemble),
        code=code("merge_ensemble.py"),
        folder=particle_folder,
        scheduler=untracked(plan.config.dask.scheduler or ""),
    shell:
        'python "$SALTFLOW_SCRIPTS/merge_ensemble.py" --settings {params.settings:q}'
        " --folder {params.folder:q} --targets {input.targets:q}"
        " --scheduler={params.scheduler:q} --workers {threads} --output {output:q}"
        " > {log:q} 2>&1"
