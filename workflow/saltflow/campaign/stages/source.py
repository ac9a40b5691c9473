"""Another model's flow, in place of the fine run."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np

from saltflow.campaign.stages.fine import FineSegment, ScheduleSettings, schedule_settings
from saltflow.campaign.stages.job import Cost, Inputs, Job
from saltflow.campaign.stages.sizes import field_mb
from saltflow.campaign.stages.start import FineStart

if TYPE_CHECKING:
    from saltflow.campaign.config.plan import Plan
    from saltflow.files.external.series import Series

_ADDED_KEYS = ("mesh", "level", "depth", "density", "divergence_tolerance", "flatness_tolerance")  # since 0.1.0


class IndexSettings(TypedDict):
    source: dict[str, Any]
    files: list[str]
    cells: int


class ImportSettings(TypedDict):
    source: dict[str, Any]
    cells: int
    schedule: ScheduleSettings
    first: int
    last: int


class DescriptionSettings(TypedDict):
    damping: float | None
    beta: float | None
    scales: dict[str, Any] | None


class NoiseSettings(TypedDict):
    source: dict[str, Any]
    variance: float
    noise: str
    amplitude: float | None


def source_keys(plan: Plan) -> dict[str, Any]:
    """Added keys are left out at their defaults, so that what an earlier release imported is kept."""
    if not (given := plan.config.source):
        return {}
    usual = {key for key in _ADDED_KEYS if getattr(given, key) == type(given).model_fields[key].default}
    return given.model_dump(exclude={"files", *usual})


def _alike(one: np.ndarray, other: np.ndarray) -> bool:
    return one.shape == other.shape and bool(np.abs(one - other).max() <= 1e-9 * np.abs(other).max())


@dataclass(frozen=True)
class IndexSource(Job):
    rule, script, revision = "index_source", "index_source.py", 1

    @property
    def path(self) -> Path:
        return self.plan.fine_folder / "source_index.nc"

    def inputs(self) -> Inputs:
        from saltflow.campaign.config import source  # which Firedrake's Python cannot import

        return {"files": self.plan.source_files, "mesh": [Path(name) for name in source.survey(self.plan).mesh]}

    def settings(self) -> IndexSettings:
        config = self.plan.config
        patterns = config.source.files if config.source else []
        return IndexSettings(source=source_keys(self.plan), files=patterns, cells=config.fine.cells)

    def arguments(self, threads: int) -> dict[str, Any]:
        # The record's length is only checked, so a longer one keeps what is imported.
        return {"record_ett": self.plan.config.fine.record_ett, "output": self.path}

    def follows_from_inputs(self) -> bool:
        """Not if a time was written twice with other values: 0.1.0 took the earlier frame."""
        from saltflow.files import source_index
        from saltflow.files.external.series import Series, build_index

        plan, keys = self.plan, source_keys(self.plan)
        then, now = source_index.read(self.path), build_index(plan.source_files, keys, plan.config.fine.cells, 0)
        if then.paths != now.paths or then.files.shape != now.files.shape or not _alike(then.times, now.times):
            return False
        old, new = Series(then, keys), Series(now, keys)
        moved = np.flatnonzero((then.files != now.files) | (then.positions != now.positions))
        if not all(_alike(old.frame(int(k)).streamfunction, new.frame(int(k)).streamfunction) for k in moved):
            return False
        if all(path.stat().st_ctime <= self.path.stat().st_mtime for path in plan.source_files):
            return True
        return all(segment.holds(new) for segment in _imported(plan) if segment.path.exists())


@dataclass(frozen=True)
class ImportSegment(Job):
    index: int

    rule, script, revision = "import_segment", "import_segment.py", 1

    @property
    def path(self) -> Path:
        return FineSegment(self.plan, self.index).path

    def inputs(self) -> Inputs:
        return {"index": [IndexSource(self.plan)]}

    def settings(self) -> ImportSettings:
        plan, (first, last) = self.plan, FineSegment(self.plan, self.index).steps()
        return ImportSettings(
            source=source_keys(plan),
            cells=plan.config.fine.cells,
            schedule=schedule_settings(plan),
            first=first,
            last=last,
        )

    def cost(self) -> Cost:
        stored_mb = self.plan.segment_frames * field_mb(self.plan)
        seconds = 3 + 0.03 * stored_mb + 0.005 * self.plan.segment_frames
        return Cost(seconds, 400 + 40 * field_mb(self.plan), stored_mb)

    def holds(self, series: Series) -> bool:
        """Whether all of its frames are those of the series."""
        from saltflow.files import fine, netcdf

        with series.flow.shelf, netcdf.read(self.path, fine.KIND) as dataset:
            stored = dataset["streamfunction"]
            return all(_alike(stored[k], series.streamfunction(time)) for k, time in enumerate(dataset["time"][:]))


def _imported(plan: Plan) -> list[ImportSegment]:
    return [ImportSegment(plan, k) for k in range(plan.span_steps(plan.whole_span)[1] // plan.segment_steps)]


@dataclass(frozen=True)
class DescribeSource(Job):
    rule, script = "describe_source", "describe_source.py"

    @property
    def path(self) -> Path:
        return self.plan.product("source")

    def inputs(self) -> Inputs:
        return {"index": [IndexSource(self.plan)], "start": [FineStart(self.plan)], "segments": _imported(self.plan)}

    def settings(self) -> DescriptionSettings:
        plan = self.plan
        return DescriptionSettings(damping=plan.damping, beta=plan.beta, scales=plan.scales)


@dataclass(frozen=True)
class ExportNoise(Job):
    ensemble: str

    rule, script = "export_noise", "export_noise.py"

    @property
    def path(self) -> Path:
        return self.plan.product(f"noise_{self.ensemble}")

    def inputs(self) -> Inputs:
        # These stages need the record, and so this module.
        from saltflow.campaign.stages.calibration import Calibration
        from saltflow.campaign.stages.ensemble import FitAmplitude

        plan, chosen = self.plan, self.plan.ensembles[self.ensemble]
        return {
            "index": [IndexSource(plan)],
            "calibration": [Calibration(plan, chosen.cells, chosen.modes)],
            "fit": [FitAmplitude(plan, self.ensemble)] * chosen.fits_amplitude,
        }

    def settings(self) -> NoiseSettings:
        chosen = self.plan.ensembles[self.ensemble]
        amplitude = None if isinstance(chosen.amplitude, str) else chosen.amplitude
        return NoiseSettings(
            source=source_keys(self.plan), variance=chosen.variance, noise=chosen.noise, amplitude=amplitude
        )

    def cost(self) -> Cost:
        most_mb = 1.5 * self.plan.calibration_samples * field_mb(self.plan)
        return Cost(4 + 0.05 * most_mb, 500 + 3 * most_mb, most_mb / 2)


STAGES: tuple[type[Job], ...] = (IndexSource, ImportSegment, DescribeSource, ExportNoise)


def products(plan: Plan) -> list[Job]:
    """What a campaign with a source publishes besides the usual."""
    noisy = [name for name, ensemble in plan.ensembles.items() if ensemble.noise != "none"]
    return [DescribeSource(plan), *(ExportNoise(plan, name) for name in noisy)] if plan.config.source else []
