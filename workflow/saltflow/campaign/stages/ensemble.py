"""The fit of an ensemble's noise, and one job for each of its particles."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict

from saltflow.campaign.stages.assimilation import analysis_for
from saltflow.campaign.stages.calibration import Calibration, Truth
from saltflow.campaign.stages.job import Cost, Inputs, Job, Launch, spelt
from saltflow.campaign.stages.member import ModelSettings, ParticleSettings
from saltflow.campaign.stages.sizes import field_mb, noise_seconds, stepping
from saltflow.ensemble.tracking import RECENT_ETT, recent_intervals
from saltflow.model.physics import ETT

if TYPE_CHECKING:
    from saltflow.campaign.planning.plan import Plan


class HindcastSettings(TypedDict):
    starts: int
    members: int
    length_ett: float


class AmplitudeSettings(ModelSettings):
    hindcast: HindcastSettings
    tracked: float  # the ett before a start that it follows; False for a plain fit


class ProductSettings(TypedDict):
    scales: dict[str, Any] | None  # the user's units, in which the product is written


def model_settings(plan: Plan, name: str) -> ModelSettings:
    ensemble, forecast = plan.ensembles[name], plan.config.forecast
    method: dict[str, Any] = {key: getattr(ensemble, key) for key in ("noise", "start", "deconvolve")}
    method["filter"] = plan.config.calibration.filter
    if not ensemble.fits_amplitude:
        method["amplitude"] = ensemble.amplitude
    if ensemble.start == "deformed":
        method |= {"deformation_std": forecast.deformation_std, "deformation_ett": forecast.deformation_ett}
    return ModelSettings(
        engine=forecast.engine,
        precision=forecast.precision,
        step_scale=forecast.step_scale,
        cells=ensemble.cells,
        damping=plan.damping,
        beta=plan.beta,
        every_ett=forecast.output_every_ett,
        method=method,
        seed=plan.config.seed,
        variance=None if ensemble.noise == "none" else ensemble.variance,
    )


def target(plan: Plan, cells: int, start: float) -> Truth:
    """The truth over one forecast."""
    return Truth(plan, cells, plan.forecast_span(start))


def _recent(plan: Plan, cells: int, start: float) -> Truth:
    """The truth that leads up to a start."""
    every = plan.config.forecast.output_every_ett
    intervals = min(recent_intervals(every), int(start / every + 1e-9))
    return Truth(plan, cells, plan.span_before(start, intervals * every))


def particle_folder(plan: Plan, name: str) -> Path:
    return plan.results / "particles" / name


def _member_cost(plan: Plan, name: str, length_ett: float) -> tuple[float, float]:
    ensemble, forecast = plan.ensembles[name], plan.config.forecast
    steps, one_mb = length_ett * ETT * ensemble.cells / forecast.step_scale, field_mb(plan, ensemble.cells)
    seconds, memory = stepping(plan, forecast.engine, ensemble.cells, steps, precision=forecast.precision)
    modes = 0 if ensemble.noise == "none" else 0.7 * ensemble.variance * plan.calibration_samples
    return seconds + noise_seconds(plan, ensemble.cells, modes, steps), memory + 70 + (modes + 2 * plan.leads) * one_mb


class _Forecasting(Job):
    def launch(self) -> Launch:
        return Launch(self.plan.config.forecast.engine)

    def unstamped(self, stored: Mapping[str, Any]) -> Mapping[str, Any]:
        """0.1.0 had only double precision, which serves where a shipped config has since come to ask for single."""
        return {"precision": self.plan.config.forecast.precision, **stored}


@dataclass(frozen=True)
class FitAmplitude(_Forecasting):
    ensemble: str

    rule, script, revision = "fit_amplitude", "fit_noise_amplitude.py", 1

    @property
    def path(self) -> Path:
        return self.plan.results / "calibration" / f"amplitude_{self.ensemble}.nc"

    @property
    def log(self) -> Path:
        return self.plan.logs / self.rule / f"{self.ensemble}.log"

    def inputs(self) -> Inputs:
        plan, chosen = self.plan, self.plan.ensembles[self.ensemble]
        history = Truth(plan, chosen.cells, plan.calibration_span)
        return {"history": [history], "calibration": [Calibration(plan, chosen.cells, chosen.modes)]}

    @property
    def _tracked(self) -> bool:
        return self.plan.ensembles[self.ensemble].amplitude == "tracked"

    @property
    def _length_ett(self) -> float:
        return self.plan.tracked_hindcast_ett if self._tracked else self.plan.hindcast_ett

    def settings(self) -> AmplitudeSettings:
        asked = self.plan.config.calibration.hindcast
        hindcast = HindcastSettings(starts=asked.starts, members=asked.members, length_ett=self._length_ett)
        tracked = RECENT_ETT if self._tracked else False
        return {**model_settings(self.plan, self.ensemble), "hindcast": hindcast, "tracked": tracked}

    def cost(self) -> Cost:
        plan, hindcast, trials = self.plan, self.plan.config.calibration.hindcast, 5
        seconds, memory = _member_cost(
            plan, self.ensemble, trials * hindcast.starts * hindcast.members * self._length_ett
        )
        fields = 2 * plan.calibration_samples + 20 * hindcast.members
        return Cost(seconds, memory + fields * field_mb(plan, plan.ensembles[self.ensemble].cells))


@dataclass(frozen=True)
class TrackAmplitude(_Forecasting):
    ensemble: str
    start: float

    rule, script, revision = "track_amplitude", "track_amplitude.py", 1

    @property
    def path(self) -> Path:
        return self.plan.results / "calibration" / "tracked" / self.ensemble / f"start_{spelt(self.start, '.10g')}.nc"

    @property
    def log(self) -> Path:
        return self.plan.logs / self.rule / self.ensemble / f"{self.path.stem}.log"

    def inputs(self) -> Inputs:
        fit, cells = FitAmplitude(self.plan, self.ensemble), self.plan.ensembles[self.ensemble].cells
        recent = _recent(self.plan, cells, self.start)
        return {"recent": [recent], "calibration": fit.inputs()["calibration"], "fit": [fit]}

    def settings(self) -> ModelSettings:
        return model_settings(self.plan, self.ensemble)

    def cost(self) -> Cost:
        return Cost(*_member_cost(self.plan, self.ensemble, 2 * RECENT_ETT))


@dataclass(frozen=True)
class Particle(_Forecasting):
    ensemble: str
    start: float
    member: int

    rule, script, revision = "particle", "run_particle.py", 1

    @property
    def path(self) -> Path:
        name = f"start_{spelt(self.start, '.10g')}/member_{self.member}.nc"
        return particle_folder(self.plan, self.ensemble) / name

    @property
    def log(self) -> Path:
        name = f"start_{spelt(self.start, '.10g')}_member_{self.member}.log"
        return self.plan.logs / self.rule / self.ensemble / name

    def inputs(self) -> Inputs:
        plan, chosen = self.plan, self.plan.ensembles[self.ensemble]
        return {
            "target": [target(plan, chosen.cells, self.start)],
            "history": [Truth(plan, chosen.cells, plan.calibration_span)] * (chosen.start == "deformed"),
            "calibration": [Calibration(plan, chosen.cells, chosen.modes)] * (chosen.noise != "none"),
            "fit": [FitAmplitude(plan, self.ensemble)] * (chosen.amplitude == "fit"),
            "tracked": [TrackAmplitude(plan, self.ensemble, self.start)] * (chosen.amplitude == "tracked"),
            "analysis": [analysis_for(plan, self.ensemble, self.start)] if chosen.start == "analysis" else [],
        }

    def settings(self) -> ParticleSettings:
        return {**model_settings(self.plan, self.ensemble), "start_ett": self.start, "member": self.member}

    def cost(self) -> Cost:
        plan = self.plan
        stored_mb = plan.leads * field_mb(plan, plan.ensembles[self.ensemble].cells) + 0.02
        return Cost(*_member_cost(plan, self.ensemble, plan.config.forecast.length_ett), stored_mb)


def particles(plan: Plan, name: str) -> list[Job]:
    entry = plan.entries[name]
    return [Particle(plan, entry.parent, start, member) for start in plan.starts for member in range(entry.members)]
