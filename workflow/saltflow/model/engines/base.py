"""What `Solver` needs of an engine. Arguments arrive checked, as C-ordered float64; noise may be float32.

The forcing, the vorticity and the streamfunction are those of one rank's `Band`. Noise and frozen flows are whole.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from saltflow.geometry import edges
from saltflow.geometry.band import Band
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array


@dataclass(frozen=True)
class Options:
    beta: float = 0.0
    dtype: str = "float64"
    band: Band | None = None  # by default, a share of the rows among all of the engine's ranks
    basin: Basin | None = None  # by default, the plain box of the forcing's shape
    stress: float = 0.0


DEFAULT_OPTIONS = Options()


def sources_by_layer(
    basin: Basin, damping: float | Sequence[float], forcing: Array, beta: float, stress: float
) -> Iterator[tuple[float, Array, float, float]]:
    """Each layer's damping, forcing, gradient of potential vorticity at rest, and stress on a channel's walls."""
    count = basin.layer_count
    dampings, stresses = np.broadcast_to(damping, count).tolist(), [stress] + [0.0] * (count - 1)
    forcings = forcing.reshape(count, *forcing.shape[-2:])
    return zip(dampings, forcings, basin.stack.gradients(beta).tolist(), stresses, strict=True)


def edges_at_rest(basin: Basin) -> Array:
    """Each layer's, as in `seas.edges`. A closed basin has no places."""
    return np.zeros((basin.layer_count, 2, 2, edges.place_count(basin.coasts) if basin.open_edges else 0))


class Engine(Protocol):
    edges: Array  # steps move their values on; after writing to those, call `set_vorticity`

    def get_vorticity(self) -> Array:
        """In the basin's own cells, with no frame."""

    def set_vorticity(self, corners: Array) -> None: ...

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
