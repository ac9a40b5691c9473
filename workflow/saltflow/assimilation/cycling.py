"""The filter for the flow: forecast to the next observations, screen them, analyse, and learn from them."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass

import numpy as np

from saltflow.assimilation import twin
from saltflow.assimilation.climate import Climate, first_truths
from saltflow.assimilation.core import letkf, particle
from saltflow.assimilation.flow import Flow, Task
from saltflow.assimilation.nudging import Nudging
from saltflow.assimilation.patches import Patches
from saltflow.assimilation.settings import Filter
from saltflow.assimilation.state import Cycle, State
from saltflow.assimilation.team import Team
from saltflow.assimilation.tuning import Tuning
from saltflow.model.grid import Array
from saltflow.model.waves import Stations
from saltflow.observations.records import VARIABLES, Fate, Observations

_STREAM = 2  # ensembles use 0 and 1
_LONGEST_LEG_ETT = 2.0  # bounds the memory for a gap's random numbers
_OUTLIER_DEVIATIONS = 8.0
_OUTLIER_RECORDS = 4.0  # times the largest value of the calibration period
_LEAST_ERROR = 1e-5  # of that value, so that a perfect instrument still has a weight
_UNRESOLVED_SHARE = 0.5  # of the variance of the shortest waves, which the grid holds but cannot follow
_ADRIFT_ETT, _ADRIFT_SURPRISE, _ADRIFT_SIZE = 4.0, 3.0, 0.3


@dataclass(frozen=True)
class Cycler:
    settings: Filter
    flow: Flow
    climate: Climate
    team: Team
    representation: Array | None = None  # variances measured on a fine run, as in `twin`

    def _random(self, cycle: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.settings.seed, spawn_key=(_STREAM, cycle)))

    def start(self, history: Array) -> State:
        random = self._random(0)
        return State(self.flow.states_of(first_truths(history, self.settings.members, random), random))

    def run(self, state: State, observations: Observations) -> Iterator[Cycle]:
        """A cycle for each time of `observations`, which are usable and in order."""
        for batch in observations.by_time():
            yield (cycle := self._cycle(state, batch))
            state = cycle.state

    def _amplitude(self, tuning: Tuning) -> float:
        return tuning.amplitude if self.settings.amplitude is None else self.settings.amplitude

    def _forecast(self, state: State, time: float, random: np.random.Generator) -> tuple[particle.Paths, particle.Step]:
        """The last leg of the way to `time`, and how to run it again. The first members are already there."""
        count, amplitude = len(state.members), self._amplitude(state.tuning)
        paths = particle.Paths(state.members, np.zeros((count, 0)), state.members)
        legs = math.ceil((time - state.time_ett) / _LONGEST_LEG_ETT) if state.cycles else 0
        duration = round((time - state.time_ett) / max(legs, 1), 10)

        def step(states: Array, normals: Array) -> Array:
            pairs = zip(states, normals, strict=True)
            return np.array(self.team([Task(*pair, amplitude, begun, duration) for pair in pairs]))

        for leg in range(legs):
            begun = state.time_ett + leg * duration
            normals = random.standard_normal((count, *self.flow.normals_shape(duration)))
            paths = particle.Paths(paths.ends, normals, step(paths.ends, normals))
        return paths, step

    def _representation(self, batch: Observations, stations: Stations) -> Array:
        if (given := self.settings.representation_std) is not None:
            return np.square(
                given / np.where(batch.variable == VARIABLES.index("streamfunction"), 3 * self.flow.basin.cells, 1)
            )
        variances = _UNRESOLVED_SHARE * stations.variances(self.climate.unresolved)
        if self.representation is not None:
            variances += twin.interpolate(self.representation, batch.x, batch.y, batch.variable, self.flow.height)
        return variances

    def _letkf(
        self,
        members: Array,
        predicted: Array,
        towards: Nudging,
        tuning: Tuning,
        since_ett: float,
        random: np.random.Generator,
    ) -> tuple[Array, dict[str, float]]:
        settings, flow, used, size = self.settings, self.flow, towards.used, 0.0
        half_width = settings.half_width or tuning.half_width(self.climate.eddy_length, flow.height, len(members))
        spread = predicted.var(axis=0, ddof=1)
        expected = spread + towards.variances
        tuned = tuning.relaxation_given((used.value - predicted.mean(axis=0)) / np.sqrt(expected), spread / expected)
        relaxation = tuned if settings.relaxation is None else settings.relaxation
        # Local weights on the vorticity of unrelated flows make far-reaching currents that no station asked for.
        if settings.nudging and (since_ett > _ADRIFT_ETT or tuning.surprise > _ADRIFT_SURPRISE):
            members, size = towards.apply(members, predicted, random, _ADRIFT_SIZE)
        if not size:
            patches = Patches(used.x, used.y, half_width, flow.basin)
            members = letkf.analyse(members, predicted, used.value, towards.variances, patches, relaxation=relaxation)
        return members, {"half_width": half_width, "relaxation": relaxation, "model_error": size}

    def _particle(
        self, paths: particle.Paths, step: particle.Step, towards: Nudging, random: np.random.Generator
    ) -> tuple[Array, dict[str, float]]:
        flow, used = self.flow, towards.used
        stations = flow.stations(used.x, used.y, used.variable)
        members, outcome = particle.analyse(
            paths,
            step,
            lambda states: stations.read(flow.waves(states)),
            used.value,
            towards.variances,
            random,
            self.settings.tempering(),
            towards.model_error() if self.settings.nudging else None,
        )
        return members, asdict(outcome)

    def _cycle(self, state: State, batch: Observations) -> Cycle:
        settings, flow, time = self.settings, self.flow, float(batch.time_ett[0])
        random, tuning = self._random(state.cycles + 1), state.tuning
        paths, step = self._forecast(state, time, random)
        stations = flow.stations(batch.x, batch.y, batch.variable)
        members, waves = paths.ends, flow.waves(paths.ends)
        prior, representation = stations.read(waves), self._representation(batch, stations)
        variances = np.square(batch.error_std) + math.exp(tuning.error) * representation
        variances = np.maximum(variances, np.square(_LEAST_ERROR * self.climate.largest[batch.variable]))
        innovations, prior_variances = batch.value - prior.mean(axis=0), prior.var(axis=0, ddof=1)
        deviations = innovations / np.sqrt(expected := variances + prior_variances)
        diagnostics = {"amplitude": self._amplitude(tuning) * (settings.noise != "none")}

        fate, offered = batch.fate.copy(), batch.fate == Fate.ASSIMILATED
        if offered.any():
            tuning = tuning.with_surprise(deviations[offered])
        unheard_of = _OUTLIER_RECORDS * self.climate.largest[batch.variable] + _OUTLIER_DEVIATIONS * batch.error_std
        gross = (np.abs(deviations) > _OUTLIER_DEVIATIONS * tuning.surprise) | (np.abs(batch.value) > unheard_of)
        fate[gross] = Fate.GROSS_OUTLIER
        kept = fate == Fate.ASSIMILATED

        posterior = prior
        if settings.method != "none" and kept.any():
            used, since = batch[kept], time - state.time_ett if state.cycles else math.inf
            tuning = tuning.with_network(len(np.unique(used.x + 1j * used.y)), since)
            towards = Nudging(flow, self.climate, used, variances[kept])
            if settings.method == "letkf":
                members, found = self._letkf(members, prior[:, kept], towards, tuning, since, random)
            else:
                members, found = self._particle(paths, step, towards, random)
            posterior = stations.read(waves := flow.waves(members))
            if settings.method == "letkf" and settings.nudging and not found["model_error"]:
                members, found["model_error"] = towards.apply(members, posterior[:, kept], random)
                if found["model_error"]:
                    posterior = stations.read(waves := flow.waves(members))
            if settings.method == "letkf" and not found["model_error"]:
                tuning = tuning.with_spread(deviations[kept], prior_variances[kept] / expected[kept])
                if settings.representation_std is None:
                    products = innovations[kept] * (used.value - posterior[:, kept].mean(axis=0)) / towards.variances
                    tuning = tuning.with_error(products, 1 - np.square(used.error_std) / towards.variances)
            diagnostics |= found

        by_observation = {
            "fate": fate,
            "forecast": prior.mean(axis=0),
            "forecast_spread": prior.std(axis=0, ddof=1),
            "analysis": posterior.mean(axis=0),
            "analysis_spread": posterior.std(axis=0, ddof=1),
            "climate": stations.read(self.climate.mean),
            "representation_std": np.sqrt(math.exp(state.tuning.error) * representation),
        }
        return Cycle(
            State(members, state.cycles + 1, time, tuning), flow.streamfunctions(waves), by_observation, diagnostics
        )
