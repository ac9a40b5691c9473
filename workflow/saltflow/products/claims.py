"""How a claim is judged, and the paper's claims, each with a test of saltflow's own that makes it a number."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from saltflow.ensemble.catalogue import Entry, differing_in
from saltflow.errors import duration
from saltflow.files.netcdf import basin_of
from saltflow.geometry.basin import Basin
from saltflow.geometry.formula import evaluate
from saltflow.geometry.grid import NORMED_FIELDS, VARIABLES, Array
from saltflow.model.physics import PAPER_FORCING, TERMS
from saltflow.products.parts import layer_of
from saltflow.products.units import Units

HOLDS, FAILS, UNTESTED = "holds", "does not hold", "not tested by this config"
_VERDICTS = {True: HOLDS, False: FAILS, None: UNTESTED}

# What was measured and whether it passes; None for the latter, or for both, if the config cannot tell.
Outcome = tuple[str, bool | None] | None
_Measure = Callable[["Evidence"], Outcome]
PAPER_MODE_COUNTS = {64: (51, 107, 225), 128: (89, 164, 277), 256: (121, 200, 300)}
_PAPER_FINE_CELLS, _PAPER_SAMPLES = 512, 365
_LARGE_ENSEMBLE = 100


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
        """Whether the campaign's flow is the paper's. Any starting vorticity will do, since the spin-up forgets it."""
        if self.units.scales or (self.basin and not self.basin.plain):
            return False
        physics, forcing = self.config["physics"], self.config["physics"]["forcing"]
        if self.config["source"] or physics.get("height", 1) != 1 or not isinstance(forcing, str | None):
            return False
        numbers = [term for term in TERMS.values() if not term.is_field]
        if any(physics.get(term.key, term.default) != term.default for term in numbers):
            return False
        return bool(np.allclose(evaluate(forcing or PAPER_FORCING, 37), evaluate(PAPER_FORCING, 37)))

    def scores(self, entry: Entry, layer: int = 0) -> xr.Dataset:
        return layer_of(self.products[f"scores_{entry.name}"], layer)

    def compared(self, entry: Entry, layer: int = 0) -> xr.Dataset:
        return layer_of(self.products["comparison"], layer).isel(ensemble=self.entries.index(entry))

    def merged(self, entry: Entry) -> xr.Dataset:
        return self.products[f"ensemble_{entry.name}"]

    def has_leads(self, *leads: float) -> bool:
        return bool(np.isin(leads, self.products["comparison"]["lead"]).all())


@dataclass(frozen=True)
class Claim:
    source: str
    statement: str
    test: str
    measure: _Measure
    of_the_scheme: bool = False  # measured on a flow of its own, whatever the campaign's

    def judge(self, evidence: Evidence) -> dict[str, str]:
        applies = self.of_the_scheme or (evidence.entries and (self.source != "paper" or evidence.is_papers_flow))
        measured, passes = (self.measure(evidence) if applies else None) or ("", None)
        texts = {"claim": self.statement, "test": self.test, "measured": measured}
        said = {column: evidence.units.told(text) for column, text in texts.items()}
        return {"source": self.source, **said, "verdict": _VERDICTS[passes]}


def adding(claims: list[Claim], source: str, statement: str, test: str, **options: bool) -> Callable[[_Measure], None]:
    """A decorator, which adds to `claims` the one that its function measures."""
    return lambda measure: claims.append(Claim(source, statement, test, measure, **options))


PAPER_CLAIMS: list[Claim] = []  # in the order of this file
_paper = partial(adding, PAPER_CLAIMS, "paper")
_scheme = partial(_paper, of_the_scheme=True)


@_scheme("The stochastic scheme is consistent in mean square, of order 2", "fitted order from 1.8 to 2.3")
def _second_order(evidence: Evidence) -> Outcome:
    order = float(evidence.products["consistency"]["local_order"])
    return f"order {order:.2f}", 1.8 <= order <= 2.3


@_scheme("Its mean step matches the Ito term", "within 5% at the shortest step")
def _ito_term(evidence: Evidence) -> Outcome:
    misfit = float(evidence.products["consistency"]["ito_misfit"][-1])
    return f"off by {misfit:.1%}", misfit < 0.05


@_scheme("It solves the Stratonovich equation", "within 5% of an exact solution, and improving with the grid")
def _stratonovich(evidence: Evidence) -> Outcome:
    errors = evidence.products["consistency"]["exact_error"].values
    listed = ", ".join(f"{error:.1%}" for error in errors)
    return f"error {listed} as the grid is refined", bool(errors[-1] < min(0.05, errors[0] / 2))


@_scheme("Without noise it is of third order in time", "fitted order from 2.7 to 3.3")
def _third_order(evidence: Evidence) -> Outcome:
    order = float(evidence.products["consistency"]["deterministic_order"])
    return f"order {order:.2f}", 2.7 <= order <= 3.3


def _conserved(name: str, evidence: Evidence) -> Outcome:
    change = float(evidence.products["consistency"][f"{name}_change"])
    return f"changes by {change:.1e} of itself", abs(change) < 1e-4


for _name in ("energy", "enstrophy"):
    _test = "relative change below 1e-4 in a test run without sources"
    _scheme(f"The discretisation conserves {_name}", _test)(partial(_conserved, _name))


@_paper("Energy is near equilibrium after spin-up", "linear trend over the record below 20% of the mean")
def _equilibrium(evidence: Evidence) -> Outcome:
    energy = evidence.products["fine"]["energy"].sel(time_ett=slice(0, None))
    times, mean = energy["time_ett"].values, float(energy.mean())
    drift = np.polyfit(times, energy.values, 1)[0] * times[-1] / mean
    text = f"mean {mean:.3g}, from {float(energy.min()):.3g} to {float(energy.max()):.3g}; trend {drift:+.0%}"
    return text, bool(abs(drift) < 0.2)


@_paper("Coarse-graining weakens vorticity most and streamfunction least", "order of the L2 norms kept")
def _smoothing(evidence: Evidence) -> Outcome:
    flow = evidence.products[f"flow_n{evidence.resolutions[0]}"]
    psi, vorticity, velocity = (
        float((flow[f"{name}_norm_truth"] / flow[f"{name}_norm_fine"]).mean()) for name in NORMED_FIELDS
    )
    text = f"norm kept at {evidence.resolutions[0]} cells: "
    text += f"vorticity {vorticity:.0%}, velocity {velocity:.0%}, streamfunction {psi:.0%}"
    return text, vorticity < velocity < psi


def _mode_counts(cells: int, evidence: Evidence) -> Outcome:
    if cells not in evidence.resolutions or evidence.config["fine"]["cells"] != _PAPER_FINE_CELLS:
        return None
    modes = evidence.products[f"modes_n{cells}"]
    counts, samples = modes["modes_needed_whole"].values, int(modes["samples_whole"])
    close = bool(np.all(np.abs(counts / PAPER_MODE_COUNTS[cells] - 1) <= 0.2))
    return f"{' / '.join(map(str, counts))} from {samples} samples", close if samples == _PAPER_SAMPLES else None


for _cells, _counts in PAPER_MODE_COUNTS.items():
    _statement = f"At {_cells} cells, {' / '.join(map(str, _counts))} modes hold 50 / 70 / 90% of the variance"
    _paper(_statement, "each within 20%, from 365 samples of a 512-cell run")(partial(_mode_counts, _cells))


@_paper("Finer grids need more modes", "every count rises with the cells")
def _more_modes(evidence: Evidence) -> Outcome:
    counts = np.array([evidence.products[f"modes_n{cells}"]["modes_needed_whole"] for cells in evidence.resolutions])
    if len(counts) < 2:
        return None
    text = "; ".join(
        f"{cells} cells: {' / '.join(map(str, row))}" for cells, row in zip(evidence.resolutions, counts, strict=True)
    )
    return text, bool((np.diff(counts, axis=0) > 0).all())


@_paper("Stochastic paths capture the true path at each position", "at 95% of points, within the calibration period")
def _paths_captured(evidence: Evidence) -> Outcome:
    inside, after = evidence.products[f"lagrangian_n{evidence.resolutions[0]}"]["captured_share"].values
    return f"{inside:.1%} of points within the calibration period, {after:.1%} after it", bool(inside >= 0.95)


@_paper("The truth starts within the spread", "in 95% of the series at the observation points")
def _starts_inside(evidence: Evidence) -> Outcome:
    if not evidence.papers:
        return None
    share = np.mean([evidence.scores(evidence.papers[0])[f"{name}_captured"].isel(lead=0) for name in VARIABLES])
    return f"{share:.0%} of the series", bool(share >= 0.95)


def _capture_times(evidence: Evidence, entry: Entry) -> Array:
    return np.array([evidence.scores(entry)[f"{name}_capture_time"] for name in VARIABLES])


@_paper(
    f"The spread captures the truth for roughly {duration(4, plain='{}')} or {duration(5)}",
    f"median capture time of at least {duration(3.5)}",
)
def _captured_long(evidence: Evidence) -> Outcome:
    if not evidence.papers or evidence.config["forecast"]["length_ett"] < 5:
        return None
    low, median, high = np.percentile(_capture_times(evidence, evidence.papers[0]), [25, 50, 75])
    return f"median {median:g} ett (quartiles {low:g} and {high:g})", bool(median >= 3.5)


def _same_spread(attribute: str, evidence: Evidence) -> Outcome:
    if not (group := differing_in(evidence.papers, attribute)):
        return None
    one, other = (evidence.scores(entry)["velocity_spread"].values for entry in (group[0], group[-1]))
    difference = float(np.abs(one / other - 1).max())
    text = f"velocity spread differs by at most {difference:.1%} between {group[0].name} and {group[-1].name}"
    # A small ensemble's spread is too uncertain to compare, unless both share their random numbers.
    comparable = group[0].members == group[-1].members or min(entry.members for entry in group) >= _LARGE_ENSEMBLE
    return text, difference < 0.1 if comparable else None


for _name, _words in {"variance": "variance level", "members": "ensemble size"}.items():
    _paper(f"The {_words} hardly changes the spread", "by less than 10% at every lead")(partial(_same_spread, _name))


def _by_resolution(evidence: Evidence, value: Callable[[Entry], float], form: str) -> tuple[str, list[float]]:
    values = {entry.cells: value(entry) for entry in differing_in(evidence.papers, "cells")}
    return "; ".join(f"{cells} cells: {form.format(number)}" for cells, number in values.items()), list(values.values())


@_paper("Finer grids capture the truth for longer", "mean capture time rises with the cells")
def _finer_captures_longer(evidence: Evidence) -> Outcome:
    text, times = _by_resolution(evidence, lambda entry: float(_capture_times(evidence, entry).mean()), "{:.1f} ett")
    return (text, all(a < b for a, b in pairwise(times))) if times else None


@_paper("Uncertainty falls as the grid is refined", "mean velocity spread falls by 5% at each refinement")
def _finer_is_narrower(evidence: Evidence) -> Outcome:
    text, spreads = _by_resolution(
        evidence, lambda entry: float(evidence.scores(entry)["velocity_spread"].mean()), "{:.3g}"
    )
    return (text, all(b < 0.95 * a for a, b in pairwise(spreads))) if spreads else None


def _distances(evidence: Evidence, entry: Entry) -> Array:
    """[field, lead]"""
    return np.array([evidence.merged(entry)[f"{name}_min_distance"].mean("start") for name in NORMED_FIELDS])


@_paper("The minimum L2 distance grows with time", "over 80% of the intervals")
def _distance_grows(evidence: Evidence) -> Outcome:
    if not evidence.papers:
        return None
    rising = np.mean([np.diff(_distances(evidence, entry)) > 0 for entry in evidence.papers])
    velocity = _distances(evidence, evidence.papers[0])[-1]
    text = f"rises over {rising:.0%} of the intervals; velocity from {velocity[0]:.2g} to {velocity[-1]:.2g}"
    return text, bool(rising >= 0.8)


@_paper("Resolution lowers that distance much more than modes or members do", "by twice as much, for velocity")
def _resolution_matters_most(evidence: Evidence) -> Outcome:
    """It compares the changes of the mean least distance, from each attribute's least value to its greatest."""
    groups = [differing_in(evidence.papers, name) for name in ("cells", "variance", "members")]
    if not all(groups):
        return None
    means = np.array([[_distances(evidence, group[end])[-1].mean() for group in groups] for end in (0, -1)])
    cells, variance, members = (means[1] / means[0] - 1).tolist()
    text = f"finest grid {cells:+.0%}, more variance {variance:+.0%}, more members {members:+.0%}"
    return text, -cells > 2 * max(abs(variance), abs(members))


@_paper("The ensembles are not Gaussian", f"over 25% of corrected Shapiro-Wilk tests reject at {duration(4)}")
def _non_gaussian(evidence: Evidence) -> Outcome:
    if not evidence.papers or not evidence.has_leads(4):
        return None
    entry = evidence.papers[0]
    share = float(evidence.scores(entry)["non_gaussian_share"].sel(lead=4))
    decisive = share > 0.25 or entry.members >= _LARGE_ENSEMBLE
    return f"{share:.0%} of tests reject normality, with {entry.members} members", share > 0.25 if decisive else None
