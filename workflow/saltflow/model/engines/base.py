"""What `Solver` needs of an engine. Arguments arrive checked, as C-ordered float64; noise may be float32."""

from dataclasses import dataclass
from typing import Protocol

from saltflow.model.grid import Array


@dataclass(frozen=True)
class Options:
    beta: float = 0.0
    dtype: str = "float64"
    distributed: bool = True


DEFAULT_OPTIONS = Options()


class Engine(Protocol):
    rank: int

    def get_vorticity(self) -> Array: ...

    def set_vorticity(self, corners: Array) -> None: ...

    def snapshot(self) -> Array:
        """The vorticity's values, and perhaps zeros, in whatever order is quickest to copy."""

    def restore(self, snapshot: Array, /) -> None: ...

    def get_streamfunction(self) -> Array: ...

    def advance(self, dt: float, steps: int, noise: Array | None) -> None:
        """Take SSPRK3 steps; `noise` is `[step, y, x]`."""

    def advance_below(self, limit: float, dt: float, steps: int, noise: Array | None) -> tuple[int, float]:
        """Stop before a step whose Courant number is over `limit`; return the steps taken and the largest met."""

    def transport(self, streamfunction: Array, dt: float, steps: int) -> None:
        """Carry the vorticity along a frozen flow, with no forcing or damping."""
