"""What a config implies: its times, its ensembles and where its files lie."""

import math
from functools import cached_property
from pathlib import Path

from saltflow.campaign.config.schema import Config, FieldFile
from saltflow.ensemble.catalogue import Entry, particle_path
from saltflow.model.physics import ETT
from saltflow.model.schedule import Schedule
from saltflow.system.paths import matching_files

RESOLVED_FLOW = {"unresolved": "filtered", "residual": "deconvolved"}
_DEFAULT_HINDCAST_ETT = 5.0


def _round_down(time: float, unit: float) -> float:
    return round(math.floor(time / unit + 1e-9) * unit, 10)


class Plan:
    def __init__(self, config: Config) -> None:
        self.config = config
        fine, forecast = config.fine, config.forecast
        self.results = Path(config.results).expanduser()
        self.fine_folder = Path(fine.folder).expanduser() if fine.folder else self.results / "fine"
        self.products, self.figures, self.logs = (self.results / name for name in ("products", "figures", "logs"))
        self.report = self.results / "report.html"
        self.fine_start = self.fine_folder / "start.nc"

        dt = fine.step_scale / fine.cells
        sample_steps, snapshot_steps = (
            round(ett * ETT / dt) for ett in (fine.sample_every_ett, fine.snapshot_every_ett)
        )
        self.schedule = Schedule(dt, sample_steps, snapshot_steps, fine.window_steps)
        self.spin_up_segments = 0 if config.source else math.ceil(fine.spin_up_ett / fine.segment_ett - 1e-9)
        self.until_ett = config.calibration.until_ett or _round_down(fine.record_ett / 2, fine.snapshot_every_ett)
        self.hindcast_ett = config.calibration.hindcast.length_ett or max(
            forecast.output_every_ett,
            _round_down(min(_DEFAULT_HINDCAST_ETT, self.until_ett / 2), forecast.output_every_ett),
        )
        first_start = forecast.first_start_ett or self.until_ett
        self.starts = [round(first_start + k * forecast.start_every_ett, 10) for k in range(forecast.starts)]
        self.calibration_span = span_name(0, self.until_ett)
        self.later_span = span_name(self.until_ett, fine.record_ett)

        self.time_unit = config.source.ett_seconds / ETT if config.source else 1.0
        self.damping = config.physics.damping * self.time_unit
        self.ensembles = {ensemble.name: ensemble for ensemble in config.ensembles}
        self.resolutions = sorted({ensemble.cells for ensemble in config.ensembles})
        self.particle_count = len(self.starts) * sum(ensemble.members for ensemble in config.ensembles)
        self.uses_firedrake = forecast.engine == "firedrake" or (fine.engine == "firedrake" and not config.source)

    @cached_property
    def catalogue(self) -> list[Entry]:
        """Every ensemble that is merged and verified: each configured one, then its subsets."""
        return [
            Entry(
                name=name,
                parent=ensemble.name,
                members=members,
                **ensemble.model_dump(exclude={"name", "members", "subsets"}),
            )
            for ensemble in self.config.ensembles
            for name, members in [
                (ensemble.name, ensemble.members),
                *((f"{ensemble.name}_first{m}", m) for m in ensemble.subsets),
            ]
        ]

    @cached_property
    def entries(self) -> dict[str, Entry]:
        return {entry.name: entry for entry in self.catalogue}

    @property
    def source_files(self) -> list[Path]:
        return matching_files(self.config.source.files if self.config.source else [])

    @property
    def field_files(self) -> list[Path]:
        fields = self.config.physics.forcing, self.config.physics.vorticity
        return [Path(field.file).expanduser() for field in fields if isinstance(field, FieldFile)]

    def state_before_spin_up(self, index: int) -> Path:
        return self.fine_folder / "spin_up" / f"{index - 1:04}.nc" if index else self.fine_start

    @property
    def spin_up(self) -> list[Path]:
        return [self.state_before_spin_up(index + 1) for index in range(self.spin_up_segments)]

    def state_before_segment(self, index: int) -> Path:
        if index:
            return self.fine_folder / "segments" / f"{index - 1:04}.nc"
        return self.state_before_spin_up(self.spin_up_segments)

    def segments(self, span: str | None = None) -> list[Path]:
        """The segments that cover a span, or the whole record."""
        first, last = self.span_steps(span or span_name(0, self.config.fine.record_ett))
        length = self.schedule.step_at(self.config.fine.segment_ett)
        return [self.state_before_segment(index + 1) for index in range(first // length, -(-last // length))]

    def span_steps(self, span: str) -> tuple[int, int]:
        first, last = span.split("_to_")
        return self.schedule.step_at(float(first)), self.schedule.step_at(float(last))

    @property
    def lagrangian_samples(self) -> list[int]:
        """The steps of the middle sample of the calibration period, and of the first after it."""
        inside, after = (
            self.schedule.samples(*self.span_steps(span)) for span in (self.calibration_span, self.later_span)
        )
        return [inside[len(inside) // 2], after[0]]

    def segment_holding(self, step: int) -> Path:
        return self.state_before_segment(step // self.schedule.step_at(self.config.fine.segment_ett) + 1)

    def truth(self, cells: int | str, span: str) -> Path:
        return self.results / "truth" / f"n{cells}" / f"{span}.nc"

    def target(self, cells: int, start: float) -> Path:
        """The truth over one forecast."""
        return self.truth(cells, span_name(start, start + self.config.forecast.length_ett))

    def displacements(self, cells: int | str, span: str, modes: str = "unresolved") -> Path:
        return self.results / "displacements" / f"n{cells}_{modes}" / f"{span}.nc"

    def calibration(self, cells: int | str, modes: str = "unresolved") -> Path:
        return self.results / "calibration" / f"n{cells}_{modes}.nc"

    def amplitude(self, name: str) -> Path:
        return self.results / "calibration" / f"amplitude_{name}.nc"

    def particle_folder(self, name: str) -> Path:
        return self.results / "particles" / name

    def particles(self, name: str) -> list[str]:
        entry = self.entries[name]
        folder = self.particle_folder(entry.parent)
        return [particle_path(folder, start, m) for start in self.starts for m in range(entry.members)]

    def targets(self, name: str) -> list[Path]:
        return [self.target(self.entries[name].cells, start) for start in self.starts]

    def hindcast_inputs(self, name: str) -> dict[str, Path]:
        ensemble = self.ensembles[name]
        history = self.truth(ensemble.cells, self.calibration_span)
        return {"history": history, "calibration": self.calibration(ensemble.cells, ensemble.modes)}

    def particle_inputs(self, name: str, start: float) -> dict[str, list[Path]]:
        ensemble = self.ensembles[name]
        return {
            "target": [self.target(ensemble.cells, start)],
            "history": [self.truth(ensemble.cells, self.calibration_span)] * (ensemble.start == "deformed"),
            "calibration": [self.calibration(ensemble.cells, ensemble.modes)] * (ensemble.noise != "none"),
            "fit": [self.amplitude(ensemble.name)] * (ensemble.amplitude == "fit"),
        }

    def product(self, name: str) -> Path:
        return self.products / f"{name}.nc"

    @property
    def product_names(self) -> list[str]:
        by_resolution = [f"{kind}_n{cells}" for kind in ("flow", "modes", "lagrangian") for cells in self.resolutions]
        by_ensemble = [f"{kind}_{name}" for kind in ("ensemble", "scores") for name in self.entries]
        return ["fine", *by_resolution, *by_ensemble, "comparison", "consistency"]


def span_name(first_ett: float, last_ett: float) -> str:
    return f"{first_ett:.10g}_to_{last_ett:.10g}"
