"""What a record says of a basin's open edges, and how a run follows it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from saltflow.errors import InputError, at, duration
from saltflow.geometry import checks
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import Array
from saltflow.model.physics import ETT
from saltflow.model.solver import Solver

_SAME_ETT = 1e-6


def rim_of(basin: Basin) -> Array:
    """`[y, x]`: the vertices on open edges and shores."""
    return basin.water & ~basin.open_water


@dataclass(frozen=True, eq=False)
class Boundary:
    """The values on the open edges of a coarse `basin` at each of `time_ett`. Make one with `Boundary.of`.

    A run follows them along straight lines in time, and holds the last. `values` is
    `[time, (streamfunction, potential vorticity), ..., vertex]`, at the vertices on edges and shores.
    """

    basin: Basin
    time_ett: Array
    values: Array

    @classmethod
    def of(cls, streamfunctions: Any, time_ett: Any, cells: int, *, basin: Basin) -> "Boundary":
        """For the basin `cells` across, from the fine `basin`'s unsmoothed `streamfunctions` at each of `time_ett`."""
        if not isinstance(basin, Basin) or not basin.open_edges:
            raise InputError(f"a boundary needs the fine Basin, with its open_edges, not {basin!r}")
        times = checks.finite_array("time_ett", time_ett, (np.size(time_ett),))
        if not len(times) or (np.diff(times) <= 0).any():
            raise InputError("time_ett must list one time or more, in rising order")
        if len(streamfunctions) != len(times):
            raise InputError(f"there are {len(streamfunctions)} streamfunctions for {len(times)} times; give one each")
        coarse, values = basin.coarser(cells), []
        for frame in streamfunctions:
            psi = basin.checked("each of streamfunctions", frame)
            fields = basin.coarse_grain(psi, cells, None), basin.coarse_inflow(psi, cells)  # smoothing spares the edges
            values.append(np.stack(fields)[..., rim_of(coarse)])
        return cls(coarse, times, np.array(values))

    @classmethod
    def joined(cls, parts: Sequence["Boundary"]) -> "Boundary":
        """The frames of all the `parts`, in order and each time once."""
        times, chosen = np.unique(np.concatenate([part.time_ett for part in parts]), return_index=True)
        return cls(parts[0].basin, times, np.concatenate([part.values for part in parts])[chosen])

    def _values_at(self, time_ett: float) -> Array:
        place = float(np.interp(time_ett, self.time_ett, np.arange(len(self.time_ett))))
        before, after = self.values[int(place)], self.values[int(np.ceil(place))]
        return np.asarray(before + place % 1 * (after - before))

    def at(self, time_ett: float) -> Array:
        """The streamfunction and the inflow's potential vorticity at `time_ett`: vertex fields, zero in open water."""
        fields = np.zeros((2, *self.basin.shape))
        fields[..., rim_of(self.basin)] = self._values_at(time_ett)
        return fields

    def until(self, time_ett: float) -> "Boundary":
        """What was known at `time_ett`. A run holds the edges from then on, which makes it a true forecast."""
        known = self.time_ett < checks.signed_number("time_ett", time_ett) - _SAME_ETT
        if known.all():
            return self
        if time_ett < self.time_ett[0] - _SAME_ETT:
            asked = at(time_ett, plain="at {}")
            raise InputError(f"the boundary begins {at(self.time_ett[0])}, so nothing is known {asked}")
        values = np.concatenate([self.values[known], [self._values_at(time_ett)]])
        return Boundary(self.basin, np.append(self.time_ett[known], time_ett), values)

    def since(self, time_ett: float) -> "Boundary":
        """The same, with its times counted from `time_ett`."""
        return replace(self, time_ett=self.time_ett - time_ett)

    def legs(self, solver: Solver, start_ett: float, dt: float, first: int, last: int) -> Iterator[tuple[int, int]]:
        """Cut the steps from `first` to `last` at the frames, and steer `solver` before yielding each piece.

        Step 0 begins at `start_ett`, and each lasts `dt`. No step is changed: a frame between two is met at the nearer.
        """
        frames = np.rint((self.time_ett - start_ett) * ETT / dt).astype(int).tolist()
        for done, until in pairwise(sorted({first, last, *(step for step in frames if first < step < last)})):
            if start_ett + done * dt / ETT >= self.time_ett[-1] - _SAME_ETT:
                solver.hold()
            else:
                psi, inflow = self.at(start_ett + until * dt / ETT)
                solver.steer(psi, (until - done) * dt, inflow)
            yield done, until


def checked_boundary(boundary: Any, basin: Basin, start_ett: float | None = None) -> Boundary | None:
    """A user's argument, for a run on `basin` from `start_ett`."""
    if boundary is None:
        return None
    if not isinstance(boundary, Boundary) or boundary.basin != basin:
        raise InputError(f"boundary must come from Boundary.of, for the basin of this run, {basin!r}")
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
            raise InputError("hindcasts in a basin with open edges need a boundary; see Boundary.of")
        return None
    given = given.since(given.time_ett[0])
    if abs(given.time_ett[-1] - length_ett) > _SAME_ETT:
        spanned = duration(given.time_ett[-1], plain="{}")
        raise InputError(f"boundary must span the truths' {duration(length_ett)}, not {spanned}")
    return given
