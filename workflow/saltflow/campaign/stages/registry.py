"""Every stage, and every job of a campaign."""

from saltflow.campaign.planning.plan import Plan
from saltflow.campaign.stages import (
    analysis,
    calibration,
    ensemble,
    export,
    fine,
    forecasting,
    merge,
    outlook,
    record,
    report,
    source_frames,
    verification,
)
from saltflow.campaign.stages.delivery import blend, kinds, latest, rehearsal
from saltflow.campaign.stages.job import Job, upstream_first

_IN_ORDER: tuple[type[Job], ...] = (
    *(fine.FineStart, fine.Regrid, fine.SpinUp, fine.FineSegment, *export.STAGES),
    *(calibration.FitPhysics, calibration.PhysicsSummary),
    *(calibration.Truth, calibration.Displacements, calibration.CalibrateModes, *analysis.STAGES),
    *(record.ImportWind, source_frames.SourceFrames, forecasting.FitFilterAmplitude),
    *(forecasting.FitAmplitude, ensemble.TrackAmplitude, ensemble.Particle, merge.Merge),
    *(verification.Scores, verification.Compare),
    *outlook.STAGES,
    *(rehearsal.ReplayObservations, rehearsal.Rehearsal, blend.FitBlend, blend.Deliver, *latest.STAGES),
    *(verification.FineSummary, verification.FlowComparison, verification.ModesSummary, verification.Lagrangian),
    *(verification.Consistency, report.Claims, report.Plot, report.Report),
)
STAGES = {stage.rule: stage for stage in _IN_ORDER}
RULES = list(STAGES)


def all_jobs(plan: Plan) -> list[Job]:
    """The jobs of a campaign that starts from nothing, each after those that it needs."""
    noise = [*(calibration.CalibrateModes(plan, cells) for cells in plan.resolutions), *export.products(plan)]
    newest = latest.products(plan) if kinds.by_default(plan) else []
    return [job for job, _ in upstream_first([*newest, *(noise if plan.noise_only else [report.Report(plan)])])]
