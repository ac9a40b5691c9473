# saltflow: from a fine-grid flow to calibrated, verified stochastic forecasts.

import sys
from pathlib import Path

from snakemake.utils import min_version

min_version("9.27")

if Path(workflow.basedir, "workflow", "saltflow").is_dir():
    sys.path.insert(0, str(Path(workflow.basedir, "workflow")))

from saltflow.campaign import session


configfile: str(Path(workflow.basedir, "config", "config.yaml"))


report: "workflow/captions/campaign.rst"


plan = session.load(config)


rule all:
    default_target: True
    input:
        plan.report,


include: "workflow/rules/common.smk"
include: "workflow/rules/fine.smk"
include: "workflow/rules/source.smk"
include: "workflow/rules/calibration.smk"
include: "workflow/rules/ensemble.smk"
include: "workflow/rules/verification.smk"
include: "workflow/rules/report.smk"


rule fine_run:
    input:
        plan.segments(),


rule calibrations:
    input:
        [plan.calibration(cells) for cells in plan.resolutions],


rule ensembles:
    input:
        [plan.product(f"ensemble_{name}") for name in plan.entries],


rule products:
    input:
        [plan.product(name) for name in plan.product_names],


onstart:
    session.begin(plan, config, workflow.overwrite_configfiles)


onsuccess:
    session.finish(plan)
