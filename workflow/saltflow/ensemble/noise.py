"""The random amplitudes that drive the noise modes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from saltflow.calibration.modes import Modes
from saltflow.geometry import checks
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array
from saltflow.model.stability import Watch

Increments = Callable[[int, int], Array]
DEFORMATION_STREAM, NOISE_STREAM, OUTSIDE_STREAM = 0, 1, 2
_MOST_FACTOR = 2.0  # keeps a fitted power from running away on a start unlike any hindcast


@dataclass(frozen=True)
class AmplitudeLaw:
    """A coarse model errs more from a start with more vorticity, so its noise follows a power of that."""

    amplitude: float  # for a start with the typical vorticity
    power: float
    typical_vorticity: float

    def at(self, streamfunction: Array, basin: Basin | None = None) -> float:
        factor = (Basin.of(streamfunction, basin).rms_vorticity(streamfunction) / self.typical_vorticity) ** self.power
        return self.amplitude * float(np.clip(factor, 1 / _MOST_FACTOR, _MOST_FACTOR))


@dataclass(frozen=True)
class Identity:
    """All that a member's random numbers depend on."""

    seed: int
    start_ett: float
    member: int

    def generator(self, *stream: int) -> np.random.Generator:
        key = (abs(round(self.start_ett * 1e6)), self.member, *stream)
        return np.random.Generator(np.random.PCG64(np.random.SeedSequence(self.seed, spawn_key=key)))


class WhiteNoise:
    """Brownian increments. Each mode has a stream of its own, so adding modes leaves the others' paths as they were."""

    def __init__(self, modes: Modes, identity: Identity) -> None:
        self._generators = [identity.generator(NOISE_STREAM, mode) for mode in range(len(modes.eigenvalues))]

    def _normals(self, *shape: int) -> Array:
        return np.stack([generator.standard_normal(shape) for generator in self._generators], axis=-1)

    def increments(self, dt: float, steps: int) -> Array:
        """`[step, mode]`: what multiplies each zeta in each of the next steps."""
        return np.sqrt(dt) * self._normals(steps)


class CorrelatedNoise(WhiteNoise):
    """A stationary unit-variance Ornstein-Uhlenbeck amplitude per mode.

    Each step draws the new amplitude and its integral over the step from their exact joint law, so the statistics do
    not depend on the step.
    """

    def __init__(self, modes: Modes, identity: Identity) -> None:
        super().__init__(modes, identity)
        self._modes, self._amplitudes = modes, self._normals()

    def increments(self, dt: float, steps: int) -> Array:
        increments, self._amplitudes = correlated_increments(self._modes, self._amplitudes, dt, self._normals(steps, 2))
        return increments


def correlated_increments(modes: Modes, amplitudes: Array, dt: float, normals: Array) -> tuple[Array, Array]:
    """The `[step, mode]` increments and the last amplitudes, from the first ones and `[step, 2, mode]` normals."""
    times, steps = modes.correlation_times, len(normals)
    ratio = dt / times
    decay, kicks = np.exp(-ratio), np.sqrt(-np.expm1(-2 * ratio)) * normals[:, 0]
    path = np.empty((steps + 1, len(ratio)))
    path[0] = amplitudes
    for step in range(steps):
        path[step + 1] = decay * path[step] + kicks[step]
    # Given both ends, the integral is normal.
    half = np.tanh(ratio / 2)
    deviation = np.sqrt(np.maximum(2 * ratio - 4 * half, 0))
    to_velocity = 1 / np.sqrt(modes.step)  # modes are displacements over sqrt(step)
    return to_velocity * times * (half * (path[:-1] + path[1:]) + deviation * normals[:, 1]), path[-1]


def drive(watch: Watch, steps: int, increments: Increments, zeta: Array | None, room: Array) -> None:
    """Take `steps` steps, making the noise for as many at a time as the `[step, *shape]` array `room` holds.

    `increments(first, count)` gives the `[step, mode]` factors on the checked modes `zeta`. Without those, no noise.
    """
    for done in range(0, steps, len(room)):
        count, noise = min(len(room), steps - done), None
        if zeta is not None:
            factors = checks.finite_array("noise", increments(done, count), (count, len(zeta)), zeta.dtype.name)
            noise = room[:count]
            np.dot(factors, zeta.reshape(len(zeta), -1), out=noise.reshape(count, -1))
        watch.advance_trusting(count, noise, check=done + count == steps)


PROCESSES = {"white": WhiteNoise, "correlated": CorrelatedNoise}
