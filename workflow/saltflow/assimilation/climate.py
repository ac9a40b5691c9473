"""What a filter takes from the calibration period: its first members, and the waves along which it is nudged."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter

from saltflow.assimilation import batches
from saltflow.assimilation.filter_model import FilterModel, stations_in, waves_of
from saltflow.assimilation.model_error import Misfit, ModelError
from saltflow.assimilation.state import CLIPPED
from saltflow.assimilation.twin import flow_fields
from saltflow.errors import InputError
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array
from saltflow.observations.windows import Means

_MOST_WAVES_OF_ERROR = 1500
_CHANGE_ETT = 2.0
_MOST_FRAMES = 40  # for the map of the shortest waves
_LEAST_OBSERVATIONS = 8  # fewer cannot size an error that covers the basin


@dataclass(frozen=True)
class WaveClimate:
    """Arrays have an entry for each of the basin's waves."""

    mean: Array
    unresolved: Array  # variances of the shortest waves, a guide to what lies beyond the grid
    error: Array  # variances of the waves in a forecast's error, up to a factor; 0 for those that hardly count
    eddy_length: float  # rms speed over rms vorticity, of the departures from the mean
    largest: Array  # [variable]: the greatest magnitude that was reached
    # With layers, `error` is of each wave's independent profiles, and these are [layer, profile, y wave, x wave].
    profiles: Array | None = None
    # [variable, *shape]: the variance that the shortest waves give. It serves where a sum over them would be dear.
    unresolved_map: Array | None = None


def _independent_profiles(changes: Array, squared_number: Array) -> tuple[Array, Array]:
    """The energies and shapes in which the layers change together, so that one layer's miss corrects the others."""
    products = np.einsum("tjyx,tkyx->yxjk", changes, changes) * (squared_number / len(changes))[..., None, None]
    energies, shapes = np.linalg.eigh(gaussian_filter(products, 1.0, mode="nearest", axes=(0, 1)))
    shapes = shapes * np.where(shapes[..., :1, :] < 0, -1, 1)  # the same, whatever library found them
    return np.maximum(energies, 0).transpose(2, 0, 1), shapes.transpose(2, 3, 0, 1)


def _unresolved_map(basin: Basin, short_waves: Array) -> Array:
    chosen = short_waves[:: -(-len(short_waves) // _MOST_FRAMES)]
    squares = np.mean([np.square(flow_fields(basin, psi)) for psi in basin.waves.on_vertices(chosen)], axis=0)
    modes = "nearest", "wrap" if basin.periodic else "nearest"
    total, water = (gaussian_filter(each * basin.water, 2.0, mode=modes, axes=(-2, -1)) for each in (squares, 1.0))
    return total / np.maximum(water, 1e-12)


def climate_of(basin: Basin, history: Array, every_ett: float, kind: str) -> WaveClimate:
    waves, shortness = waves_of(basin, history, kind), basin.waves.shortness
    squared_number = np.square(np.pi * basin.cells * shortness)
    energy = waves.var(axis=0) * squared_number
    if not energy.sum() > 1e-20 * np.sum(np.square(waves[0]) * squared_number):
        raise InputError("history does not vary in time, so it gives no spread to start from; is the flow steady?")
    # A forecast errs in the waves that change while it runs.
    lag = int(np.clip(round(_CHANGE_ETT / every_ett), 1, len(waves) // 2))
    changes, profiles = waves[lag:] - waves[:-lag], None
    if basin.layers:
        change, profiles = _independent_profiles(changes, squared_number)
    else:
        change = gaussian_filter(np.square(changes).mean(axis=0) * squared_number, 1.0, mode="nearest", axes=(-2, -1))
    if basin.open_edges:  # they are given, so no error reaches them
        change *= basin.waves.enclosed
    change[change < np.sort(change, axis=None)[-_MOST_WAVES_OF_ERROR:][0]] = 0
    is_short = shortness > 0.5
    speed = max(np.abs(basin.velocity(frame)).max() for frame in history)
    return WaveClimate(
        mean=waves.mean(axis=0),
        unresolved=np.square(waves).mean(axis=0) * is_short,
        error=change / squared_number,
        eddy_length=float(np.sqrt(energy.sum() / np.sum(energy * squared_number))),
        largest=np.array([speed, speed, np.abs(history).max()]),
        profiles=profiles,
        unresolved_map=None if basin.plain else _unresolved_map(basin, waves * is_short),
    )


def first_truths(history: Array, members: int, random: np.random.Generator) -> Array:
    """Frames from equal stretches of the history; where it has too few, also mixtures with its mean and covariance.

    Its last fifth is left out: those frames are nearly the truth at the start, which would flatter the filter.
    """
    history = history[: len(history) - len(history) // 5]
    count = min(members, len(history))
    frames = history[((np.arange(count) + random.random()) * len(history) / count).astype(int)]
    mean, weights = history.mean(axis=0), random.standard_normal((members - count, len(history)))
    mixtures = mean + np.tensordot(weights / np.sqrt(len(history) - 1), history - mean, axes=1)
    return random.permutation(np.concatenate([frames, mixtures]))


@dataclass(frozen=True)
class Nudging:
    """Corrections towards the observed `means` along the climate's waves, for errors that the members do not span."""

    model: FilterModel
    climate: WaveClimate
    means: Means

    def model_error(self) -> ModelError:
        chosen, profiles = self.climate.error > 0, self.climate.profiles
        deviations = np.sqrt(self.climate.error[chosen])

        def add(states: Array, weights: Array) -> Array:
            waves = np.zeros((len(weights), *chosen.shape))
            waves[:, chosen] = weights * deviations
            if profiles is not None:
                waves = np.einsum("kpyx,mpyx->mkyx", profiles, waves)
            return self.model.shifted(states, waves)

        seen = self._seen(chosen, profiles) * deviations
        level = batches.level(seen.T, self.means.observations, 1 / self.means.variances)
        return ModelError(seen - level.T.reshape(len(seen), -1), add)

    def _seen(self, chosen: Array, profiles: Array | None) -> Array:
        """`[observation, pattern]`."""
        model, used = self.model, self.means.observations
        stations = stations_in(model.basin.waves, used.x, used.y, used.variable, model.height, used.layer)
        if profiles is None:
            return stations.waves(chosen)
        needed, (profile, y, x) = chosen.any(axis=0), np.nonzero(chosen)
        by_layer = stations.waves(np.broadcast_to(needed, chosen.shape)).reshape(len(used), len(profiles), -1)
        place = np.cumsum(needed).reshape(needed.shape)[y, x] - 1
        return sum(by_layer[:, layer, place] * shape[profile, y, x] for layer, shape in enumerate(profiles))

    def apply(
        self, members: Array, predicted: Array, random: np.random.Generator, least_size: float = 0.0
    ) -> tuple[Array, float]:
        """Members with a draw of the model error given their misses, and its size; 0 if they are left as they are.

        They are, unless their mean misses the observations by clearly more than chance.
        """
        misses, count = self.means.observations.value - predicted, len(self.means.variances)
        excess = np.minimum(np.square(misses.mean(axis=0)) / self.means.variances, CLIPPED).mean() - 1
        if count < _LEAST_OBSERVATIONS or excess < 0.2 + 4 * math.sqrt(2 / count):
            return members, 0.0
        error = self.model_error()
        misfit = Misfit(self.means.variances, error, misses.mean(axis=0, keepdims=True))
        if misfit.size <= least_size:
            return members, 0.0
        return error.add(members, misfit.draw(misses, random)), misfit.size
