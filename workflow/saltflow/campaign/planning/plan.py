"""What a config implies: its times, its ensembles and its folders."""

import math
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from saltflow.campaign.config.clock import Clock, Wording
from saltflow.campaign.config.physics import FieldFile
from saltflow.campaign.config.schema import OPERATIONAL, Assimilation, CoarseModel, Config, Ensemble, Fine
from saltflow.campaign.planning.ocean import Ocean
from saltflow.campaign.planning.record import SourceRecord
from saltflow.conventions.dates import Epoch
from saltflow.ensemble.catalogue import Entry
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array
from saltflow.model.physics import CONFIGURED_FIELDS, CONFIGURED_NUMBERS, ETT, TERMS
from saltflow.model.schedule import Schedule
from saltflow.sources import case_fields
from saltflow.sources.survey import SourceSurvey, WindSurvey, surveyed, surveyed_wind
from saltflow.system.memo import own_file_digest
from saltflow.system.paths import matching_files

COARSE_SHARE = 0.8  # of the spin-up, unless the config says how long
_DEFAULT_HINDCAST_ETT = 5.0
_ROUGH_CELLS = 256
# The scales of a case that lies nowhere on the globe or in the calendar.
_UNPLACED: dict[str, Any] = dict.fromkeys(["west_m", "south_m", "start_s"], 0.0) | dict.fromkeys(
    ["longitudes", "latitudes", "start_date", "calendar"]
)


def round_down(time: float, unit: float) -> float:
    return round(math.floor(time / unit + 1e-9) * unit, 10)


class Leg(NamedTuple):
    first: int  # in fine steps, which are negative until the record begins
    last: int
    cells: int


