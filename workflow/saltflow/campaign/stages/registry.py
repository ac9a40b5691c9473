"""Every stage, and every job of a campaign."""

from saltflow.campaign.planning.plan import Plan
from saltflow.campaign.stages import calibration, export, kinds, report
from saltflow.campaign.stages.delivery import latest
from saltflow.campaign.stages.job import STAGES as STAGES  # whole, now that the modules above have imported the rest
from saltflow.campaign.stages.job import Job, upstream_first

RULES = list(STAGES)


def all_jobs(plan: Plan) -> list[Job]:
    """The jobs of a campaign that starts from nothing, each after those that it needs."""
    noise = [*(calibration.CalibrateModes(plan, cells) for cells in plan.resolutions), *export.products(plan)]
    newest = latest.products(plan) if kinds.by_default(plan) else []
    return [job for job, _ in upstream_first([*newest, *(noise if plan.noise_only else [report.Report(plan)])])]
