"""Merges the files of an ensemble's members with xarray and Dask, in memory that does not grow with the members."""

import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, ProcessPoolExecutor, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial, reduce
from itertools import chain
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from dask.base import compute
from dask.delayed import delayed

from saltflow.calibration.unsmoothing import Unsmoother
from saltflow.errors import InputError, SaltflowError
from saltflow.files import netcdf, particle, warnings
from saltflow.geometry.basin import Basin
from saltflow.geometry.grid import NORMED_FIELDS, VARIABLES, Array
from saltflow.products import product
from saltflow.products.parts import layer_axis
from saltflow.products.variables import (
    PURE,
    coordinates,
    described,
    map_variables,
    numbering,
    points_at,
    smoothed,
    spelt_out,
    unresolved_variables,
)
from saltflow.system import loaded, waiting

BATCH_MEMBERS = 25
EXAMPLE_MEMBERS = 2
SECONDS_WITHOUT_WORKERS = 60.0  # in which Dask may restart them
_Compute = Callable[..., Sequence[Any]]


@dataclass
class Summary:
    """Running statistics of some members. Fields are `[variable, lead, *shape]`: the smoothed, then any others."""

    mean: Array
    squared_deviations: Array
    at_points: list[Array]  # for each member, [variable, lead, (layer,) point]
    distances: list[Array]  # for each member, [field, lead]
    split: list[tuple[int, int]] = field(default_factory=list)  # for each member, its counts of sub-steps

    def absorb(self, other: "Summary") -> "Summary":
        """The pairwise update of Chan, Golub and LeVeque, which loses nothing to cancellation."""
        own, added = len(self.at_points), len(other.at_points)
        difference = other.mean - self.mean
        self.mean = self.mean + difference * (added / (own + added))
        self.squared_deviations = (
            self.squared_deviations + other.squared_deviations + difference**2 * (own * added / (own + added))
        )
        self.at_points += other.at_points
        self.distances += other.distances
        self.split += other.split
        return self


def _stacked(basin: Basin, streamfunction: Array, vorticity: Array) -> Array:
    return np.stack(list(basin.variables(streamfunction, vorticity).values()), dtype=float)


def _read_member(path: str, unsmoother: Unsmoother | None = None) -> Summary:
    with product.read(Path(path)) as member:
        basin = netcdf.basin_of(member)
        fields = _stacked(basin, member["streamfunction"].values, member["vorticity"].values)
        distances = np.array([member.get(f"{name}_distance", np.nan) for name in NORMED_FIELDS])  # an outlook has none
    if not np.isfinite(fields).all():
        raise InputError(f"{path} holds values that are not finite; delete it and run again to remake it")
    at_points = basin.at_points(fields)
    if unsmoother:
        fields = np.concatenate([fields, unsmoother.flow(fields[VARIABLES.index("streamfunction")])])
    return Summary(fields, np.zeros(()), [at_points], [distances], [warnings.substep_counts(member.attrs)])


def _summarise_batch(paths: Sequence[str], unsmoother: Unsmoother | None) -> Summary:
    return reduce(Summary.absorb, (_read_member(path, unsmoother) for path in paths))


def _summarise(paths: Sequence[str], width: int, run: _Compute, unsmoother: Unsmoother | None) -> Summary:
    """Batches run `width` at a time and are joined in order, so the result is the same on any scheduler."""
    summarise = partial(_summarise_batch, unsmoother=unsmoother)
    absolute = [os.path.abspath(path) for path in paths]
    batches = [delayed(summarise)(absolute[k : k + BATCH_MEMBERS]) for k in range(0, len(paths), BATCH_MEMBERS)]
    rounds = (run(*batches[first : first + width]) for first in range(0, len(batches), width))
    return reduce(Summary.absorb, chain.from_iterable(rounds))


