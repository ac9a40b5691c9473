"""`saltflow.assimilate`: a filter from end to end, in memory."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from saltflow.assimilation import alarm
from saltflow.assimilation.climate import climate_of
from saltflow.assimilation.cycling import Cycler
from saltflow.assimilation.filter_model import FilterModel
from saltflow.assimilation.settings import Filter, FilterMethod
from saltflow.assimilation.team import on_threads
from saltflow.calibration.modes import Modes
from saltflow.conventions import model_units
from saltflow.conventions.scales import Scales
from saltflow.ensemble.boundary import Boundary, checked_boundary
from saltflow.errors import InputError, told
from saltflow.geometry import checks
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array
from saltflow.model.physics import Physics
from saltflow.observations import reading, screening, windows
from saltflow.observations.records import HEIGHT, QUANTITIES, Depth, Fate, Flags, joined


@dataclass(frozen=True)
class Analysis:
    """What a filter found, in the model's units, at the `time_ett` of each analysis: the last in its window.

    - `streamfunction`: `[time, member, *basin.shape]`, coarse-grained like the history.
    - `lost`: `[time]`, whether the innovations show that the filter has lost the flow.
    - `observations`: every row given, with its `fate`, its `analysis_ett`, and the members at its own time.
      Sea level is held as the top layer's streamfunction, plus the `datum`.
    - `diagnostics`: by time, the tuning and how the particle filter fared.
    - `written`: the text of the rejected rows, which `rejected` includes.
    - `hindcast`: `[time]`, whether open edges or a changing wind were given up to then, and not held.
    """

    time_ett: Array
    streamfunction: Array
    lost: Array
    observations: pd.DataFrame
    diagnostics: pd.DataFrame
    written: pd.DataFrame | None = None
    hindcast: Array | None = None

    @property
    def rejected(self) -> pd.DataFrame:
        """The rows of `observations` that were neither assimilated nor withheld.

        `written_time`, `written_x` and so on hold each as it was written, and `detail` what rejected it.
        """
        rows = self.observations[~self.observations["fate"].isin([Fate.ASSIMILATED.reason, Fate.WITHHELD.reason])]
        if self.written is None:
            return rows
        first = ["place", "station", "fate"]
        return pd.concat([rows[first], self.written, rows.drop(columns=first)], axis=1)


def _checked_history(history: Any, modes: Modes | None, noise: str, basin: Basin | None) -> tuple[Array, Basin]:
    shape = np.shape(history)
    if len(shape) < 3 or shape[0] < 2 or min(shape[-2:]) < 5:
        raise InputError(f"history must be [frame, y, x], with at least 2 frames of at least 4 cells, not {shape}")
    if noise != "none" and (not isinstance(modes, Modes) or modes.zeta.shape[1:] != shape[1:]):
        raise InputError(f"{noise} noise needs `calibrate(...).modes` on the history's grid of {shape[1:]} vertices")
    basin = Basin.of(history, basin)
    return basin.checked("history", history, shape[0]), basin


def assimilate(
    observations: Any,
    modes: Modes | None,
    history: Array,
    method: FilterMethod = "letkf",
    members: int = 32,
    seed: int = 1,
    *,
    every_ett: float = 0.4,
    physics: Physics = Physics(),
    engine: str = "stencil",
    precision: str = "double",
    threads: int = 1,
    scales: Scales | None = None,
    error_std: float | None = None,
    withhold: float | Sequence[str] = 0.0,
    basin: Basin | None = None,
    depth: Depth = None,
    flags: Flags = None,
    window_ett: float | None = None,
    boundary: Boundary | None = None,
    order: int = 2,
    **refinements: Any,
) -> Analysis:
    """Estimate the flow from `observations`: a CSV file, a CF NetCDF file or a DataFrame.

    - `history`: coarse-grained streamfunctions `[frame, *basin.shape]`, `every_ett` apart. They start the members.
    - `modes`, `members`, `seed`, `physics`, `engine`, `precision`, `basin`, `order`: see `forecast`.
    - `threads`: how many share the members.
    - `method`: `letkf`, `particle`, or `none` for a free run.
    - `scales`: for observations in metres, degrees or dates. Without it they are in the model's units and in ett.
      Its `thickness_m` turns depths into layers, and its `coriolis` lets sea level be used.
    - `error_std`: the instruments' error, where the observations give none.
    - `withhold`: a share of the stations, or their names. They only score the filter.
    - `depth`, `flags`: the depth to use and the quality flags that pass, as for `open_observations`.
    - `window_ett`: observations within so long share an analysis; 0 gives each time its own. By default it is 0.4, and
      less if the instruments report in quicker rounds.
    - `boundary`: needed for open edges or a changing wind, on the observations' clock. They follow it while it lasts,
      and are then held. `boundary.until(time)` holds them from that time on.
    - `refinements`: `filter`, `average`, and a campaign's keys for a filter from `noise` down, but for `variance` and
      `modes`. `amplitude` is a number here, which `fit_amplitude` can find.

    Rejected observations and a lost flow raise warnings.
    """
    if unknown := set(refinements) - {each.name for each in fields(Filter)}:
        raise InputError(f"assimilate has no keyword {', '.join(sorted(unknown))}; see docs/filters.md")
    model_units.check(history=history, every_ett=every_ett, window_ett=window_ett)
    settings = Filter(method, members, seed, **refinements)
    if window_ett is not None:
        checks.real_number("window_ett", window_ett, zero_allowed=True)
    history, basin = _checked_history(history, modes, settings.noise, basin)
    if basin.open_edges and boundary is None:
        raise InputError("a filter in a basin with open edges needs a boundary, if only of one frame; see Boundary.of")
    height = scales.height if scales else basin.height
    chosen: dict[str, Any] = {"error_std": error_std, "withhold": withhold, "depth": depth, "flags": flags}
    given = reading.read([observations], height, scales=scales, basin=basin, **chosen)
    usable = given.observations.usable()
    seen = given.observations[usable]
    boundary = checked_boundary(boundary, basin, float(seen.time_ett[0]))
    climate = climate_of(basin, history, checks.real_number("every_ett", every_ett), settings.filter)
    flow = FilterModel(
        basin.with_order(order), height, modes, settings.model_method(), physics, engine, precision, boundary
    )

    analysis_ett = windows.analysis_times(seen, window_ett)
    times, results, diagnostics = np.unique(analysis_ett), [], []
    streamfunction = np.empty((len(times), members, *history.shape[1:]))
    with on_threads(flow, threads) as team:
        cycler = Cycler(settings, flow, climate, team)
        for index, cycle in enumerate(cycler.run(cycler.start(history), seen, analysis_ett)):
            streamfunction[index] = cycle.streamfunction
            results.append(cycle.by_observation)
            diagnostics.append(cycle.diagnostics)
    found = {"analysis_ett": analysis_ett} | joined(results)
    lost = alarm.lost(seen, found, analysis_ett)

    columns = given.observations.columns()
    columns["fate"][usable] = found.pop("fate")
    if not basin.layers:
        del columns["layer"]
    if not (seen.variable == HEIGHT).any():
        del found["datum"]
    if rejected := screening.tally(columns["fate"]):
        warnings.warn(f"observations were rejected ({rejected}); `rejected` lists them", stacklevel=2)
    if lost.any() and method != "none":
        warnings.warn(told(f"the filter {alarm.sentence(times, lost)}"), stacklevel=2)
    written = given.written(np.flatnonzero(columns["fate"] > Fate.WITHHELD))
    written = written.rename(columns={name: f"written_{name}" for name in reading.WRITTEN})
    columns["variable"] = np.array([*QUANTITIES, "other"])[columns["variable"]]
    columns["fate"] = np.array([fate.reason for fate in Fate])[columns["fate"]]
    table = pd.DataFrame({"place": given.places, "station": given.stations, **columns}).join(
        pd.DataFrame(found, usable)
    )
    by_time = pd.DataFrame(diagnostics, pd.Index(times, name="time_ett"))
    hindcast = times <= (boundary.time_ett[-1] + 1e-6 if boundary else -np.inf)
    return Analysis(times, streamfunction, lost, table, by_time, written, hindcast)
