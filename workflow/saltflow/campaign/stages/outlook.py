"""Forecasts from the last analysis or from today's frame. They have no truth, and may lie past the stored record."""

import math
from dataclasses import dataclass
from typing import Any

from saltflow.campaign.config.schema import CoarseModel
from saltflow.campaign.planning.plan import Plan
from saltflow.campaign.stages import kinds
from saltflow.campaign.stages.assimilation import FilterBlock, analysis_for
from saltflow.campaign.stages.calibration import Unresolved
from saltflow.campaign.stages.forecasting import FitAmplitude, Forecasting, history_of, model_settings, noise_of
from saltflow.campaign.stages.job import Cost, Inputs, Job, Settings
from saltflow.campaign.stages.observing import segments_with
from saltflow.campaign.stages.record import winds
from saltflow.campaign.stages.sizes import field_mb, fine_work_mb
from saltflow.campaign.stages.source_index import IndexSource, ReadsSource, reading_cost, source_keys
from saltflow.model.physics import ETT
from saltflow.system.paths import matching_files


@dataclass(frozen=True)
class ImportToday(ReadsSource):
    """The source's frame at the start of the newest forecast, and the later ones that give its open edges."""

    rule, script = "import_today", "import_today.py"
    stored_as = "latest/frames.nc"
    setting_meanings = dict.fromkeys(["span_ett"], "the forecast starts from another frame")

    @property
    def span_ett(self) -> list[float]:
        plan, name = self.plan, kinds.latest(self.plan)
        analysis = last_analysis(plan, name)
        begun = analysis.own.times[-1] if analysis else plan.today_ett
        return [begun, round(begun + kinds.known_ett(plan, name)[0], 10)]

    def inputs(self) -> Inputs:
        if others := self.plan.config.forecast.files:
            return {"index": [IndexSource(self.plan)], "frames": matching_files(others)}
        files = self.plan.source_files_for(*map(self.plan.schedule.step_at, self.span_ett))
        return {"index": [IndexSource(self.plan)], **files}

    def settings(self) -> Settings:
        plan, settings = self.plan, {"source": source_keys(self.plan), "span_ett": self.span_ett}
        if files := plan.config.forecast.files:
            settings["others"] = {"files": files, "mesh": plan.survey.mesh, "last_ett": plan.last_frame_ett}
        return settings

    def cost(self) -> Cost:
        return reading_cost(self.plan, 0.03 * field_mb(self.plan), field_mb(self.plan))


def starting_frames(plan: Plan) -> tuple[Job, list[float]]:
    """The job that holds today's frame, and the span to take. If its file was archived unread, the record's serves."""
    if plan.config.source and ((job := ImportToday(plan)).path.exists() or not job.archived_inputs()):
        return job, job.span_ett
    step = plan.schedule.snapshots(0, plan.schedule.step_at(min(plan.today_ett, plan.config.fine.record_ett)))[-1]
    return segments_with(plan, [step])[0], [plan.schedule.ett(step)] * 2


def last_analysis(plan: Plan, name: str) -> FilterBlock | None:
    return analysis_for(plan, name, math.inf) if kinds.model_named(plan, name).start == "analysis" else None


class Unscored(Forecasting):
    """A member of the model that has this `name`."""

    member: int
    script = "run_outlook.py"

    @property
    def name(self) -> str:
        raise NotImplementedError

    @property
    def output_count(self) -> int:
        return self.plan.leads - 1

    @property
    def chosen(self) -> CoarseModel:
        return kinds.model_named(self.plan, self.name)

    @property
    def analysis(self) -> FilterBlock | None:
        return last_analysis(self.plan, self.name)

    @property
    def _reads_frames(self) -> bool:
        return not self.analysis or (self.relaxes and kinds.known_ett(self.plan, self.name)[0] > 0)

    def inputs(self) -> Inputs:
        plan, chosen, last = self.plan, self.chosen, self.analysis
        frames, span = starting_frames(plan) if self._reads_frames else (None, [])
        begun = last.own.times[-1] if last else span[0]
        ended = begun + (kinds.known_ett(plan, self.name)[1] if self.relaxes else plan.config.forecast.length_ett)
        if plan.wind and not last and plan.config.forecast.today_ett:  # which may lie between two frames
            begun -= plan.survey.longest_gap_s / plan.time_unit / ETT
        return self.past_inputs() | {
            "analysis": [last] if last else [],
            "frames": [frames] if frames else [],
            "history": history_of(plan, chosen),
            "calibration": noise_of(plan, chosen),
            "fit": [FitAmplitude(plan, self.name)] if chosen.fits_amplitude else [],
            "edges": [last.edges()] if last and plan.has_open_edges else [],
            "winds": winds(plan, chosen.cells, begun, ended),
        }

    def settings(self) -> Settings:
        settings = super().settings() | {"member": self.member, "outputs": self.output_count}
        if self._reads_frames:
            settings["span_ett"] = starting_frames(self.plan)[1]
        return settings | (self.outside_settings() if self.plan.wind or self.relaxes else {})

    def cost(self) -> Cost:
        plan, stored_mb = self.plan, (self.output_count + 1) * field_mb(self.plan, self.chosen.cells) + 0.02
        seconds, memory = self.member_cost(plan.config.forecast.length_ett)
        return Cost(seconds, memory + 4 * stored_mb + (fine_work_mb(plan, 20) if self._reads_frames else 0), stored_mb)


@dataclass(frozen=True)
class OutlookParticle(Unscored):
    outlook: str
    member: int

    rule, revision = "outlook_particle", 1
    log_name = "{outlook}/{path.stem}"
    stored_as = "particles/{outlook}/latest/member_{member}.nc"

    @property
    def name(self) -> str:
        return self.outlook


@dataclass(frozen=True)
class Outlook(Job):
    outlook: str

    rule, script = "outlook", "merge_outlook.py"
    log_name = "{outlook}"
    stored_as = "products/outlook_{outlook}.nc"

    def _unresolved(self) -> Unresolved:
        return Unresolved(self.plan, self.plan.ensembles[self.outlook].cells)

    def inputs(self) -> Inputs:
        count = self.plan.ensembles[self.outlook].members
        members = [OutlookParticle(self.plan, self.outlook, member) for member in range(count)]
        return {"members": members, "unresolved": [self._unresolved()]}

    def settings(self) -> Settings:
        plan, chosen = self.plan, kinds.model_named(self.plan, self.outlook)
        outside: Settings = {"edges": plan.edges_of(chosen), "outside": plan.outside}
        outside |= {"wind_until_ett": plan.wind_until_ett} if plan.wind and chosen.edges == "relaxed" else {}
        return model_settings(plan, self.outlook) | {"members": chosen.members, "scales": plan.scales} | outside

    def arguments(self, threads: int) -> dict[str, Any]:
        folder = OutlookParticle(self.plan, self.outlook, 0).path.parent
        return {"folder": folder, "unresolved": self._unresolved().path, "output": self.path}

    def cost(self) -> Cost:
        chosen = self.plan.ensembles[self.outlook]
        member_mb = self.plan.leads * field_mb(self.plan, chosen.cells)
        return Cost(2 + chosen.members * (0.01 + 0.05 * member_mb), 300 + 110 * member_mb, 7 * member_mb)


def products(plan: Plan) -> list[Job]:
    return [Outlook(plan, name) for name in plan.ensembles if name not in plan.entries]
