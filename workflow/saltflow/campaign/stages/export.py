"""What a campaign with a source publishes besides the usual."""

from dataclasses import dataclass

from saltflow.campaign.planning.plan import Plan
from saltflow.campaign.stages.calibration import CalibrateModes
from saltflow.campaign.stages.ensemble import FitAmplitude
from saltflow.campaign.stages.job import Cost, Inputs, Job, Settings
from saltflow.campaign.stages.record import DescribeSource
from saltflow.campaign.stages.sizes import field_mb
from saltflow.campaign.stages.source_index import IndexSource


@dataclass(frozen=True)
class ExportNoise(Job):
    ensemble: str

    rule, script = "export_noise", "export_noise.py"
    stored_as = "products/noise_{ensemble}.nc"

    def inputs(self) -> Inputs:
        plan, chosen = self.plan, self.plan.ensembles[self.ensemble]
        return {
            "index": [IndexSource(plan)],
            "calibration": [CalibrateModes(plan, chosen.cells, chosen.modes)],
            "fit": [FitAmplitude(plan, self.ensemble)] if chosen.fits_amplitude else [],
        }

    def settings(self) -> Settings:
        chosen = self.plan.ensembles[self.ensemble]
        amplitude = None if isinstance(chosen.amplitude, str) else chosen.amplitude
        return {"variance": chosen.variance, "noise": chosen.noise, "amplitude": amplitude}

    def cost(self) -> Cost:
        most_mb = 1.5 * self.plan.calibration_samples * field_mb(self.plan)
        return Cost(4 + 0.05 * most_mb, 500 + 3 * most_mb, most_mb / 2)


def products(plan: Plan) -> list[Job]:
    noisy = [name for name, ensemble in plan.ensembles.items() if ensemble.noise != "none"]
    return [DescribeSource(plan), *(ExportNoise(plan, name) for name in noisy)] if plan.config.source else []
