"""Each job's own slice of the config, as JSON. A job reruns when its slice changes, so a slice holds nothing more."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from saltflow.campaign.config.plan import RESOLVED_FLOW, Plan
from saltflow.campaign.config.schema import Ensemble, FieldFile
from saltflow.model.physics import PAPER_FORCING, PAPER_VORTICITY

# Keys that say where and how a campaign runs, and change none of its numbers.
OPERATIONAL: dict[str, Any] = {
    "results": True,
    "overwrite": True,
    "dask": True,
    "cluster": True,
    "fine": {"ranks", "threads", "folder"},
}


def _text(**values: Any) -> str:
    return json.dumps(values, sort_keys=True)


def _field(field: FieldFile | str | None, default: str) -> Any:
    if isinstance(field, FieldFile):
        return field.model_dump() | {"file": str(Path(field.file).expanduser())}
    return default if field is None else field


class JobSettings:
    def __init__(self, plan: Plan) -> None:
        self._plan, self._config = plan, plan.config
        self._schedule = asdict(plan.schedule)
        self._segment_steps = plan.schedule.step_at(plan.config.fine.segment_ett)

    def start(self) -> str:
        physics = self._config.physics
        forcing, vorticity = _field(physics.forcing, PAPER_FORCING), _field(physics.vorticity, PAPER_VORTICITY)
        return _text(
            cells=self._config.fine.cells, forcing=forcing, vorticity=vorticity, time_unit=self._plan.time_unit
        )

    def _steps(self, first: int, last: int) -> dict[str, Any]:
        return {"cells": self._config.fine.cells, "schedule": self._schedule, "first": first, "last": last}

    def _fine(self, first: int, last: int) -> str:
        return _text(**self._steps(first, last), engine=self._config.fine.engine, damping=self._plan.damping)

    def spin_up(self, index: int) -> str:
        first = index * self._segment_steps - self._plan.schedule.step_at(self._config.fine.spin_up_ett)
        return self._fine(first, min(0, first + self._segment_steps))

    def segment(self, index: int) -> str:
        return self._fine(index * self._segment_steps, (index + 1) * self._segment_steps)

    def _source(self) -> dict[str, Any]:
        return self._config.source.model_dump(exclude={"files"}) if self._config.source else {}

    def source_index(self) -> str:
        patterns = self._config.source.files if self._config.source else []
        return _text(source=self._source(), files=patterns, cells=self._config.fine.cells)

    def imported_segment(self, index: int) -> str:
        return _text(
            **self._steps(index * self._segment_steps, (index + 1) * self._segment_steps), source=self._source()
        )

    def _coarse(self, cells: int) -> dict[str, Any]:
        ratio = self._config.fine.cells // cells
        return {"cells": cells, "ratio": ratio, "filter": self._config.calibration.filter, "schedule": self._schedule}

    def truth(self, cells: int, span: str) -> str:
        first, last = self._plan.span_steps(span)
        return _text(**self._coarse(cells), first=first, last=last)

    def displacements(self, cells: int, span: str, modes: str) -> str:
        first, last = self._plan.span_steps(span)
        return _text(**self._coarse(cells), first=first, last=last, resolved=RESOLVED_FLOW[modes])

    def calibration(self, cells: int) -> str:
        return _text(cells=cells, filter=self._config.calibration.filter, until_ett=self._plan.until_ett)

    def _model(self, ensemble: Ensemble) -> dict[str, Any]:
        forecast = self._config.forecast
        method = ensemble.model_dump(include={"noise", "start", "deconvolve"}) | {
            "filter": self._config.calibration.filter
        }
        if ensemble.amplitude != "fit":
            method["amplitude"] = ensemble.amplitude
        if ensemble.start == "deformed":
            method |= forecast.model_dump(include={"deformation_std", "deformation_ett"})
        return {
            **forecast.model_dump(include={"engine", "step_scale"}),
            "cells": ensemble.cells,
            "damping": self._plan.damping,
            "every_ett": forecast.output_every_ett,
            "method": method,
            "seed": self._config.seed,
            "variance": None if ensemble.noise == "none" else ensemble.variance,
        }

    def amplitude(self, name: str) -> str:
        hindcast = self._config.calibration.hindcast.model_dump() | {"length_ett": self._plan.hindcast_ett}
        return _text(**self._model(self._plan.ensembles[name]), hindcast=hindcast)

    def particle(self, name: str, start: float, member: int) -> str:
        return _text(**self._model(self._plan.ensembles[name]), start_ett=start, member=member)

    def merge(self, name: str) -> str:
        entry = self._plan.entries[name]
        return _text(
            ensemble=asdict(entry), model=self._model(self._plan.ensembles[entry.parent]), starts=self._plan.starts
        )

    def scores(self) -> str:
        return _text(seed=self._config.seed, bootstrap_samples=self._config.verification.bootstrap_samples)

    def comparison(self) -> str:
        return _text(**json.loads(self.scores()), catalogue=[asdict(entry) for entry in self._plan.catalogue])

    def fine_summary(self) -> str:
        return _text(cells=self._config.fine.cells, imported=bool(self._config.source))

    def flow(self, cells: int) -> str:
        last = self._plan.schedule.step_at(self._config.fine.record_ett)
        return _text(**self._coarse(cells), last=last, imported=bool(self._config.source))

    def lagrangian(self, cells: int) -> str:
        return _text(
            **self._coarse(cells),
            samples=self._plan.lagrangian_samples,
            seed=self._config.seed,
            paths=self._config.verification.lagrangian_paths,
        )

    def consistency(self) -> str:
        return _text(seed=self._config.seed, paths=self._config.verification.consistency_paths)

    def campaign(self) -> str:
        return _text(
            config=self._config.model_dump(exclude=OPERATIONAL),
            catalogue=[asdict(entry) for entry in self._plan.catalogue],
            starts=self._plan.starts,
            until_ett=self._plan.until_ett,
        )
