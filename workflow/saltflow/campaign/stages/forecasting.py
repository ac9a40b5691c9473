"""What the jobs that run the coarse model have in common, and the fit of its noise's amplitude."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from saltflow.campaign.config.schema import CoarseModel
from saltflow.campaign.planning.plan import Plan
from saltflow.campaign.stages import kinds
from saltflow.campaign.stages.calibration import CalibrateModes, Truth
from saltflow.campaign.stages.job import Cost, Inputs, Job, Launch, Settings
from saltflow.campaign.stages.observing import entry_named
from saltflow.campaign.stages.record import winds
from saltflow.campaign.stages.sizes import field_mb, noise_seconds, stepping
from saltflow.ensemble.amplitude import RECENT_ETT
from saltflow.ensemble.forecasting import Method
from saltflow.ensemble.options import stored_options
from saltflow.model.physics import ETT


def stepping_settings(plan: Plan, chosen: CoarseModel) -> Settings:
    forecast = plan.config.forecast
    return {
        "engine": forecast.engine,
        "precision": forecast.precision,
        "step_scale": forecast.step_scale,
        "variance": None if chosen.noise == "none" else chosen.variance,
        **plan.physics_settings,
        **({} if chosen.order == 2 else {"order": chosen.order}),
    }


def option_values(plan: Plan, chosen: CoarseModel) -> dict[str, Any]:
    """Its own keys and the campaign's, for `stored_options` to pick from. A fitted amplitude comes in a file."""
    config = plan.config
    values = {**vars(config.forecast), "seed": config.seed, "filter": config.calibration.filter, **vars(chosen)}
    if chosen.fits_amplitude:
        del values["amplitude"]
    return values


@lru_cache(maxsize=256)
def model_settings(plan: Plan, name: str) -> Settings:
    """Of an ensemble, whose thousands of jobs share them."""
    return _settings_of(plan, kinds.model_named(plan, name))


def _settings_of(plan: Plan, chosen: CoarseModel) -> Settings:
    """A filter's model is taken to start from the truth, as it does in hindcasts."""
    return {
        **stepping_settings(plan, chosen),
        "method": stored_options(Method, {"start": "exact"} | option_values(plan, chosen)),
        "cells": chosen.cells,
        "every_ett": plan.config.forecast.output_every_ett,
        "seed": plan.config.seed,
    }


def history_of(plan: Plan, chosen: CoarseModel) -> list[Truth]:
    return [Truth(plan, chosen.cells, plan.calibration_span)]


def noise_of(plan: Plan, chosen: CoarseModel) -> list[Job]:
    return [] if chosen.noise == "none" else [CalibrateModes(plan, chosen.cells, chosen.modes)]


class Forecasting(Job):
    """A job that runs members of the ensemble or the filter that is `chosen`."""

    @property
    def chosen(self) -> CoarseModel:
        raise NotImplementedError

    def settings(self) -> Settings:
        return _settings_of(self.plan, self.chosen)

    def launch(self) -> Launch:
        return Launch(self.plan.config.forecast.engine)

    @property
    def relaxes(self) -> bool:
        return getattr(self.chosen, "edges", None) == "relaxed"

    def outside_settings(self, *, of_trials: bool = False) -> Settings:
        """The fields of an ensemble's `Foresight`."""
        plan, name = self.plan, self.chosen.name
        settings: Settings = {"edges": self.chosen.edges} if plan.outside else {}
        if self.relaxes and name not in plan.entries:
            settings["known_ett"] = (kinds.fitted_known_ett if of_trials else kinds.known_ett)(plan, name)
        return settings

    def past_inputs(self) -> Inputs:
        """The calibration period, on which a deformed start and relaxing edges draw."""
        plan, chosen = self.plan, self.chosen
        return {
            "history": history_of(plan, chosen) if chosen.start == "deformed" or self.relaxes else [],
            "past_winds": winds(plan, chosen.cells, 0, plan.until_ett) if self.relaxes else [],
        }

    def member_cost(self, length_ett: float) -> tuple[float, float]:
        """The seconds and the memory of one member."""
        plan, chosen, forecast = self.plan, self.chosen, self.plan.config.forecast
        steps = length_ett * ETT * chosen.cells / forecast.step_scale
        work = 1.3 * steps if chosen.order == 4 else steps  # measured in whole members
        seconds, memory = stepping(plan, forecast.engine, chosen.cells, work, precision=forecast.precision)
        modes = 0 if chosen.noise == "none" else 0.7 * chosen.variance * plan.calibration_samples
        fields_mb = (modes + 2 * plan.leads) * field_mb(plan, chosen.cells)
        return seconds + noise_seconds(plan, chosen.cells, modes, steps), memory + 70 + fields_mb

    def unstamped(self, stored: Mapping[str, Any]) -> Mapping[str, Any]:
        """0.1.0 had only double precision, which serves where a shipped config has since come to ask for single."""
        return {"precision": self.plan.config.forecast.precision, **stored}


@dataclass(frozen=True)
class OfEnsemble(Forecasting):
    ensemble: str

    @property
    def chosen(self) -> CoarseModel:
        return kinds.model_named(self.plan, self.ensemble)

    def settings(self) -> Settings:
        return dict(model_settings(self.plan, self.ensemble))


class _AmplitudeFit(Forecasting):
    script, revision = "fit_noise_amplitude.py", 1

    def inputs(self) -> Inputs:
        plan, chosen = self.plan, self.chosen
        return {
            "history": history_of(plan, chosen),
            "calibration": [CalibrateModes(plan, chosen.cells, chosen.modes)],
            "winds": winds(plan, chosen.cells, 0, plan.until_ett),
        }

    @property
    def _length_ett(self) -> float:
        return self.plan.tracked_hindcast_ett if self.chosen.amplitude == "tracked" else self.plan.hindcast_ett

    def settings(self) -> Settings:
        hindcast = self.plan.config.calibration.hindcast.model_dump() | {"length_ett": self._length_ett}
        tracked = RECENT_ETT if self.chosen.amplitude == "tracked" else False  # the ett before a start that it follows
        outside = self.outside_settings(of_trials=True) if self.relaxes else {}  # no noise can stand for held edges
        return super().settings() | {"hindcast": hindcast, "tracked": tracked} | outside

    def cost(self) -> Cost:
        plan, hindcast, trials = self.plan, self.plan.config.calibration.hindcast, 5
        seconds, memory = self.member_cost(trials * hindcast.starts * hindcast.members * self._length_ett)
        fields = 2 * plan.calibration_samples + 20 * hindcast.members
        return Cost(seconds, memory + fields * field_mb(plan, self.chosen.cells))


@dataclass(frozen=True)
class FitAmplitude(_AmplitudeFit, OfEnsemble):
    rule = "fit_amplitude"
    log_name = "{ensemble}"
    stored_as = "calibration/amplitude_{ensemble}.nc"


@dataclass(frozen=True)
class FitFilterAmplitude(_AmplitudeFit):
    assimilation: str

    rule = "fit_filter_amplitude"
    log_name = "{assimilation}"
    stored_as = "assimilation/{assimilation}/amplitude.nc"

    @property
    def chosen(self) -> CoarseModel:
        return entry_named(self.plan, self.assimilation)
