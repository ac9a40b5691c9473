"""What a run knows of its future open edges and wind, and what it takes for them beyond that."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from saltflow.ensemble.boundary import Boundary, between
from saltflow.ensemble.noise import OUTSIDE_STREAM, Identity
from saltflow.geometry.grid import Array

_MOST_FRAMES = 256  # to which the past is thinned


def reflected(steps: Array, last: int) -> Array:
    """Indices that run up to `last`, back to 0, and so on. A series that is read by them never jumps."""
    return np.asarray(last - np.abs(steps % max(2 * last, 1) - last))


def _relaxing(now: Array, past: Array, count: int, first: int) -> Array:
    """`count` frames from `now`, whose anomaly fades as those of the `past` did.

    What statistics could not have foreseen of the past, from its frame `first` on, is added as a departure.
    """
    mean = past.mean(axis=0)
    anomalies = past - mean
    flat = anomalies.reshape(len(past), -1)
    products = flat @ flat.T
    memory = np.zeros(count)
    memory[0] = 1
    for lag in range(1, min(count, len(past) - 1)):
        sizes = np.trace(products[:-lag, :-lag]) * np.trace(products[lag:, lag:])
        memory[lag] = np.clip(np.trace(products, lag) / np.sqrt(sizes) if sizes else 1, 0, memory[lag - 1])
    drawn = anomalies[reflected(first + np.arange(count), len(past) - 1)]
    return np.asarray(mean + drawn + np.multiply.outer(memory, now - mean - drawn[0]))


@dataclass(frozen=True)
class Foresight:
    """`edges` is `given` throughout, `held` from the start, or `relaxed` after the leads `known_ett`.

    Those are the leads to which files give the open edges, and the wind.
    """

    edges: str = "given"
    known_ett: Sequence[float] = (0.0, 0.0)

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> "Foresight":
        return cls(**{key: settings[key] for key in ("edges", "known_ett") if key in settings})

    def boundary(self, given: Boundary, past: Boundary | None, member: Identity, length_ett: float) -> Boundary:
        """A member's own, whose times are leads. `given` and the `past` that it draws on are on the record's clock."""
        given = given.since(member.start_ett)
        if self.edges != "relaxed":
            return given.until(0.0) if self.edges == "held" else given
        assert past
        intervals = min(len(past.time_ett) - 1, _MOST_FRAMES)
        earlier, gap = np.linspace(past.time_ett[0], past.time_ett[-1], intervals + 1, retstep=True)
        past, later = past.on(earlier), gap * np.arange(np.ceil(length_ett / gap) + 1)
        first = int(member.generator(OUTSIDE_STREAM).integers(2 * intervals))
        known = given.time_ett[(given.time_ett > 0) & (given.time_ett < max(self.known_ett))]
        times = np.unique(np.concatenate([later, known, self.known_ett]).round(9))

        def continued(frames: Array, history: Array, known_ett: float) -> Array:
            values = between(given.time_ett, frames, np.minimum(times, known_ett))
            unknown = times > known_ett
            relaxing = _relaxing(values[-1], history, len(later), first)
            values[unknown] = between(later, relaxing, times[unknown] - known_ett)
            return values

        values, wind = np.empty((len(times), 0)), None
        if given.values.size:  # the streamfunction and the inflow, each with a memory of its own
            parts = [continued(given.values[:, part], past.values[:, part], self.known_ett[0]) for part in (0, 1)]
            values = np.stack(parts, axis=1)
        if given.wind is not None and past.wind is not None:
            wind = continued(given.wind, past.wind, self.known_ett[1])
        return Boundary(given.basin, times, values, wind)
