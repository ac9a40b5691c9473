"""What a claim is judged on, and the form of a judgement."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from saltflow.ensemble.catalogue import Entry
from saltflow.files.netcdf import basin_of
from saltflow.files.users_units import Units
from saltflow.model.basin import Basin
from saltflow.model.formula import evaluate
from saltflow.model.physics import PAPER_FORCING, Physics
from saltflow.verification.parts import layer_of

HOLDS, FAILS, UNTESTED = "holds", "does not hold", "not tested by this config"

# What was measured and whether it passes; None for the latter, or for both, if the config cannot tell.
Outcome = tuple[str, bool | None] | None


@dataclass(frozen=True)
class Evidence:
    products: Mapping[str, xr.Dataset]
    entries: list[Entry]
    config: Mapping[str, Any]
    units: Units = Units(None)  # noqa: RUF009

    @property
    def papers(self) -> list[Entry]:
        return [entry for entry in self.entries if entry.is_papers]

    @property
    def resolutions(self) -> list[int]:
        return sorted({entry.cells for entry in self.entries})

    @property
    def basin(self) -> Basin | None:
        """The fine one."""
        return basin_of(self.products["fine"]) if "fine" in self.products else None

    @property
    def is_papers_flow(self) -> bool:
        """Any starting vorticity will do, since the spin-up forgets it."""
        if self.units.scales or (self.basin and not self.basin.plain):
            return False
        physics, forcing = self.config["physics"], self.config["physics"]["forcing"]
        constants = physics["damping"], physics.get("height", 1), physics.get("beta", 0)
        if self.config["source"] or constants != (Physics().damping, 1, 0) or not isinstance(forcing, str | None):
            return False
        return bool(np.allclose(evaluate(forcing or PAPER_FORCING, 37), evaluate(PAPER_FORCING, 37)))

    def scores(self, entry: Entry, layer: int = 0) -> xr.Dataset:
        return layer_of(self.products[f"scores_{entry.name}"], layer)

    def merged(self, entry: Entry) -> xr.Dataset:
        return self.products[f"ensemble_{entry.name}"]

    def has_leads(self, *leads: float) -> bool:
        return bool(np.isin(leads, self.products["comparison"]["lead"]).all())


@dataclass(frozen=True)
class Claim:
    source: str
    statement: str
    test: str
    measure: Callable[[Evidence], Outcome]
    of_the_scheme: bool = False  # measured on a flow of its own, whatever the campaign's

    def judge(self, evidence: Evidence) -> dict[str, str]:
        applies = self.of_the_scheme or (evidence.entries and (self.source != "paper" or evidence.is_papers_flow))
        measured, passes = (self.measure(evidence) if applies else None) or ("", None)
        verdict = UNTESTED if passes is None else HOLDS if passes else FAILS
        texts = {"claim": self.statement, "test": self.test, "measured": measured}
        units = Units(None) if self.of_the_scheme else evidence.units
        said = {column: units.reworded(text, leads=True) for column, text in texts.items()}
        return {"source": self.source, **said, "verdict": verdict}
