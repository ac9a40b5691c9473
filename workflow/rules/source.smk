# Another model's flow, in place of the fine run.

if plan.config.source:

    rule index_source:
        """Check the files and list their frames."""
        input:
            files=plan.source_files,
        output:
            plan.fine_folder / "source_index.nc",
        log:
            plan.logs / "index_source" / "index.log",
        conda:
            CONDA_ENVIRONMENT
        resources:
            **costs.resources("index_source"),
        params:
            settings=verbatim(settings.source_index()),
            code=code("index_source.py"),
            record_ett=untracked(fine.record_ett),  # only checked, so a longer record keeps what is imported
        shell:
            'python "$SALTFLOW_SCRIPTS/index_source.py" --settings {params.settings:q}'
            " --record-ett {params.record_ett} --output {output:q} > {log:q} 2>&1"

    rule import_segment:
        """Store one segment as the fine run would have."""
        input:
            frames=rules.index_source.output,
        output:
            plan.fine_folder / "segments" / "{index}.nc",
        log:
            plan.logs / "import_segment" / "{index}.log",
        conda:
            CONDA_ENVIRONMENT
        resources:
            **costs.resources("import_segment"),
        params:
            settings=lambda w: settings.imported_segment(int(w.index)),
            code=code("import_segment.py"),
        shell:
            'python "$SALTFLOW_SCRIPTS/import_segment.py" --settings {params.settings:q}'
            " --index {input.frames:q} --output {output:q} > {log:q} 2>&1"