def _statistics(summary: Summary, unsmoother: Unsmoother | None) -> tuple[dict[str, Array], dict[str, Array]]:
    """Of the smoothed flow and, with an `unsmoother`, of the flow itself."""
    members, count = len(summary.at_points), len(VARIABLES)
    mean, variance = summary.mean, summary.squared_deviations / (members - 1)
    smooth = {"mean": mean[:count], "spread": np.sqrt(variance[:count])}
    if not unsmoother:
        return smooth, {}
    return smooth, {"mean": mean[count:], "uncertainty": unsmoother.uncertainty(variance[count:], members)}


def _one_start(basin: Basin, summary: Summary, smooth: Mapping[str, Array], itself: Mapping[str, Array]) -> xr.Dataset:
    variables = map_variables(basin, ("lead",), smooth, itself)
    members, distances = np.stack(summary.at_points, axis=1), np.stack(summary.distances, axis=1)
    points = ("lead", *layer_axis(basin), "point")
    for index, name in enumerate(VARIABLES):
        for statistic, fields in smooth.items():
            series, attributes = basin.at_points(fields[index]), variables[f"{name}_{statistic}"].attrs
            there = {"long_name": f"{attributes['long_name']} at the observation points"}
            variables[f"{name}_{statistic}_at_points"] = xr.Variable(points, series, attributes | there)
        meaning, quantity = f"{spelt_out(basin, name)}: each member at the points", smoothed(name, "members")
        variables[f"{name}_at_points"] = described(("member", *points), members[index], meaning, quantity)
    for name, values in zip(NORMED_FIELDS, distances, strict=True):
        meaning = f"relative L2 distance of {spelt_out(basin, name)} from the smoothed record"
        quantity, least = smoothed(name, "distance", PURE), f"minimum over members of the {meaning}"
        variables[f"{name}_distance"] = described(("member", "lead"), values, meaning, quantity)
        variables[f"{name}_min_distance"] = described("lead", values.min(axis=0), least, quantity)
    return xr.Dataset(variables)


def summarise_outlook(members: Sequence[Path], unsmoother: Unsmoother) -> xr.Dataset:
    """The statistics of members that are read one at a time."""
    basin, times = unsmoother.basin, particle.read_outlook(members[0])[0]
    statistics = _statistics(_summarise_batch([str(path) for path in members], unsmoother), unsmoother)
    maps = map_variables(basin, ("time_ett",), *statistics) | unresolved_variables(unsmoother)
    return xr.Dataset(maps, coordinates(time_ett=times, **basin.axes), netcdf.describing(basin))


def merge_ensemble(
    members_by_start: Mapping[float, Sequence[str]],
    truths: Iterator[tuple[Array, Array]],
    scheduler: str | None = None,
    workers: int = 1,
    name_in_notes: str = "the ensemble",
    unsmoother: Unsmoother | None = None,
    unsmoothed_truths: Iterable[Array] = (),
) -> xr.Dataset:
    """`truths` gives the streamfunction and vorticity at every lead, for each start in turn.

    With an `unsmoother`, the product also has the unsmoothed flow, and `unsmoothed_truths` gives the record's likewise.
    """
    first_members = next(iter(members_by_start.values()))
    with product.read(Path(first_members[0])) as member:
        basin, leads = netcdf.basin_of(member), member["lead"].values
    with dask_workers(scheduler, workers) as (width, run):
        parts, split, records = [], [], iter(unsmoothed_truths)
        for paths, truth in zip(members_by_start.values(), truths, strict=True):
            summary = _summarise(paths, width, run, unsmoother)
            smooth, itself = _statistics(summary, unsmoother)
            # Rounded as the members are, so that an exact start ties with it.
            smooth["truth"] = _stacked(basin, *(values.astype("f4") for values in truth))
            parts.append(_one_start(basin, summary, smooth, itself | {"truth": next(records)} if itself else {}))
            split += summary.split
    merged = xr.concat(parts, "start").assign(unresolved_variables(unsmoother) if unsmoother else {})
    examples = np.stack([_read_member(path).mean.astype("f4") for path in first_members[:EXAMPLE_MEMBERS]], axis=1)
    merged.update(map_variables(basin, ("example", "lead"), {"example": examples}, {}))
    amplitudes = [xr.load_dataset(paths[0])["amplitude"].item() for paths in members_by_start.values()]
    merged["amplitude"] = described("start", amplitudes, "factor on the noise", PURE)
    axes = coordinates(start=list(members_by_start), member=np.arange(len(first_members)), lead=leads, **basin.axes)
    axes |= numbering("example", np.arange(EXAMPLE_MEMBERS), "member number")
    axes |= points_at(basin.at_points(basin.vertices), "observation point", "the observation point")
    merged.attrs |= warnings.substep_summary(f"Over all {name_in_notes}, the flow", split) | netcdf.describing(basin)
    return merged.assign_coords(axes)


