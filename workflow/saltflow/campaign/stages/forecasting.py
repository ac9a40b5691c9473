"""What the jobs that run the coarse model have in common."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from saltflow.campaign.stages.job import Job, Launch
from saltflow.campaign.stages.member import ModelSettings
from saltflow.campaign.stages.sizes import field_mb, noise_seconds, stepping
from saltflow.model.physics import ETT

if TYPE_CHECKING:
    from saltflow.campaign.planning.plan import Plan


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


def member_cost(plan: Plan, name: str, length_ett: float) -> tuple[float, float]:
    ensemble, forecast = plan.ensembles[name], plan.config.forecast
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
