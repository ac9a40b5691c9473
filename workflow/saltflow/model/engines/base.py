"""What `Solver` needs of an engine. Arguments arrive checked, as C-ordered float64; noise may be float32.

The fields of the physics, the vorticity and the streamfunction are those of one rank's `Band`.
Noise and frozen flows are whole.
"""

from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

import numpy as np

from saltflow.geometry import edges
from saltflow.geometry.band import Band
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array
from saltflow.model.physics import TERMS, Physics


@dataclass(frozen=True)
class Setup:
    """What an engine's module makes its engine from, in `engine_for`."""

    basin: Basin
    band: Band
    physics: Physics  # a term that goes by layer has a value for each
    dtype: str = "float64"
    threads: int = 1

    @classmethod
    def in_a_box(cls, cells: int, damping: float, forcing: Array, comm: Any = None, threads: int = 1) -> Self:
        basin = Basin(cells, (len(forcing) - 1) / cells)
        band = Band(basin.coasts, basin.stack, comm)
        return cls(basin, band, Physics((damping,), forcing[band.vertices]), threads=threads)

    def layers(self) -> list[Physics]:
        """Each layer's own terms. Its `beta` is its whole gradient of potential vorticity at rest."""
        count, terms = self.basin.layer_count, {}
        for key, term in TERMS.items():
            value = getattr(self.physics, key)
            if not term.by_layer or value is None:
                terms[key] = [value if acts else term.default for acts in term.acts_on(count)]
            else:
                terms[key] = value.reshape(count, *value.shape[-2:]) if term.is_field else value
        terms["beta"] = self.basin.stack.gradients(self.physics.beta).tolist()
        return [replace(self.physics, **{key: terms[key][number] for key in terms}) for number in range(count)]


def edges_at_rest(basin: Basin) -> Array:
    """Each layer's, as in `geometry.edges`. A closed basin has no places."""
    return np.zeros((basin.layer_count, 2, 2, edges.place_count(basin.coasts) if basin.open_edges else 0))


class Engine(Protocol):
    edges: Array  # steps move their values on; after writing to those, call `set_vorticity`

    def get_vorticity(self) -> Array:
        """In the basin's own cells, with no frame."""

    def set_vorticity(self, corners: Array) -> None: ...

    def set_wind(self, forcing: Array, stress: float) -> None:
        """From the next step on. `forcing` is `[layer, y, x]`, and `stress` acts on the top layer."""

    def snapshot(self) -> Array:
        """The vorticity's values, and perhaps zeros, in whatever order is quickest to copy."""

    def restore(self, snapshot: Array, /) -> None: ...

    def get_streamfunction(self) -> Array: ...

    def advance(self, dt: float, steps: int, noise: Array | None) -> None:
        """Take SSPRK3 steps; `noise` is `[step, *basin.shape]`."""

    def advance_below(self, limit: float, dt: float, steps: int, noise: Array | None) -> tuple[int, float]:
        """Stop before a step whose Courant number is over `limit`; return the steps taken and the largest met."""

    def transport(self, streamfunction: Array, dt: float, steps: int) -> None:
        """Carry the vorticity along a frozen flow, with no forcing or damping."""
