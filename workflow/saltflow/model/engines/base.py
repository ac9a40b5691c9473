"""What `Solver` needs of an engine. Arguments arrive checked, as C-ordered float64; noise may be float32.

The fields of the physics, the vorticity and the streamfunction are those of one rank's `Band`.
Noise and frozen flows are whole.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from saltflow.geometry.band import Band
from saltflow.geometry.basin import Basin
from saltflow.geometry.coasts import along
from saltflow.geometry.grid import Array
from saltflow.model.physics import TERMS, Physics


def in_a_box(cells: int, damping: float, forcing: Array, comm: Any = None) -> tuple[Basin, Band, Physics]:
    """An engine's arguments, from those of 0.1.0."""
    basin = Basin(cells, (len(forcing) - 1) / cells)
    band = Band(basin.coasts, basin.stack, comm)
    return basin, band, Physics((damping,), forcing[band.vertices])


class Engine(ABC):
    """In `physics`, a term that goes by layer has a value for each. A module names its engine `ENGINE`."""

    def __init__(self, basin: Basin, physics: Physics) -> None:
        self.basin, count, terms = basin, basin.layer_count, {}
        # As in `geometry.edges`. Steps move their values on; after writing to those, call `set_vorticity`.
        self.edges = np.zeros((count, 2, 2, along(basin.coast).size if basin.open_edges else 0))
        for key, term in TERMS.items():
            value = getattr(physics, key)
            if not term.by_layer or value is None:
                terms[key] = [value if acts else term.default for acts in term.acts_on(count)]
            else:
                terms[key] = value.reshape(count, *value.shape[-2:]) if term.is_field else value
        terms["beta"] = basin.stack.gradients(physics.beta).tolist()  # the whole gradient at rest
        self.by_layer = [replace(physics, **{key: terms[key][number] for key in terms}) for number in range(count)]

    @staticmethod
    def communicator(distributed: bool) -> Any:
        """None for an engine that runs in one process."""
        return None

    @abstractmethod
    def get_vorticity(self) -> Array:
        """In the basin's own cells, with no frame."""

    @abstractmethod
    def set_vorticity(self, corners: Array) -> None: ...

    @abstractmethod
    def set_wind(self, forcing: Array, stress: float) -> None:
        """From the next step on. `forcing` is `[layer, y, x]`, and `stress` acts on the top layer."""

    @abstractmethod
    def get_streamfunction(self) -> Array: ...

    @abstractmethod
    def advance_below(self, limit: float, dt: float, steps: int, noise: Array | None) -> tuple[int, float]:
        """Stop before a step whose Courant number is over `limit`; return the steps taken and the largest met."""

    @abstractmethod
    def transport(self, streamfunction: Array, dt: float, steps: int) -> None:
        """Carry the vorticity along a frozen flow, with no forcing or damping."""

    def advance(self, dt: float, steps: int, noise: Array | None) -> None:
        """Take SSPRK3 steps; `noise` is `[step, *basin.shape]`. With no limit, no Courant number is worked out."""
        self.advance_below(math.inf, dt, steps, noise)

    def snapshot(self) -> Array:
        """The vorticity's values, and perhaps zeros, in whatever order is quickest to copy."""
        return self.get_vorticity()

    def restore(self, snapshot: Array) -> None:
        self.set_vorticity(snapshot)
