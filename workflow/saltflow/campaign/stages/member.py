"""A particle's settings. They stand apart so that its thousands of jobs need not import the stages."""

from typing import Any, NotRequired, TypedDict


class ModelSettings(TypedDict):
    engine: str
    precision: str
    step_scale: float
    cells: int
    damping: float | list[float] | None  # None: as fitted, which the truth's file holds
    beta: float | None
    every_ett: float
    method: dict[str, Any]  # the arguments of `Method`
    seed: int
    variance: float | None


class ParticleSettings(ModelSettings):
    start_ett: float
    member: int
    edges: NotRequired[str]  # `given` or `held`, in a basin with open edges