def _check_code(jobs_code: dict[str, int], client: Any = None) -> None:
    """The product is stamped with the job's code, so a worker must run the same: each of a client's, or this one."""
    code = {name: value for name, value in jobs_code.items() if not name.startswith("saltflow.campaign")}
    try:
        answers = client.run(loaded.differing, code).values() if client else [loaded.differing(code)]
    except (ImportError, AttributeError) as error:  # another release
        answers = [[str(error)]]
    if others := [name for names in answers for name in names]:
        fix = "restart them" if client else "repeat the command"
        raise SaltflowError(f"the Dask workers run other code than this job ({others[0]}); {fix}")


def _compute_remotely(client: Any, *batches: Any) -> Sequence[Any]:
    """Dask would wait for ever for workers that have ended."""
    thread = ThreadPoolExecutor(1)
    parts, last_seen = thread.submit(compute, *batches, scheduler=client), time.monotonic()
    thread.shutdown(wait=False)  # it ends when the client is closed
    while not wait([parts], timeout=1).done:
        if client.nthreads():
            last_seen = time.monotonic()
        elif time.monotonic() - last_seen > SECONDS_WITHOUT_WORKERS:
            raise ConnectionError("no worker is left")
        else:
            waiting.remind(f"the Dask workers have ended; waiting {SECONDS_WITHOUT_WORKERS:g} s for others to join")
    return tuple(parts.result())


@contextmanager
def _remote_workers(address: str, workers: int) -> Iterator[tuple[int, _Compute]]:
    from distributed import Client, KilledWorker

    try:
        client = Client(address, set_as_default=False)
    except OSError as error:
        raise SaltflowError(
            f"no Dask scheduler answers at {address} ({error}); start it, or set dask.scheduler to null"
        ) from None

    def run(*batches: Any) -> Sequence[Any]:
        try:
            return _compute_remotely(client, *batches)
        except (OSError, CancelledError, KilledWorker) as error:
            if isinstance(error, OSError) and error.filename:  # a worker's, from a member's file
                raise
            raise SaltflowError(
                f"the Dask scheduler at {address} or its workers have ended ({error}); "
                "start them again, or set dask.scheduler to null"
            ) from None

    with client:
        threads = client.nthreads()
        if not threads or max(threads.values()) > 1:
            raise SaltflowError(f"the Dask scheduler at {address} needs workers, each started with --nthreads 1")
        _check_code(loaded.checksums(), client)
        yield min(len(threads), workers * 8), run
        _check_code(loaded.checksums(), client)  # of workers that have joined since


@contextmanager
def dask_workers(address: str | None, workers: int) -> Iterator[tuple[int, _Compute]]:
    """How many batches to run at once, and how. Never on Dask's threads: the NetCDF library is not thread-safe."""
    if address:
        with waiting.waiting_for(f"Dask at {address}", patience=60), _remote_workers(address, workers) as remote:
            yield remote
    elif workers > 1:
        try:
            with ProcessPoolExecutor(workers, get_context("spawn"), _check_code, (loaded.checksums(),)) as pool:
                yield workers, partial(compute, scheduler="processes", pool=pool, chunksize=1)
        except BrokenExecutor:
            raise SaltflowError("a worker of the merge ended; if it lacked memory, lower dask.workers") from None
    else:
        yield 1, partial(compute, scheduler="synchronous")
