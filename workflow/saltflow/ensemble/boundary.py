"""A basin's open edges and a wind that changes, and how a run follows them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from saltflow.errors import InputError, at, duration
from saltflow.geometry import checks
from saltflow.geometry.basin import Basin
from saltflow.geometry.coarsening import averaged
from saltflow.geometry.grid import Array
from saltflow.model.physics import ETT
from saltflow.model.solver import Solver

_SAME_ETT = 1e-6
_FEW_STEPS, _MOST_STEPS = 8, 32  # under one mean of the wind, however close together or far apart its frames are


def rim_of(basin: Basin) -> Array:
    """`[y, x]`: the vertices on open edges and shores."""
    return basin.water & ~basin.open_water


def _checked_times(time_ett: Any, frames: Any, name: str) -> Array:
    times = checks.finite_array("time_ett", time_ett, (np.size(time_ett),))
    if not len(times) or (np.diff(times) <= 0).any():
        raise InputError("time_ett must list one time or more, in rising order")
    if len(frames) != len(times):
        raise InputError(f"there are {len(frames)} {name} for {len(times)} times; give one each")
    return times


def between(times: Array, frames: Array, wanted: Array | float) -> Array:
    """Along straight lines, and held beyond each end."""
    place = np.interp(wanted, times, np.arange(len(times)))
    before, after = frames[place.astype(int)], frames[np.ceil(place).astype(int)]
    return np.asarray(before + ((after - before).T * (place % 1)).T)


@dataclass(frozen=True, eq=False)
class Boundary:
    """The open edges of a coarse `basin`, and a wind that changes, at each of `time_ett`.

    Make one with `Boundary.of` or `Boundary.of_wind`. A run follows it along straight lines in time, and holds the last
    frame. `values` is `[time, (streamfunction, potential vorticity), ..., vertex]`, at the vertices on edges and
    shores. `wind` is `[time, value]`: a forcing at every vertex, and then a channel's stress.
    """

    basin: Basin
    time_ett: Array
    values: Array
    wind: Array | None = None

    @classmethod
    def of(cls, streamfunctions: Any, time_ett: Any, cells: int, *, basin: Basin) -> "Boundary":
        """For the basin `cells` across, from the fine `basin`'s unsmoothed `streamfunctions` at each of `time_ett`."""
        if not isinstance(basin, Basin) or not basin.open_edges:
            raise InputError(f"a boundary needs the fine Basin, with its open_edges, not {basin!r}")
        times = _checked_times(time_ett, streamfunctions, "streamfunctions")
        coarse, values = basin.coarser(cells), []
        for frame in streamfunctions:
            psi = basin.checked("each of streamfunctions", frame)
            fields = basin.coarse_grain(psi, cells, None), basin.coarse_inflow(psi, cells)  # smoothing spares the edges
            values.append(np.stack(fields)[..., rim_of(coarse)])
        return cls(coarse, times, np.array(values))

    @classmethod
    def of_wind(cls, forcings: Any, time_ett: Any, cells: int, *, basin: Basin, stresses: Any = None) -> "Boundary":
        """For the basin `cells` across, from the fine `basin`'s `forcings`, `[time, y, x]`, at each of `time_ett`.

        They and a channel's `stresses` are as in `Physics`, and are added to its steady ones. With open edges, pass the
        result to `with_wind`.
        """
        if not isinstance(basin, Basin):
            raise InputError(f"a boundary needs the fine Basin, not {basin!r}")
        times, coarse = _checked_times(time_ett, forcings, "forcings"), basin.coarser(cells)
        forcings = checks.finite_array("forcings", forcings, (len(times), *basin.shape[-2:]))
        stresses = checks.finite_array("stresses", 0 * times if stresses is None else stresses, times.shape)
        if stresses.any() and not basin.is_channel:
            raise InputError("stresses need a channel that water can go round; elsewhere forcings hold all the wind")
        wind = np.column_stack([averaged(forcings, basin, coarse).reshape(len(times), -1), stresses])
        return cls(coarse, times, np.empty((len(times), 0)), wind)

    @classmethod
    def joined(cls, parts: Sequence["Boundary"]) -> "Boundary":
        """The frames of all the `parts`, in order and each time once."""
        times, chosen = np.unique(np.concatenate([part.time_ett for part in parts]), return_index=True)
        winds = [part.wind for part in parts if part.wind is not None]
        values = np.concatenate([part.values for part in parts])[chosen]
        return cls(parts[0].basin, times, values, np.concatenate(winds)[chosen] if winds else None)

    def on(self, times: Array) -> "Boundary":
        """The same, with its frames at these `times`."""
        wind = None if self.wind is None else between(self.time_ett, self.wind, times)
        return Boundary(self.basin, times, between(self.time_ett, self.values, times), wind)

    def with_wind(self, wind: "Boundary") -> "Boundary":
        """These open edges, under a `wind` from `of_wind`. The one that ends first is held from then on."""
        if not isinstance(wind, Boundary) or wind.wind is None or wind.basin != self.basin:
            raise InputError(f"wind must come from Boundary.of_wind, for the basin of these edges, {self.basin!r}")
        times = np.union1d(self.time_ett, wind.time_ett)
        times = times[times >= max(self.time_ett[0], wind.time_ett[0]) - _SAME_ETT]
        return replace(self.on(times), wind=wind.on(times).wind)

    def mean_wind(self, first_ett: float, last_ett: float) -> tuple[Array, float]:
        """The wind's mean forcing, `[y, x]`, and its mean stress in a channel, from `first_ett` to `last_ett`."""
        assert self.wind is not None
        inside = self.time_ett[slice(*np.searchsorted(self.time_ett, [first_ett + _SAME_ETT, last_ett - _SAME_ETT]))]
        times = np.concatenate([[first_ett], inside, [last_ett]])
        mean = np.diff(times) / (last_ett - first_ett) @ between(self.time_ett, self.wind, (times[1:] + times[:-1]) / 2)
        return mean[:-1].reshape(self.basin.shape[-2:]), float(mean[-1]) if self.basin.is_channel else 0.0

    def at(self, time_ett: float) -> Array:
        """The streamfunction and the inflow's potential vorticity at `time_ett`: vertex fields, zero in open water."""
        fields = np.zeros((2, *self.basin.shape))
        fields[..., rim_of(self.basin)] = between(self.time_ett, self.values, time_ett)
        return fields

    def until(self, time_ett: float) -> "Boundary":
        """What was known at `time_ett`. A run holds it from then on, which makes it a true forecast."""
        known = self.time_ett < checks.signed_number("time_ett", time_ett) - _SAME_ETT
        if known.all():
            return self
        if time_ett < self.time_ett[0] - _SAME_ETT:
            asked = at(time_ett, plain="at {}")
            raise InputError(f"the boundary begins {at(self.time_ett[0])}, so nothing is known {asked}")
        return self.on(np.append(self.time_ett[known], time_ett))

    def over(self, first_ett: float, last_ett: float) -> "Boundary":
        """The part from `first_ett` to `last_ett`."""
        return self.on(np.append(first_ett, self.time_ett[self.time_ett > first_ett + _SAME_ETT])).until(last_ett)

    def since(self, time_ett: float) -> "Boundary":
        """The same, with its times counted from `time_ett`."""
        return replace(self, time_ett=self.time_ett - time_ett)

    def legs(
        self, solver: Solver, start_ett: float, dt: float, first: int, last: int, steps: int | None = None
    ) -> Iterator[tuple[int, int]]:
        """Cut the steps from `first` to `last` at the frames, and steer and force `solver` before yielding each piece.

        Step 0 begins at `start_ett`, and each lasts `dt`. No step is changed: a frame between two is met at the nearer.
        A run of so many `steps` has the same wind however it is cut into calls. The steady forcing is then put back.
        """
        steps, step_ett = steps or last, dt / ETT
        frames = np.rint((self.time_ett - start_ett) * ETT / dt).astype(int)
        frames = frames[(frames > 0) & (frames < steps)]
        if not self.basin.open_edges:
            frames = frames[np.diff(frames // _FEW_STEPS, prepend=0) > 0]
        cuts = {0, steps, *frames.tolist()}
        if self.wind is not None:
            cuts.update(range(0, steps, _MOST_STEPS))
        steady = None if self.wind is None else (solver.forcing, solver.stress)
        try:
            for begin, end in pairwise(sorted(cuts)):
                done, until = max(begin, first), min(end, last)
                if done >= until:
                    continue
                if self.basin.open_edges:
                    self._steer(solver, start_ett + done * step_ett, start_ett + until * step_ett, (until - done) * dt)
                if steady:
                    forcing, stress = self.mean_wind(start_ett + begin * step_ett, start_ett + end * step_ett)
                    total = steady[0].copy()
                    total.reshape(-1, *forcing.shape)[0] += forcing
                    solver.forcing = total
                    if self.basin.is_channel:
                        solver.stress = steady[1] + stress
                yield done, until
        finally:
            if steady:
                solver.forcing, solver.stress = steady

    def _steer(self, solver: Solver, now_ett: float, next_ett: float, time: float) -> None:
        if now_ett >= self.time_ett[-1] - _SAME_ETT:
            solver.hold()
        else:
            psi, inflow = self.at(next_ett)
            solver.steer(psi, time, inflow)


def checked_boundary(boundary: Any, basin: Basin, start_ett: float | None = None) -> Boundary | None:
    """A user's argument, for a run on `basin` from `start_ett`."""
    if boundary is None:
        return None
    if not isinstance(boundary, Boundary) or boundary.basin != basin:
        raise InputError(f"boundary must come from Boundary.of or of_wind, for the basin of this run, {basin!r}")
    if basin.open_edges and not boundary.values.size:
        raise InputError("a wind alone leaves the open edges unknown; give Boundary.of(...).with_wind(wind)")
    if start_ett is not None and start_ett < boundary.time_ett[0] - _SAME_ETT:
        first = at(boundary.time_ett[0], plain="at {}")
        raise InputError(
            f"the run starts {at(start_ett)}, before the boundary's first frame {first}; give both on the same clock"
        )
    return boundary


def from_first_frame(boundary: Any, basin: Basin, length_ett: float) -> Boundary | None:
    """A user's argument, for hindcasts of truths that begin at its first frame and span `length_ett`."""
    if not (given := checked_boundary(boundary, basin)):
        if basin.open_edges:
            raise InputError("trial forecasts in a basin with open edges need a boundary; see Boundary.of")
        return None
    given = given.since(given.time_ett[0])
    if abs(given.time_ett[-1] - length_ett) > _SAME_ETT:
        spanned = duration(given.time_ett[-1], plain="{}")
        raise InputError(f"boundary must span the truths' {duration(length_ett)}, not {spanned}")
    return given
