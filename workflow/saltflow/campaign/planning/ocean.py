"""What the SI keys of `physics` imply for a case without a source: rotation, layers, and how fast it will flow."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from saltflow.campaign.config.physics import PhysicsKeys
from saltflow.geometry.grid import Array
from saltflow.geometry.layers import Layers

EARTH_ROTATION, EARTH_RADIUS = 7.2921159e-5, 6.371e6
# Set from runs of the shipped cases. They only choose the step, which the model splits when the flow is faster.
_TOP_SPEED_PER_SHEAR, _TOP_SPEED_PER_TYPICAL, _JET_PER_CURRENT = 7.5, 5.0, 3.0


def beta_at(latitude: float) -> float:
    return 2 * EARTH_ROTATION * math.cos(math.radians(latitude)) / EARTH_RADIUS


def by_layer(given: Any, count: int, lone: int) -> list[float]:
    """A single number belongs to the layer `lone`."""
    if isinstance(given, list):
        return given
    values = [0.0] * count
    values[lone] = given or 0.0
    return values


@dataclass(frozen=True)
class Ocean:
    """All in SI units, but for `layers`. The keys must have passed `checks.physics.clashes`."""

    physics: PhysicsKeys

    @property
    def width(self) -> float:
        assert self.physics.width
        return self.physics.width

    @property
    def length(self) -> float:
        return self.physics.length or self.width * self.physics.height

    @property
    def coriolis(self) -> float | None:
        if (latitude := self.physics.latitude) is None or self.physics.coriolis is not None:
            return self.physics.coriolis
        return 2 * EARTH_ROTATION * math.sin(math.radians(latitude))

    @property
    def flow(self) -> list[float]:
        return by_layer(self.physics.flow, self.physics.layer_count, 0)

    @property
    def dampings(self) -> list[float]:
        return by_layer(self.physics.damping, self.physics.layer_count, -1)

    @property
    def acceleration_per_pascal(self) -> float:
        """A wind stress acts on the top layer."""
        return 1 / (self.physics.density * self._stack.thickness[0])

    @cached_property
    def _stack(self) -> Layers:
        """In metres."""
        depths, gravities = self.physics.depths or [1.0], self.physics.reduced_gravity
        if gravities:
            coupling = [(self.coriolis or 0) ** 2 / gravity for gravity in gravities]
        elif radius := self.physics.deformation_radius:
            alike = [1.0] * max(1, len(depths) - 1)
            coupling = [(_first_radius(_stacked(depths, alike)) / radius) ** 2] * len(alike)
        else:
            coupling = []
        return _stacked(depths, coupling)

    @property
    def has_deep_layer(self) -> bool:
        """Whether the layers lie on one at rest."""
        return bool(self._stack.coupling[-1])

    @property
    def radius(self) -> float:
        """The first deformation radius; infinite if no interface can move."""
        return _first_radius(self._stack)

    def layers(self, time_unit: float) -> Layers | None:
        """In the model's units. One layer at rest between rigid lids needs none."""
        stack = self._stack
        if not (any(stack.coupling) or any(self.flow)):
            return None
        return Layers(
            stack.shares.tolist(),
            [each * self.width**2 / sum(stack.thickness) for each in stack.coupling],
            [each * time_unit / self.width for each in self.flow],
        )

    @property
    def eddy_size(self) -> float:
        """Half the wavelength that a shear favours, or the size of the paper's eddies if that is less."""
        return min(math.pi * self.radius, self.width / 8, self.length / 4)

    def top_speed(self, forcing: Array, stress: float, vorticity: Array) -> float:
        """A guess, from the forcing in s-2, the wind's acceleration along a channel, and the vorticity at the start."""
        size, curl = min(self.width, self.length), float(np.abs(forcing).max())
        beta, drag = abs(float(self.physics.beta)), float(self._stack.shares @ self.dampings)
        push = max(curl * size / (2 * math.pi), abs(stress))
        limits = [math.sqrt(2 * math.pi * push * size), push / drag if drag else math.inf]  # inertia, and drag
        if beta and not self.physics.periodic:  # the Sverdrup flow returns in an inertial boundary current
            transport = curl * self.width / beta
            limits.append(math.sqrt(transport * beta * size / (2 * math.pi)))
        flow = [*self.flow, 0.0] if self.has_deep_layer else self.flow
        return max(
            _JET_PER_CURRENT * min(limits),
            _TOP_SPEED_PER_SHEAR * (max(flow) - min(flow)),
            max(map(abs, flow)),
            float(np.abs(vorticity).max()) * self.eddy_size / math.pi,
            _TOP_SPEED_PER_TYPICAL * (self.physics.perturbation or 0),
        )

    def turnover_seconds(self, top_speed: float) -> float:
        return self.eddy_size / (top_speed / _TOP_SPEED_PER_TYPICAL)

    @property
    def crossing_seconds(self) -> float:
        """The time that a long baroclinic Rossby wave takes to cross a closed basin; 0 if there is none."""
        speed = abs(float(self.physics.beta)) * self.radius**2 if math.isfinite(self.radius) else 0.0
        return self.width / speed if speed and not self.physics.periodic else 0.0


def _stacked(depths: list[float], coupling: list[float]) -> Layers:
    """Under a rigid lid, and over a rigid floor unless the last layer's lower interface is given too."""
    return Layers(depths, [0.0, *coupling, *[0.0] * (len(depths) - len(coupling))])


def _first_radius(layers: Layers) -> float:
    return float(next(filter(math.isfinite, layers.radii), math.inf))
