"""The paper's constants, and the terms of the equations."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from saltflow.geometry.grid import Array

ETT = 2.5
"""The time units in one eddy turnover time. Names that end in `_ett` count in those."""
STEP_SCALE = 1.28  # time step x cells
PAPER_FORCING = "0.1*sin(8*pi*x)"
PAPER_VORTICITY = (
    "sin(8*pi*x)*sin(8*pi*y) + 0.4*cos(6*pi*x)*cos(6*pi*y) + 0.3*cos(10*pi*x)*cos(4*pi*y)"
    " + 0.02*sin(2*pi*y) + 0.02*sin(2*pi*x)"
)


@dataclass(frozen=True)
class Physics:
    """The equations of a coarse model, in the model's units.

    - `damping`: the rate at which relative vorticity decays in the bottom layer, or a list with each layer's.
    - `forcing`: the source of vorticity, as a formula in x and y or `[y, x]` on the vertices.
    - `step_scale`: the time step is at most this over the cells across.
    - `beta`: the northward gradient of the planetary vorticity.
    - `stress`: in a channel, the eastward acceleration that the wind gives the top layer, averaged along both walls.
    - `bottom`: the potential vorticity that the floor adds to the lowest layer, given as `forcing` is. None is flat.
    """

    damping: float | Sequence[float] = 0.01
    forcing: Array | str = PAPER_FORCING
    step_scale: float = STEP_SCALE
    beta: float = 0.0
    stress: float = 0.0
    bottom: Array | str | None = None


@dataclass(frozen=True)
class Term:
    """How to treat one field of `Physics`. Settings, files, units, `Solver` and the fit's account all go by this."""

    key: str  # in `Physics`, in files, in jobs' settings and in the config's `physics`
    meaning: str
    metres: int  # the powers in its dimension
    seconds: int
    is_field: bool = False  # on the vertices, or else a number
    layer: int | None = None  # the one that a single value acts on; None is all
    by_layer: bool = False  # whether each layer may be given its own
    signed: bool = True
    needs_channel: bool = False
    configured: bool = True  # whether the config's key gives it, but for a change of units
    fitted: bool = False  # whether `calibration.budget` can find it from a source's frames
    always_stated: bool = False  # the others are left out at their default, so that adding one reruns nothing

    @property
    def default(self) -> Any:
        return getattr(Physics(), self.key)

    @property
    def si_units(self) -> str:
        powers = {"m": self.metres, "s": self.seconds}
        return " ".join(unit if power == 1 else f"{unit}{power}" for unit, power in powers.items() if power)

    def acts_on(self, layer_count: int) -> list[bool]:
        """For each layer, whether a single value is its."""
        return [self.layer is None or self.layer % layer_count == number for number in range(layer_count)]

    def in_model_units(self, value: Any, length_unit: float, time_unit: float) -> Any:
        return value * length_unit**-self.metres * time_unit**-self.seconds

    def is_stated(self, value: Any) -> bool:
        """Whether settings and files hold it, at this value."""
        return self.always_stated or not np.array_equal(value, self.default)


_TERMS = (
    Term(
        "forcing",
        "forcing of the vorticity",
        metres=0,
        seconds=-2,
        is_field=True,
        layer=0,
        by_layer=True,
        fitted=True,
        always_stated=True,
    ),
    Term(
        "damping",
        "damping",
        metres=0,
        seconds=-1,
        layer=-1,
        by_layer=True,
        signed=False,
        fitted=True,
        always_stated=True,
    ),
    Term("beta", "beta", metres=-1, seconds=-1, fitted=True, always_stated=True),
    Term(
        "stress",
        "mean eastward acceleration at the walls",
        metres=1,
        seconds=-2,
        layer=0,
        needs_channel=True,
        configured=False,
        fitted=True,
    ),
    Term("bottom", "potential vorticity of the floor", metres=0, seconds=-1, is_field=True, layer=-1, configured=False),
)
TERMS = {term.key: term for term in _TERMS}
CONFIGURED_FIELDS = [term.key for term in _TERMS if term.configured and term.is_field]
CONFIGURED_NUMBERS = [term.key for term in _TERMS if term.configured and not term.is_field]


def rossby_frequency(beta: float, height: float) -> float:
    """The angular frequency of the gravest Rossby mode of the basin, which is the fastest."""
    return abs(beta) / (2 * math.pi * math.hypot(1, 1 / height))


def steps_to_cover(duration: float, longest_step: float) -> int:
    return max(1, math.ceil(duration / longest_step - 1e-9))