class Legs:
    """How the spin-up is cut into jobs. Its first part may run on a coarser grid.

    They are counted without being listed, since a faulty config may ask for billions.
    """

    def __init__(self, fine: Fine, schedule: Schedule) -> None:
        first, steps = -schedule.step_at(fine.spin_up_ett), max(1, schedule.step_at(fine.segment_ett))
        self._parts = [(range(first, 0, steps), fine.cells)]
        if coarse := fine.coarse_spin_up:
            switch = first + schedule.step_at(coarse.length_ett or COARSE_SHARE * fine.spin_up_ett)
            longer = max(1, round(fine.cells / coarse.cells)) ** 2
            self._parts = [(range(first, switch, longer * steps), coarse.cells), (range(switch, 0, steps), fine.cells)]
        self._counts = [max(0, -((starts.start - starts.stop) // starts.step)) for starts, _ in self._parts]
        self.count = sum(self._counts)

    def __getitem__(self, index: int) -> Leg:
        is_coarse = len(self._parts) > 1 and index < self._counts[0]
        starts, cells = self._parts[0 if is_coarse else -1]
        first = starts.start + starts.step * (index if is_coarse else index - sum(self._counts[:-1]))
        return Leg(first, min(first + starts.step, starts.stop), cells)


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
        self.segment_steps = self.schedule.step_at(fine.segment_ett)
        self.until_ett = config.calibration.until_ett or round_down(fine.record_ett / 2, fine.snapshot_every_ett)
        # A source that is calibrated to its end leaves nothing to forecast.
        self.noise_only = bool(config.source) and math.isclose(self.until_ett, fine.record_ett, rel_tol=1e-9)
        self.hindcast_ett, self.tracked_hindcast_ett = (
            config.calibration.hindcast.length_ett
            or max(forecast.output_every_ett, round_down(min(wanted, self.until_ett / 2), forecast.output_every_ett))
            for wanted in (_DEFAULT_HINDCAST_ETT, forecast.length_ett)
        )
        first_start = forecast.first_start_ett or self.until_ett
        self.starts = [round(first_start + k * forecast.start_every_ett, 10) for k in range(forecast.starts)]
        self.calibration_span = span_name(0, self.until_ett)
        self.calibration_samples = self.until_ett / fine.sample_every_ett
        self.whole_span = span_name(0, fine.record_ett)
        self.later_span = span_name(self.until_ett, fine.record_ett)

        self.ocean = Ocean(config.physics) if config.physics.width and not config.source else None
        self.time_unit = (config.source.ett_seconds if config.source else config.physics.ett_seconds or ETT) / ETT
        self.height = round(fine.cells * config.physics.height) / fine.cells
        self.leads = round(forecast.length_ett / forecast.output_every_ett) + 1
        self.ensembles = {ensemble.name: ensemble for ensemble in config.ensembles}
        self.resolutions = sorted({ensemble.cells for ensemble in config.ensembles})
        self.particle_count = len(self.starts) * sum(ensemble.members for ensemble in config.ensembles)
        self.uses_firedrake = forecast.engine == "firedrake" or (fine.engine == "firedrake" and not config.source)

    @cached_property
    def spin_up_legs(self) -> Legs:
        return Legs(self.config.fine, self.schedule)

    @property
    def spin_up_segments(self) -> int:
        return 0 if self.config.source else self.spin_up_legs.count

    @cached_property
    def land(self) -> tuple[Array, list[str], list[str]] | None:
        """The wet cells that `physics.land` gives, with notes and warnings."""
        physics = self.config.physics
        given = physics.model_dump()["land"]
        return case_fields.wet_cells(given, self.config.fine.cells, self.height, physics.periodic) if given else None

    @cached_property
    def basin(self) -> Basin:
        """The fine one. Where a source's coupling is to be fitted, this one's only stands in for it."""
        if self.config.source:
            return Basin.from_description(self.survey.basin)
        layers = self.ocean.layers(self.time_unit) if self.ocean else None
        wet = self.land[0] if self.land else None
        return Basin(self.config.fine.cells, self.height, self.config.physics.periodic, wet, layers)

    @cached_property
    def rise(self) -> Array | None:
        """Of the floor that the config gives, over the lowest layer's thickness. A source's file is read later."""
        physics, source = self.config.physics, self.config.source
        if not physics.floor or (source and not isinstance(physics.floor, str)):
            return None
        thickness: Any = (self.survey.thickness_m or [self.survey.depth]) if source else physics.depths
        return case_fields.own_rise(physics.model_dump()["bottom"], self.basin, thickness or [])

    @property
    def rough_cells(self) -> int:
        """Of the grid on which the forcing is judged. It is fixed, so that all resolutions share their units."""
        return _ROUGH_CELLS * math.ceil(4 / (_ROUGH_CELLS * self.height))

    @cached_property
    def rough_forcing(self) -> tuple[Array, float]:
        """For a case in SI units: the whole forcing, in s-2, and the wind's acceleration along a channel."""
        physics, shape = self.config.physics, (self.rough_cells, self.height)
        given = physics.model_dump()
        forcing = case_fields.field_on_grid(given["forcing"], self.rough_cells, "physics.forcing", self.height)
        if not (self.ocean and physics.wind_stress):
            return forcing, 0.0
        curl, push = case_fields.curl_and_push(given["wind_stress"], *shape, physics.periodic)
        per_pascal = self.ocean.acceleration_per_pascal
        return forcing + curl * per_pascal / self.ocean.width, push * per_pascal if physics.periodic else 0.0

    @property
    def has_open_edges(self) -> bool:
        return bool(self.config.source and self.basin.open_edges)

    @cached_property
    def wind(self) -> WindSurvey | None:
        """None unless a source's wind changes."""
        source, stress = self.config.source, self.config.physics.wind_stress
        if not (source and stress):
            return None
        if self.record.archived and any(not getattr(each, "file", True) for _, each in stress):
            return WindSurvey.of_archived(self.survey) if (self.results / "wind").exists() else None
        return surveyed_wind(stress.model_dump(), source.model_dump(), self.survey)

    @property
    def last_wind_files(self) -> list[Path]:
        """Those, besides the source's, in which a changing wind ends."""
        wind = self.wind
        return [Path(name) for name, span in wind.spans.items() if span[1] >= wind.last_s] if wind else []

    def ett_of(self, seconds: float) -> float:
        """Of a time on the source's own clock."""
        assert self.config.source
        return (seconds - self.survey.first_s) / self.config.source.ett_seconds - self.config.source.skip_ett

    @property
    def last_frame_ett(self) -> float:
        """Of `forecast.files`, or the source. It may lie past the record, which holds only whole segments."""
        if not self.config.source:
            return self.config.fine.record_ett
        found = self.survey
        if files := self.config.forecast.files:
            keys = {"files": files, "mesh": found.mesh, "skip_ett": 0.0}
            found = surveyed(self.config.source.model_dump() | keys, found.outline)
        return round(self.ett_of(found.last_s_on(self.survey)), 10)

    @property
    def today_ett(self) -> float:
        """The newest forecast starts from the last frame up to here. Later ones give only open edges and wind."""
        return self.config.forecast.today_ett or self.last_frame_ett

    @property
    def wind_until_ett(self) -> float:
        """A changing wind must span the record. Filters and outlooks follow it further, if it goes on."""
        assert self.wind
        return round(max(self.config.fine.record_ett, self.ett_of(self.wind.last_s)), 9)

    @property
    def outside(self) -> str:
        """What a hindcast is given, and a true forecast holds. It is empty if there is nothing of the kind."""
        return " and ".join(["open edges"] * self.has_open_edges + ["wind"] * bool(self.wind))

    def edges_of(self, ensemble: CoarseModel) -> str | None:
        """`given`, `held` or `relaxed`. None if there is nothing `outside`."""
        return ensemble.edges if self.outside else None

    def filter_of(self, ensemble: Ensemble) -> Assimilation | None:
        """The filter from whose analyses an ensemble starts."""
        named = [each for each in self.config.assimilations if ensemble.assimilation in (None, each.name)]
        return named[0] if ensemble.start == "analysis" and len(named) == 1 else None

    @cached_property
    def catalogue(self) -> list[Entry]:
        """Every ensemble that is merged and verified: each configured one, then its subsets."""
        entries = []
        for ensemble in self.config.ensembles:
            origin = self.filter_of(ensemble)
            if origin and not origin.has_truth:
                continue
            shared = ensemble.model_dump(exclude={"name", "members", "subsets", "assimilation", "edges"})
            shared |= {"parent": ensemble.name, "edges": self.edges_of(ensemble)}
            shared |= {"outside": self.outside} if self.outside else {}
            subsets = [(f"{ensemble.name}_first{members}", members) for members in ensemble.subsets]
            for name, members in [(ensemble.name, ensemble.members), *subsets]:
                entries.append(Entry(name=name, members=members, **shared))
        return entries

    @cached_property
    def entries(self) -> dict[str, Entry]:
        return {entry.name: entry for entry in self.catalogue}

    @property
    def source_files(self) -> list[Path]:
        return matching_files(self.config.source.files if self.config.source else [])

    @property
    def field_files(self) -> list[Path]:
        fields = [getattr(self.config.physics, key) for key in (*CONFIGURED_FIELDS, "vorticity", "land")]
        fields += [] if self.config.source else [self.config.physics.floor]  # a source's goes to the coarse fit alone
        return [Path(field.file).expanduser() for field in fields if isinstance(field, FieldFile)]

    @cached_property
    def record(self) -> SourceRecord:
        assert self.config.source
        return SourceRecord(self.config.source, [self.results, self.fine_folder])

    @property
    def survey(self) -> SourceSurvey:
        return self.record.survey

    def source_files_for(self, first_step: int, last_step: int) -> dict[str, list[Path]]:
        source = self.config.source
        assert source
        times = ((source.skip_ett + self.schedule.ett(step)) * source.ett_seconds for step in (first_step, last_step))
        return self.record.files_for(*times)

    def is_archived(self, path: Path) -> bool:
        return bool(self.config.source) and path in self.record.archived

    def digest_of(self, path: Path) -> str:
        """Of one of the user's files."""
        return self.record.digest_of(path) if self.config.source else own_file_digest(path)

    @property
    def length_unit(self) -> float:
        """The basin's width, in the units of the config's `physics`."""
        if self.config.source:
            return self.survey.width
        return self.ocean.width if self.ocean else 1.0

    def term(self, key: str) -> Any:
        """A number of `physics` in the model's units, or a list with each layer's. None if it is to be fitted."""
        term, given = TERMS[key], getattr(self.config.physics, key)
        if given == "fit":
            return None
        length_unit = self.length_unit if given and term.metres else 1.0  # only then must a source be opened
        listed = given if isinstance(given, list) else [given]
        values = [term.in_model_units(each, length_unit, self.time_unit) for each in listed]
        return values if len(values) > 1 else values[0]

    @cached_property
    def physics_settings(self) -> dict[str, Any]:
        """Every `term` that a model's settings state. Fields travel in files instead."""
        values = {key: self.term(key) for key in CONFIGURED_NUMBERS}
        return {key: value for key, value in values.items() if TERMS[key].is_stated(value)}

    @property
    def damping(self) -> Any:
        return self.term("damping")

    @property
    def beta(self) -> Any:
        return self.term("beta")

    @cached_property
    def source_scales(self) -> dict[str, Any] | None:
        """The fields of `Scales`, in a source's own lengths and times, even if its files do not name them.

        A case in SI units has them too.
        """
        if ocean := self.ocean:
            sizes = {"length_m": ocean.width, "time_s": self.time_unit, "height_m": ocean.width * self.height}
            known = {"height": self.height, "coriolis": ocean.coriolis, "thickness_m": self.config.physics.depths}
            return _UNPLACED | sizes | {key: value for key, value in known.items() if value is not None}
        if not (source := self.config.source):
            return None
        return self.survey.scales(source.ett_seconds, source.skip_ett)

    @property
    def scales(self) -> dict[str, Any] | None:
        """Those in which products are written; None where there are no units."""
        return self.source_scales if self.ocean or (self.config.source and self.survey.has_units) else None

    @cached_property
    def clock(self) -> Clock | None:
        """What gives times in days, and perhaps dates; None where there is only the model's own time."""
        source = self.config.source
        if self.ocean and (ett_seconds := self.config.physics.ett_seconds):
            return Clock(ett_seconds)
        if not source or not (self.survey.has_units or self.survey.epoch):
            return None
        scales = self.source_scales or {}
        return Clock(source.ett_seconds, Epoch(scales["start_date"], scales["calendar"]) if self.survey.epoch else None)

    @property
    def wording(self) -> Wording:
        return Wording(self.clock, self.config.typed_in_ett)

    @cached_property
    def segment_frames(self) -> int:
        return len(self.schedule.frames(0, self.segment_steps))

    @property
    def defining_config(self) -> dict[str, Any]:
        """The keys that bear on the numbers."""
        return self.config.model_dump(exclude=OPERATIONAL)

    def ratio(self, cells: int) -> int:
        """Fine steps in one coarse step."""
        return max(1, round(self.config.fine.cells / cells))

    def forecast_span(self, start: float) -> str:
        return span_name(start, start + self.config.forecast.length_ett)

    def span_before(self, start: float, length_ett: float) -> str:
        return span_name(abs(round(start - length_ett, 10)), start)

    def span_around(self, first_ett: float, last_ett: float) -> str:
        """The least span between snapshots that covers these times, or that ends the record if they lie past it."""
        unit, end = self.config.fine.snapshot_every_ett, self.config.fine.record_ett
        first = min(round_down(first_ett, unit), round_down(end - unit, unit))
        return span_name(abs(first), min(end, max(-round_down(-last_ett, unit), round(first + unit, 10))))

    def span_steps(self, span: str) -> tuple[int, int]:
        first, last = span.split("_to_")
        return self.schedule.step_at(float(first)), self.schedule.step_at(float(last))

    @property
    def sample_count(self) -> int:
        """In the calibration period."""
        return len(self.schedule.samples(0, self.schedule.step_at(self.until_ett)))

    @property
    def calibration_frames(self) -> int:
        """Of a source, at its usual spacing."""
        assert self.config.source
        return min(self.survey.frames, round(self.until_ett * self.config.source.ett_seconds / self.survey.gap_s) + 1)

    @property
    def lagrangian_samples(self) -> list[int]:
        """The steps of the middle sample of the calibration period, and of the first after it."""
        inside, after = (
            self.schedule.samples(*self.span_steps(span)) for span in (self.calibration_span, self.later_span)
        )
        return [inside[len(inside) // 2], after[0]]

    def product(self, name: str) -> Path:
        return self.products / f"{name}.nc"


def span_name(first_ett: float, last_ett: float) -> str:
    return f"{first_ett:.10g}_to_{last_ett:.10g}"
