"""The choices that define a filter."""

from dataclasses import dataclass

from saltflow.assimilation.core.particle import Tempering
from saltflow.ensemble.forecasting import Method
from saltflow.errors import InputError
from saltflow.model import checks

METHODS = ("letkf", "particle", "none")
MOST_MEMBERS = 2000


@dataclass(frozen=True)
class Filter:
    """What is left as None, the filter finds for itself. The method `none` is the free run."""

    method: str = "letkf"
    members: int = 32
    seed: int = 1
    noise: str = "correlated"
    deconvolve: bool = True
    filter: str = "helmholtz"  # the kind of smoothing that made the history
    amplitude: float | None = None  # factor on the noise
    representation_std: float | None = None  # of velocity
    nudging: bool = True  # allow for a model error beyond the noise, as large as the innovations show it to be
    half_width: float | None = None  # of the LETKF's taper, in basin widths
    relaxation: float | None = None  # the share of its prior anomalies that the LETKF keeps
    threshold: float = 0.5  # this and the rest: see `Tempering`
    moves: int = 1
    correlation: float = 0.9
    most_stages: int = 8
    average: bool = True  # dense observations, over each cell

    def __post_init__(self) -> None:
        checks.one_of("method", self.method, METHODS)
        checks.whole_number("members", self.members, 2, MOST_MEMBERS)
        checks.whole_number("seed", self.seed, 0)
        checks.whole_number("moves", self.moves, 0, 1000)
        checks.whole_number("most_stages", self.most_stages, 1, 1000)
        self.model_method()
        for name in ("amplitude", "representation_std", "half_width"):
            if getattr(self, name) is not None:
                checks.real_number(name, getattr(self, name), zero_allowed=name != "half_width")
        for name in ("relaxation", "threshold", "correlation"):
            value = getattr(self, name)
            if (value is not None or name != "relaxation") and checks.real_number(name, value, zero_allowed=True) >= 1:
                raise InputError(f"{name} must be below 1, not {value!r}")

    def model_method(self) -> Method:
        return Method(self.noise, "exact", self.deconvolve, filter=self.filter)

    def tempering(self) -> Tempering:
        return Tempering(self.threshold, self.moves, self.correlation, self.most_stages)
