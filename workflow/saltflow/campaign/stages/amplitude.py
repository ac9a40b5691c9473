"""The fit of the noise's amplitude, from hindcasts in the calibration period."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, TypedDict

from saltflow.campaign.stages.calibration import Calibration, Truth
from saltflow.campaign.stages.forecasting import Forecasting, cost_of, settings_of
from saltflow.campaign.stages.job import Cost, Inputs
from saltflow.campaign.stages.member import ModelSettings
from saltflow.campaign.stages.observing import entry_named
from saltflow.campaign.stages.sizes import field_mb
from saltflow.ensemble.tracking import RECENT_ETT

if TYPE_CHECKING:
    from saltflow.campaign.config.assimilation import Assimilation
    from saltflow.campaign.config.schema import Ensemble


class HindcastSettings(TypedDict):
    starts: int
    members: int
    length_ett: float


class AmplitudeSettings(ModelSettings):
    hindcast: HindcastSettings
    tracked: float  # the ett before a start that it follows; False for a plain fit


class _Fit(Forecasting):
    script, revision = "fit_noise_amplitude.py", 1

    @property
    def _chosen(self) -> Ensemble | Assimilation:
        raise NotImplementedError

    def inputs(self) -> Inputs:
        plan, chosen = self.plan, self._chosen
        history = Truth(plan, chosen.cells, plan.calibration_span)
        return {"history": [history], "calibration": [Calibration(plan, chosen.cells, chosen.modes)]}

    @property
    def _tracked(self) -> bool:
        return self._chosen.amplitude == "tracked"

    @property
    def _length_ett(self) -> float:
        return self.plan.tracked_hindcast_ett if self._tracked else self.plan.hindcast_ett

    def settings(self) -> AmplitudeSettings:
        asked = self.plan.config.calibration.hindcast
        hindcast = HindcastSettings(starts=asked.starts, members=asked.members, length_ett=self._length_ett)
        tracked = RECENT_ETT if self._tracked else False
        return {**settings_of(self.plan, self._chosen), "hindcast": hindcast, "tracked": tracked}

    def cost(self) -> Cost:
        plan, hindcast, trials = self.plan, self.plan.config.calibration.hindcast, 5
        seconds, memory = cost_of(plan, self._chosen, trials * hindcast.starts * hindcast.members * self._length_ett)
        fields = 2 * plan.calibration_samples + 20 * hindcast.members
        return Cost(seconds, memory + fields * field_mb(plan, self._chosen.cells))


@dataclass(frozen=True)
class FitAmplitude(_Fit):
    ensemble: str

    rule = "fit_amplitude"

    @property
    def path(self) -> Path:
        return self.plan.results / "calibration" / f"amplitude_{self.ensemble}.nc"

    @property
    def log(self) -> Path:
        return self.plan.logs / self.rule / f"{self.ensemble}.log"

    @property
    def _chosen(self) -> Ensemble:
        return self.plan.ensembles[self.ensemble]


@dataclass(frozen=True)
class FitFilterAmplitude(_Fit):
    assimilation: str

    rule = "fit_filter_amplitude"

    @property
    def path(self) -> Path:
        return self.plan.results / "assimilation" / self.assimilation / "amplitude.nc"

    @property
    def log(self) -> Path:
        return self.plan.logs / self.rule / f"{self.assimilation}.log"

    @property
    def _chosen(self) -> Assimilation:
        return entry_named(self.plan, self.assimilation)
