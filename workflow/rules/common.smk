# Shared helpers.
#
# Every job has two params that Snakemake tracks: `settings`, its slice of the config, and `code`, a digest of the code
# that it runs. Params that say only how to run a job are functions of `resources`, which Snakemake does not track.

import re

from saltflow.campaign import environment
from saltflow.campaign.stages import gallery
from saltflow.campaign.stages.costs import Costs
from saltflow.campaign.state.fingerprint import LIBRARY, fingerprint
from saltflow.campaign.stages.settings import JobSettings
from saltflow.model.solver import ENGINES

settings = JobSettings(plan)
costs = Costs(plan)
fine = plan.config.fine
forecast = plan.config.forecast
CONDA_ENVIRONMENT = str(environment.ROOT / "envs" / "campaign.yaml")


wildcard_constraints:
    index=r"\d+",
    cells=r"\d+",
    member=r"\d+",
    start=r"[\d.e+-]+",
    span=r"[\d.e+-]+_to_[\d.e+-]+",
    modes="unresolved|residual",
    ensemble="|".join(re.escape(name) for name in plan.entries),


def code(script, *loaded_by_name):
    return fingerprint(environment.SCRIPTS / script, *loaded_by_name)


def verbatim(value):
    """Keeps Snakemake from reading braces in a param as wildcards."""
    return lambda wildcards: value


def untracked(value):
    return lambda wildcards, resources: value


def python_for(engine, ranks=1):
    launcher = plan.config.cluster.mpi_launcher
    return untracked(environment.python_command(engine, ranks, launcher))


def particle_folder(wildcards, resources):
    return str(plan.particle_folder(plan.entries[wildcards.ensemble].parent))
