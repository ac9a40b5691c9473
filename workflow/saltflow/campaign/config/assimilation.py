"""The `assimilations` list: the keys of an entry."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from saltflow.keys.values import (
    Cells,
    Count,
    Duration,
    Location,
    Members,
    Name,
    NonNegative,
    Positive,
    Real,
    Section,
    Whole,
    number_as_text,
)

Share = Annotated[NonNegative, Field(lt=1)]
Files = Annotated[list[Location], BeforeValidator(lambda v: [v] if isinstance(v, str) else v), Field(min_length=1)]
Points = Annotated[list[tuple[Real, Real]], Field(min_length=1, max_length=10_000)]
Labels = list[Annotated[str, BeforeValidator(number_as_text)]]
Flags = Annotated[Labels, BeforeValidator(lambda v: [v] if isinstance(v, str | int) else v), Field(min_length=1)]


class Tracks(Section):
    """A satellite's passes over the basin, along which a twin observes sea level."""

    repeat_ett: Duration  # after which it flies the same tracks again
    passes: Annotated[Count, Field(le=1000)] = 16  # in that time, northward and southward in turn
    spacing: Positive | None = None  # of the points along a track; None is one coarse cell
    angle: Annotated[NonNegative, Field(le=80)] = 25.0  # degrees from north


class Assimilation(Section):
    name: Name
    cells: Cells
    method: Literal["letkf", "particle", "none"] = "letkf"
    members: Annotated[Members, Field(le=2000)] = 32
    free_members: Annotated[Whole, Field(ge=0, le=2000)] = 8
    first_ett: Positive | None = None
    last_ett: Positive | None = None
    block_ett: Duration = 10.0
    window_ett: NonNegative | None = None  # None follows the observations; 0 is an analysis at each time
    average: bool | None = None  # dense observations, over each cell; None is true, but for a twin
    threads: Annotated[Count, Field(le=1024)] = 1
    ranks: Annotated[Count, Field(le=2000)] = 1

    observations: Files | None = None  # None is a twin experiment
    truth: bool | None = None
    withhold: Share | Labels = 0.0
    error_std: NonNegative | None = None
    depth: NonNegative | tuple[Real, Real] | None = None  # metres
    flags: Flags | None = None  # the quality flags that pass; None is good and probably good
    stations: Annotated[Count, Field(le=100)] | Points = 7
    station_count: Annotated[Count, Field(le=10_000)] | None = None  # in all, in place of `stations`
    variables: Annotated[list[Literal["u", "v", "streamfunction", "height"]], Field(min_length=1)] = ["u", "v"]
    layers: Annotated[list[Annotated[Whole, Field(ge=0)]], Field(min_length=1)] = [0]  # observed; 0 is the top
    tracks: Tracks | None = None  # sea level is then observed along these, and not at the stations
    every_ett: Duration | None = None
    withheld_stations: Annotated[Whole, Field(ge=0, le=1000)] = 16
    streamfunction_error_std: NonNegative | None = None
    height_error_std: NonNegative | None = None  # metres; None is 0.01

    variance: Annotated[Positive, Field(le=1)] = 0.99
    noise: Literal["none", "white", "correlated"] = "correlated"
    modes: Literal["unresolved", "residual"] = "unresolved"
    deconvolve: bool = True
    amplitude: Positive | Literal["fit"] | None = None
    representation_std: NonNegative | None = None
    nudging: bool = True
    half_width: Positive | None = None
    relaxation: Share | None = None
    threshold: Share = 0.5
    moves: Annotated[Whole, Field(ge=0, le=1000)] = 1
    correlation: Share = 0.9
    most_stages: Annotated[Count, Field(le=1000)] = 8

    @property
    def fits_amplitude(self) -> bool:
        return self.amplitude == "fit"

    @property
    def has_truth(self) -> bool:
        """Whether the stored record is the flow that was observed."""
        return self.observations is None if self.truth is None else self.truth
