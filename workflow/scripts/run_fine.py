"""Advance the fine run by one segment, of the spin-up or of the record."""

import math
from functools import partial
from pathlib import Path

from saltflow.campaign.launch.job import Settings, run_job
from saltflow.files import fine, netcdf, terms
from saltflow.model.schedule import Schedule
from saltflow.model.solver import Solver
from saltflow.model.stability import FINE_REMEDY, Watch, visit


def main(settings: Settings, start: Path, previous: Path, output: Path, threads: int) -> None:
    schedule, first, last = Schedule(**settings["schedule"]), settings["first"], settings["last"]
    basin, physics = netcdf.read_basin(start), terms.read_physics(start, settings, by_band=True)
    vorticity = partial(fine.read_variable, previous, "vorticity")
    engine, order = settings["engine"], settings.get("order", 2)
    solver = Solver.of(basin, physics, engine=engine, threads=threads, vorticity=vorticity, order=order)
    recording = first >= 0
    stride = (last - first) / math.ceil((last - first) / settings["coarsening"])  # the fine steps in one of this grid's
    watch = Watch(
        solver, stride * schedule.dt, first * schedule.dt, "the fine run" if recording else "the spin-up", FINE_REMEDY
    )
    stored = schedule.frames(first, last) if recording else []
    stops = [round((step - first) / stride) for step in (first, *schedule.samples(first, last), *stored, last)]
    own_steps = visit(solver, watch, stride * schedule.dt, 0, stops)
    visited = ((first + round(step * stride), psi) for step, psi in own_steps)
    if solver.rank > 0:
        fine.send_frames(stored, visited, solver.band)
        solver.band.send(solver.band_vorticity)
        return
    with netcdf.create(output, fine.KIND, settings, solver.basin) as dataset:
        fine.add_frames(dataset, schedule, stored, visited, solver.band)
        fine.add_state(dataset, solver.band_vorticity, solver.band)
        dataset.setncatts(watch.counts())
    print(f"largest Courant number: {watch.largest_courant:.3f}; steps split: {watch.split_steps}")


if __name__ == "__main__":
    run_job(main)
