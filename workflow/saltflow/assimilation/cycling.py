"""The filter for the flow: forecast to the next observations, screen them, analyse, and learn from them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from saltflow.assimilation import batches, letkf, particle, twin
from saltflow.assimilation.climate import Nudging, WaveClimate, first_truths
from saltflow.assimilation.filter_model import FilterModel
from saltflow.assimilation.localisation import Patches, SeaPatches
from saltflow.assimilation.settings import Filter
from saltflow.assimilation.state import Cycle, State, Tuning
from saltflow.assimilation.team import Glance, Task, Team, glances
from saltflow.geometry.grid import Array
from saltflow.geometry.waves import Stations
from saltflow.observations import windows
from saltflow.observations.records import STREAMFUNCTION, Fate, Observations
from saltflow.observations.windows import Means

_STREAM = 2  # ensembles use 0 and 1
_LONGEST_LEG_ETT = 2.0  # bounds the memory for a gap's random numbers
_OUTLIER_DEVIATIONS = 8.0
_OUTLIER_RECORDS = 4.0  # times the largest value of the calibration period
_LEAST_ERROR = 1e-5  # of that value, so that a perfect instrument still has a weight
_UNRESOLVED_SHARE = 0.5  # of the variance of the shortest waves, which the grid holds but cannot follow
_ADRIFT_ETT, _ADRIFT_SURPRISE, _ADRIFT_SIZE = 4.0, 3.0, 0.3
# Elsewhere, correlated noise that is stronger than the unresolved flow's effect only widens the members. Round a
# channel its mixing of potential vorticity drives a current, which all members share and so cannot correct.
_CHANNEL_NOISE = 0.4
_Leg = tuple[particle.Paths, particle.Step]


@dataclass(frozen=True)
class Cycler:
    settings: Filter
    model: FilterModel
    climate: WaveClimate
    team: Team
    representation: Array | None = None  # variances measured on a fine run, as in `twin`

    @cached_property
    def _usual_waves(self) -> Array:
        return self.model.basis.of(self.model.basin.waves.on_vertices(self.climate.mean))

    def _random(self, cycle: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.settings.seed, spawn_key=(_STREAM, cycle)))

    def start(self, history: Array) -> State:
        random = self._random(0)
        return State(self.model.states_of(first_truths(history, self.settings.members, random), random))

    def run(self, state: State, observations: Observations, analysis_ett: Array | None = None) -> Iterator[Cycle]:
        """A cycle for each window of `observations`, which are usable and in order.

        `analysis_ett` is the last time in each one's window. Without it, each time is a window.
        """
        times = observations.time_ett if analysis_ett is None else analysis_ett
        if self.settings.method != "none":
            batches.check_sizes(observations, times, self.model.basin.cells, self.model.height, self.settings.average)
        for window in windows.slices(times):
            cycle = self._cycle(state, observations[window])
            yield cycle
            state = cycle.state

    def _amplitude(self, tuning: Tuning) -> float:
        if self.settings.amplitude is not None:
            return self.settings.amplitude
        drives_a_current = self.model.basin.periodic and self.settings.noise == "correlated"
        return tuning.amplitude * (_CHANNEL_NOISE if drives_a_current else 1)

    def _forecast(self, state: State, batch: Observations, random: np.random.Generator) -> _Leg:
        """The last leg of the way to the window's end, and how to run it again. The first members are at its start."""
        count, amplitude = len(state.members), self._amplitude(state.tuning)
        first, time = batch.time_ett[[0, -1]].tolist()
        start, members = state.time_ett, state.members
        if not state.cycles:
            start, members = first, self.model.with_edges_at(members, first)
        legs = math.ceil((time - start) / _LONGEST_LEG_ETT)
        duration = round((time - start) / max(legs, 1), 10)
        by_leg: list[list[Glance]] = [[]] * legs
        if first < time:
            members = np.hstack([members, np.zeros((count, len(batch)))])
            by_leg = glances(self.model, batch, start, legs, self.model.steps(duration))
        # An analysis may change the ends in place.
        paths = particle.Paths(members, np.zeros((count, 0)), members if legs else members.copy())

        def step(states: Array, normals: Array) -> Array:
            pairs = zip(states, normals, strict=True)
            return np.array(self.team([Task(*pair, amplitude, begun, duration, by_leg[leg]) for pair in pairs]))

        for leg in range(legs):
            begun = start + leg * duration
            normals = random.standard_normal((count, *self.model.normals_shape(duration)))
            paths = particle.Paths(paths.ends, normals, step(paths.ends, normals))
        return paths, step

    def _lags(self, states: Array, rows: Array | slice = slice(None)) -> Array | float:
        carried = states[:, self.model.value_count :]
        return carried[:, rows] if carried.size else 0.0

    def _means(self, batch: Observations, kept: Array, variances: Array) -> Means:
        grid = self.model.basin.cells, self.model.height
        if self.settings.average and windows.is_dense(batch, *grid):
            return windows.by_cell(batch[kept], variances[kept], *grid)
        return windows.unaveraged(batch[kept], variances[kept])

    def _representation(self, batch: Observations, stations: Stations) -> Array:
        if (given := self.settings.representation_std) is not None:
            return np.square(given / np.where(batch.component == STREAMFUNCTION, 3 * self.model.basin.cells, 1))
        places, mapped = (batch.x, batch.y, batch.component, self.model.height), self.climate.unresolved_map
        if mapped is None:
            variances = _UNRESOLVED_SHARE * stations.variances(self.climate.unresolved)
        else:
            variances = _UNRESOLVED_SHARE * twin.interpolate(mapped, *places, self.model.basin, batch.layer)
        if self.representation is not None:
            variances += twin.interpolate(self.representation, *places, layer=batch.layer)
        return variances

    def _letkf(
        self,
        members: Array,
        waves: Array,
        batch: Observations,
        predicted: Array,
        towards: Nudging,
        tuning: Tuning,
        since_ett: float,
        random: np.random.Generator,
    ) -> tuple[Array, Array, dict[str, float]]:
        settings, model, used, size = self.settings, self.model, towards.means.observations, 0.0
        half_width = settings.half_width or tuning.half_width(self.climate.eddy_length, model.height, len(members))
        spread = predicted.var(axis=0, ddof=1)
        expected = spread + towards.means.variances
        tuned = tuning.relaxation_given((used.value - predicted.mean(axis=0)) / np.sqrt(expected), spread / expected)
        relaxation = tuned if settings.relaxation is None else settings.relaxation
        # Local weights on the vorticity of unrelated flows make far-reaching currents that no station asked for.
        if settings.nudging and (since_ett > _ADRIFT_ETT or tuning.surprise > _ADRIFT_SURPRISE):
            members, size = towards.apply(members, predicted, random, _ADRIFT_SIZE)
        found = {"half_width": half_width, "relaxation": relaxation, "model_error": size}
        if size:
            return members, model.waves(members), found
        lags, evidence = members[:, model.value_count :], (predicted, used.value, towards.means.variances)
        if model.basin.plain:
            patches = Patches(used.x, used.y, half_width, model.basin, (batch.x, batch.y) if lags.size else None)
            members = letkf.analyse(members, *evidence, patches, relaxation)
            return members, model.waves(members), found
        sea = SeaPatches(model, used, half_width)
        changes = letkf.changes(*evidence, sea.tapers, relaxation)
        increments = sea.increments(changes, waves if settings.deconvolve else model.solve(members))
        model.add(members, increments)
        if lags.size:
            members[:, model.value_count :] += sea.lag_increments(changes, lags, batch.x, batch.y)
        # The solve is linear, so it need not be done again.
        return members, waves + model.unsmoothed(model.basin.levelled(model.basin.enclosed(increments))), found

    def _particle(
        self, forecast: _Leg, batch: Observations, kept: Array, towards: Nudging, random: np.random.Generator
    ) -> tuple[Array, dict[str, float]]:
        stations, means = self.model.reading(batch[kept]), towards.means

        def observe(states: Array) -> Array:
            readings = means.of(stations.read(self.model.waves(states)) + self._lags(states, kept))
            return batches.on_datum(readings, means.observations, 1 / means.variances)

        error = towards.model_error() if self.settings.nudging else None
        values = means.observations.value
        return particle.analyse(*forecast, observe, values, means.variances, random, self.settings, error)

    def _cycle(self, state: State, batch: Observations) -> Cycle:
        settings, model, time = self.settings, self.model, float(batch.time_ett[-1])
        random, tuning = self._random(state.cycles + 1), state.tuning
        paths, step = self._forecast(state, batch, random)
        stations = model.reading(batch)
        members, waves = paths.ends, model.waves(paths.ends)
        prior, representation = stations.read(waves) + self._lags(members), self._representation(batch, stations)
        variances = np.square(batch.error_std) + math.exp(tuning.error) * representation
        largest = self.climate.largest[batch.component]
        variances = np.maximum(variances, np.square(_LEAST_ERROR * largest))
        values = batch.value - batches.rough_datum(batch, prior.mean(axis=0))
        deviations = (values - prior.mean(axis=0)) / np.sqrt(variances + prior.var(axis=0, ddof=1))
        diagnostics = {"amplitude": 0.0 if settings.noise == "none" else self._amplitude(tuning)}

        fate, offered = batch.fate.copy(), batch.fate == Fate.ASSIMILATED
        if offered.any():
            tuning = tuning.with_surprise(deviations[offered])
        unheard_of = _OUTLIER_RECORDS * largest + _OUTLIER_DEVIATIONS * batch.error_std
        gross = (np.abs(deviations) > _OUTLIER_DEVIATIONS * tuning.surprise) | (np.abs(values) > unheard_of)
        fate[gross] = Fate.GROSS_OUTLIER
        kept = fate == Fate.ASSIMILATED

        def on_datum(readings: Array) -> Array:
            return batches.on_datum(readings, batch, kept / variances)

        read, prior = prior, on_datum(prior)
        innovations, prior_variances = batch.value - prior.mean(axis=0), prior.var(axis=0, ddof=1)
        posterior = prior
        if settings.method != "none" and kept.any():
            means, since = self._means(batch, kept, variances), time - state.time_ett if state.cycles else math.inf
            tuning = tuning.with_network(means.places, since)
            towards = Nudging(model, self.climate, means)
            predicted = means.of(prior[:, kept])
            if settings.method == "letkf":
                members, waves, found = self._letkf(members, waves, batch, predicted, towards, tuning, since, random)
            else:
                members, found = self._particle((paths, step), batch, kept, towards, random)
                waves = model.waves(members)
            read = stations.read(waves) + self._lags(members)
            posterior = on_datum(read)
            if settings.method == "letkf" and settings.nudging and not found["model_error"]:
                members, found["model_error"] = towards.apply(members, means.of(posterior[:, kept]), random)
                if found["model_error"]:
                    waves = model.waves(members)
                    read = stations.read(waves) + self._lags(members)
                    posterior = on_datum(read)
            if settings.method == "letkf" and not found["model_error"]:
                spread = prior_variances[kept] if means.weights is None else predicted.var(axis=0, ddof=1)
                expected = means.variances + spread
                tuning = tuning.with_spread(means.of(innovations[kept]) / np.sqrt(expected), spread / expected)
                if settings.representation_std is None:  # that of a single row, so it is learnt from the rows
                    used, assumed = batch[kept], variances[kept]
                    products = innovations[kept] * (used.value - posterior[:, kept].mean(axis=0)) / assumed
                    tuning = tuning.with_error(products, 1 - np.square(used.error_std) / assumed)
            diagnostics |= found

        by_observation = {
            "fate": fate,
            "forecast": prior.mean(axis=0),
            "forecast_spread": prior.std(axis=0, ddof=1),
            "analysis": posterior.mean(axis=0),
            "analysis_spread": posterior.std(axis=0, ddof=1),
            "climate": on_datum(stations.read(self._usual_waves)),
            "datum": (posterior - read).mean(axis=0),
            "representation_std": np.sqrt(math.exp(state.tuning.error) * representation),
        }
        after = State(members[:, : model.value_count], state.cycles + 1, time, tuning)
        return Cycle(after, model.streamfunctions(waves), by_observation, diagnostics)
