"""Each job's settings as JSON, by one method a stage."""

from collections.abc import Callable
from functools import partialmethod

from saltflow.campaign.planning.plan import Plan
from saltflow.campaign.stages import calibration, ensemble, fine, source, start, verification
from saltflow.campaign.stages.job import Job, as_json
from saltflow.campaign.stages.merge import Merge


class JobSettings:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    def _only(self, stage: Callable[..., Job]) -> str:
        return as_json(stage(self._plan).settings())

    def _by_index(self, stage: Callable[..., Job], index: int) -> str:
        return as_json(stage(self._plan, index).settings())

    def _by_cells(self, stage: Callable[..., Job], cells: int) -> str:
        return as_json(stage(self._plan, cells).settings())

    def _by_name(self, stage: Callable[..., Job], name: str) -> str:
        return as_json(stage(self._plan, name).settings())

    start = partialmethod(_only, start.FineStart)
    spin_up = partialmethod(_by_index, fine.SpinUp)
    segment = partialmethod(_by_index, fine.FineSegment)
    source_index = partialmethod(_only, source.IndexSource)
    imported_segment = partialmethod(_by_index, source.ImportSegment)
    calibration = partialmethod(_by_cells, calibration.Calibration)
    amplitude = partialmethod(_by_name, ensemble.FitAmplitude)
    merge = partialmethod(_by_name, Merge)
    comparison = partialmethod(_only, verification.Compare)
    fine_summary = partialmethod(_only, verification.FineSummary)
    flow = partialmethod(_by_cells, verification.Flow)
    lagrangian = partialmethod(_by_cells, verification.Lagrangian)
    consistency = partialmethod(_only, verification.Consistency)

    def truth(self, cells: int, span: str) -> str:
        return as_json(calibration.Truth(self._plan, cells, span).settings())

    def displacements(self, cells: int, span: str, modes: str) -> str:
        return as_json(calibration.Displacements(self._plan, cells, span, modes).settings())

    def particle(self, name: str, start: float, member: int) -> str:
        return as_json(ensemble.Particle(self._plan, name, start, member).settings())

    def scores(self) -> str:
        return as_json(verification.bootstrap_settings(self._plan))

    def campaign(self) -> str:
        return as_json(verification.campaign_settings(self._plan))
