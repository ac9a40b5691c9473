# saltflow: from a fine-grid flow to calibrated, verified stochastic forecasts.

import sys
from pathlib import Path

from snakemake.utils import min_version

min_version("9.27")

ROOT = Path(str(workflow.current_basedir))
if (ROOT / "workflow" / "saltflow").is_dir():
    sys.path.insert(0, str(ROOT / "workflow"))

from saltflow.campaign.driver.rules import Campaign
from saltflow.campaign.stages import analysis as analysis_stages, export as export_stages, outlook as outlook_stages
from saltflow.campaign.stages.calibration import CalibrateModes
from saltflow.campaign.stages import kinds
from saltflow.campaign.stages.delivery import latest
from saltflow.campaign.stages.job import paths_of
from saltflow.campaign.stages.merge import Merge
from saltflow.campaign.stages.record import segments
from saltflow.campaign.stages.verification import products


report: "workflow/captions/campaign.rst"


# Lays the config over config/config.yaml, and checks it.
campaign = Campaign(workflow, config, rules)
plan = campaign.plan


rule all:
    input:
        plan.report,
        paths_of(latest.products(plan) if kinds.by_default(plan) else []),


include: "workflow/rules/common.smk"
include: "workflow/rules/start.smk"
include: "workflow/rules/fine.smk"
include: "workflow/rules/source.smk"
include: "workflow/rules/calibration.smk"
include: "workflow/rules/assimilation.smk"
include: "workflow/rules/ensemble.smk"
include: "workflow/rules/delivery.smk"
include: "workflow/rules/verification.smk"
include: "workflow/rules/forecast.smk"
include: "workflow/rules/report.smk"


rule fine_run:
    input:
        paths_of(segments(plan)),


rule calibrations:
    input:
        [CalibrateModes(plan, cells).path for cells in plan.resolutions],


rule noise:
    input:
        rules.calibrations.input,
        paths_of(export_stages.products(plan)),


rule analyses:
    input:
        paths_of(analysis_stages.products(plan)),


rule ensembles:
    input:
        [Merge(plan, name).path for name in plan.entries],
        paths_of(outlook_stages.products(plan)),


rule forecast:
    input:
        paths_of(latest.products(plan)),


rule products:
    input:
        paths_of(products(plan)),


onsuccess:
    campaign.finish()
