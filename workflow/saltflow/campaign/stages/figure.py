"""A family of figures, which one job draws."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FigureJob:
    name: str
    module: str  # in saltflow.report.figures; its `draw` yields one figure for each of `figures`
    section: str
    products: list[str]
    figures: list[str]
    settings: str = "{}"
