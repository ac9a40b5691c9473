"""What a claim is judged on, and the form of a judgement."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from saltflow.ensemble.catalogue import Entry

HOLDS, FAILS, UNTESTED = "holds", "does not hold", "not tested by this config"

# What was measured and whether it passes; None for the latter, or for both, if the config cannot tell.
Outcome = tuple[str, bool | None] | None


@dataclass(frozen=True)
class Evidence:
    products: Mapping[str, xr.Dataset]
    entries: list[Entry]
    config: Mapping[str, Any]

    @property
    def papers(self) -> list[Entry]:
        return [entry for entry in self.entries if entry.is_papers]

    @property
    def resolutions(self) -> list[int]:
        return sorted({entry.cells for entry in self.entries})

    def scores(self, entry: Entry) -> xr.Dataset:
        return self.products[f"scores_{entry.name}"]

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

    def judge(self, evidence: Evidence) -> dict[str, str]:
        measured, passes = self.measure(evidence) or ("", None)
        verdict = UNTESTED if passes is None else HOLDS if passes else FAILS
        return {
            "source": self.source,
            "claim": self.statement,
            "test": self.test,
            "measured": measured,
            "verdict": verdict,
        }
