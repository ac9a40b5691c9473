# What all rules share. Each names its stage in saltflow.campaign.stages, which holds its paths, settings and cost.

import re

from saltflow.campaign.stages import kinds

CONDA_ENVIRONMENT = str(ROOT / "envs" / "campaign.yaml")


resource_scopes:
    particle_slots="local",


wildcard_constraints:
    index=r"\d{4}",
    cells=r"\d+",
    member=r"\d+",
    start=r"[\d.e+-]+",
    span=r"[\d.e+-]+_to_[\d.e+-]+",
    modes="unresolved|residual",
    ensemble="|".join(re.escape(name) for name in [*plan.entries, *plan.ensembles, kinds.latest(plan)]),


rule stage:
    """Run one job of a stage."""
    log:
        plan.logs / "stage.log",
    conda:
        CONDA_ENVIRONMENT
    threads: campaign.threads
    resources:
        **campaign.resources,
    params:
        command=campaign.command,
    shell:
        "{params.command} > {log:q} 2>&1"
