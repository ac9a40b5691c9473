"""The choices that define a filter."""

from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Literal

from saltflow.ensemble.forecasting import Method, Noise
from saltflow.ensemble.options import Bounds, OnlyWith, check_options

FilterMethod = Literal["letkf", "particle", "none"]
MOST_MEMBERS = 2000
_SHARE = Bounds(at_least=0, below=1)
_LETKF, _PARTICLE = OnlyWith("method", ("letkf",)), OnlyWith("method", ("particle",))


@dataclass(frozen=True)
class Filter:
    """The options of a filter, in `assimilate` and in the config.

    What is left as None, the filter finds for itself. The method `none` is the free run.
    """

    method: FilterMethod = "letkf"
    members: Annotated[int, Bounds(at_least=2, at_most=MOST_MEMBERS)] = 32
    seed: int = 1
    noise: Noise = "correlated"
    deconvolve: bool = True
    filter: str = "helmholtz"  # the kind of smoothing that made the history
    amplitude: Annotated[float | None, Bounds(at_least=0)] = None  # factor on the noise
    representation_std: Annotated[float | None, Bounds(at_least=0)] = None  # of velocity
    # Allow for a model error beyond the noise, as large as the innovations show it to be.
    nudging: Annotated[bool, OnlyWith("method", ("letkf", "particle"))] = True
    half_width: Annotated[float | None, Bounds(above=0), _LETKF] = None  # of the taper, in basin widths
    relaxation: Annotated[float | None, _SHARE, _LETKF] = None  # the share of its prior anomalies that it keeps
    threshold: Annotated[float, _SHARE, _PARTICLE] = 0.5  # the effective share of the particles that each stage keeps
    moves: Annotated[int, Bounds(at_least=0, at_most=1000), _PARTICLE] = 1  # of the jitter, after each resampling
    correlation: Annotated[float, _SHARE, _PARTICLE] = 0.9  # of a proposal's normals with the particle's own
    most_stages: Annotated[int, Bounds(at_least=1, at_most=1000), _PARTICLE] = 8  # the last takes what is left
    average: bool = True  # dense observations, over each cell
    _: KW_ONLY  # new options go below

    def __post_init__(self) -> None:
        check_options(self)
        self.model_method()

    def model_method(self) -> Method:
        return Method(self.noise, "exact", self.deconvolve, filter=self.filter)
