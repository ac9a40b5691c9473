"""The filters, a job for each block of cycles."""

from dataclasses import dataclass
from typing import Any

from saltflow.assimilation.settings import Filter
from saltflow.campaign.planning.plan import Plan
from saltflow.campaign.stages import kinds
from saltflow.campaign.stages.calibration import Truth
from saltflow.campaign.stages.forecasting import (
    FitFilterAmplitude,
    history_of,
    noise_of,
    option_values,
    stepping_settings,
)
from saltflow.campaign.stages.job import Cost, Inputs, Launch, Settings
from saltflow.campaign.stages.observing import InBlocks, Observe, Representation, blocks, entry_named, in_model_units
from saltflow.campaign.stages.record import winds
from saltflow.campaign.stages.sizes import field_mb, noise_seconds, stepping
from saltflow.ensemble.options import stored_options
from saltflow.model.physics import ETT

_USUAL_STAGES = 5
_ANALYSIS_SECONDS_PER_MB = {True: 0.08, False: 0.07}  # of members, by whether the basin is the plain box


def filter_settings(plan: Plan, name: str) -> Settings:
    """`filter` holds the options of `Filter`, but `average` is left to each block that has something to average."""
    entry = entry_named(plan, name)
    chosen = stored_options(Filter, option_values(plan, entry))
    del chosen["average"], chosen["representation_std"]
    if entry.representation_std is not None:
        chosen["representation_std"] = float(in_model_units(plan, entry.representation_std, "velocity"))
    return {
        **stepping_settings(plan, entry),
        "filter": chosen,
        "free_members": 0 if entry.method == "none" else entry.free_members,
        "history_every_ett": plan.config.fine.sample_every_ett,
        "height": plan.height,
    }


@dataclass(frozen=True)
class FilterBlock(InBlocks):
    rule, script, revision = "filter", "run_filter.py", 1

    def _previous(self) -> list["FilterBlock"]:
        earlier = [index for index in blocks(self.plan, self.assimilation) if index < self.block]
        return [FilterBlock(self.plan, self.assimilation, index) for index in earlier[-1:]]

    @property
    def _begun_ett(self) -> float:
        return next((job.own.times[-1] for job in self._previous()), self.own.windows[0][0])

    def inputs(self) -> Inputs:
        plan, entry = self.plan, self.entry
        return {
            "observations": [Observe(plan, self.assimilation, self.block)],
            "previous": self._previous(),
            "history": history_of(plan, entry),
            "calibration": noise_of(plan, entry),
            "representation": [Representation(plan, entry.cells)] if entry.representation_std is None else [],
            "fit": [FitFilterAmplitude(plan, entry.name)] if entry.fits_amplitude else [],
            "edges": [self.edges()] if plan.has_open_edges else [],
            "winds": winds(plan, entry.cells, *self._whole_span) if plan.wind else [],
        }

    @property
    def _whole_span(self) -> tuple[float, float]:
        """That of its edges and its wind, so that added rows do not change them."""
        end = (self.entry.first_ett or self.plan.until_ett) + (self.block + 1) * self.entry.block_ett
        return self._begun_ett, max(end, self.own.times[-1])

    def edges(self) -> Truth:
        """The truth that gives its open edges."""
        return Truth(self.plan, self.entry.cells, self.plan.span_around(*self._whole_span))

    def settings(self) -> Settings:
        settings = filter_settings(self.plan, self.assimilation)
        if self.own.averaged:
            settings["filter"]["average"] = True
        return settings

    def launch(self) -> Launch:
        return Launch(self.plan.config.forecast.engine, self.entry.ranks, self.entry.threads)

    def arguments(self, threads: int) -> dict[str, Any]:
        is_last = self.block == max(blocks(self.plan, self.assimilation))
        return super().arguments(threads) | {"ranks": self.entry.ranks, "threads": threads, "may_grow": int(is_last)}

    def cost(self) -> Cost:
        plan, entry, times, forecast = self.plan, self.entry, self.own.times, self.plan.config.forecast
        members, one_mb = entry.members + self.settings()["free_members"], field_mb(plan, entry.cells)
        reruns = entry.moves * min(entry.most_stages, _USUAL_STAGES) if entry.method == "particle" else 0
        runs = members + reruns * entry.members
        steps = runs * max(len(times), (times[-1] - self._begun_ett) * ETT * entry.cells / forecast.step_scale)
        seconds, memory = stepping(plan, forecast.engine, entry.cells, steps, precision=forecast.precision)
        modes = 0 if entry.noise == "none" else entry.variance * plan.calibration_samples
        seconds += noise_seconds(plan, entry.cells, modes, steps)
        analysing = _ANALYSIS_SECONDS_PER_MB[plan.basin.plain]
        seconds += entry.ranks + len(times) * (0.02 + analysing * runs * one_mb) + 3e-5 * self.own.count
        memory = entry.threads * (memory + 125 * one_mb) + 4 * plan.calibration_samples * one_mb
        # Only rank 0 holds all the members, but SLURM gives every rank the same.
        memory += 80 * members * one_mb + 0.05 * self.own.count / len(times)
        return Cost(seconds, entry.ranks * memory, members * one_mb * (6 + len(times) / 2))


def filter_blocks(plan: Plan, name: str) -> list[FilterBlock]:
    return [FilterBlock(plan, name, index) for index in blocks(plan, name)]


def analysis_for(plan: Plan, ensemble: str, start: float) -> FilterBlock:
    """The block that holds the latest analysis not after `start`."""
    name = kinds.model_named(plan, ensemble).assimilation or plan.config.assimilations[0].name
    return FilterBlock(plan, name, max(k for k, block in blocks(plan, name).items() if block.times[0] <= start + 1e-6))
