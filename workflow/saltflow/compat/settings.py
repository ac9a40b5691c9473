"""Each job's settings as JSON, by one method a stage."""

from saltflow.campaign.planning.plan import Plan
from saltflow.campaign.stages import calibration, ensemble, fine, source, start, verification
from saltflow.campaign.stages.job import as_json


class JobSettings:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    def start(self) -> str:
        return as_json(start.FineStart(self._plan).settings())

    def spin_up(self, index: int) -> str:
        return as_json(fine.SpinUp(self._plan, index).settings())

    def segment(self, index: int) -> str:
        return as_json(fine.FineSegment(self._plan, index).settings())

    def source_index(self) -> str:
        return as_json(source.IndexSource(self._plan).settings())

    def imported_segment(self, index: int) -> str:
        return as_json(source.ImportSegment(self._plan, index).settings())

    def truth(self, cells: int, span: str) -> str:
        return as_json(calibration.Truth(self._plan, cells, span).settings())

    def displacements(self, cells: int, span: str, modes: str) -> str:
        return as_json(calibration.Displacements(self._plan, cells, span, modes).settings())

    def calibration(self, cells: int) -> str:
        return as_json(calibration.Calibration(self._plan, cells).settings())

    def amplitude(self, name: str) -> str:
        return as_json(ensemble.FitAmplitude(self._plan, name).settings())

    def particle(self, name: str, start: float, member: int) -> str:
        return as_json(ensemble.Particle(self._plan, name, start, member).settings())

    def merge(self, name: str) -> str:
        return as_json(ensemble.Merge(self._plan, name).settings())

    def scores(self) -> str:
        return as_json(verification.bootstrap_settings(self._plan))

    def comparison(self) -> str:
        return as_json(verification.Compare(self._plan).settings())

    def fine_summary(self) -> str:
        return as_json(verification.FineSummary(self._plan).settings())

    def flow(self, cells: int) -> str:
        return as_json(verification.Flow(self._plan, cells).settings())

    def lagrangian(self, cells: int) -> str:
        return as_json(verification.Lagrangian(self._plan, cells).settings())

    def consistency(self) -> str:
        return as_json(verification.Consistency(self._plan).settings())

    def campaign(self) -> str:
        return as_json(verification.campaign_settings(self._plan))
