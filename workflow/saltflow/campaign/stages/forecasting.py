"""What the jobs that run the coarse model have in common."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from saltflow.campaign.stages.job import Job, Launch
from saltflow.campaign.stages.member import ModelSettings
from saltflow.campaign.stages.sizes import field_mb, noise_seconds, stepping
from saltflow.model.physics import ETT

if TYPE_CHECKING:
    from saltflow.campaign.config.assimilation import Assimilation
    from saltflow.campaign.config.schema import Ensemble
    from saltflow.campaign.planning.plan import Plan


def model_settings(plan: Plan, name: str) -> ModelSettings:
    return settings_of(plan, plan.ensembles[name])


def settings_of(plan: Plan, ensemble: Ensemble | Assimilation) -> ModelSettings:
    """A filter's model is taken to start from the truth, as it does in hindcasts."""
    forecast, start = plan.config.forecast, getattr(ensemble, "start", "exact")
    method: dict[str, Any] = {"noise": ensemble.noise, "start": start, "deconvolve": ensemble.deconvolve}
    method["filter"] = plan.config.calibration.filter
    if not ensemble.fits_amplitude:
        method["amplitude"] = ensemble.amplitude
    if start == "deformed":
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


def member_cost(plan: Plan, name: str, length_ett: float) -> tuple[float, float]:
    return cost_of(plan, plan.ensembles[name], length_ett)


def cost_of(plan: Plan, ensemble: Ensemble | Assimilation, length_ett: float) -> tuple[float, float]:
    """The seconds and the memory of one member."""
    forecast = plan.config.forecast
    steps, one_mb = length_ett * ETT * ensemble.cells / forecast.step_scale, field_mb(plan, ensemble.cells)
    seconds, memory = stepping(plan, forecast.engine, ensemble.cells, steps, precision=forecast.precision)
    modes = 0 if ensemble.noise == "none" else 0.7 * ensemble.variance * plan.calibration_samples
    return seconds + noise_seconds(plan, ensemble.cells, modes, steps), memory + 70 + (modes + 2 * plan.leads) * one_mb


class Forecasting(Job):
    def launch(self) -> Launch:
        return Launch(self.plan.config.forecast.engine)

    def unstamped(self, stored: Mapping[str, Any]) -> Mapping[str, Any]:
        """0.1.0 had only double precision, which serves where a shipped config has since come to ask for single."""
        return {"precision": self.plan.config.forecast.precision, **stored}
