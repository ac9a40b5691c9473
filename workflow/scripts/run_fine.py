"""Advance the fine run by one segment, of the spin-up or of the record."""

from collections import deque
from pathlib import Path

from saltflow.campaign.launch.job import run_job
from saltflow.campaign.stages.fine import FineSettings
from saltflow.files import fine, netcdf, substeps
from saltflow.model.fine import REMEDY, visit
from saltflow.model.schedule import Schedule
from saltflow.model.solver import Solver
from saltflow.model.stability import Watch


def main(settings: FineSettings, start: Path, previous: Path, output: Path, threads: int) -> None:
    schedule, first, last = Schedule(**settings["schedule"]), settings["first"], settings["last"]
    forcing, vorticity = fine.read_variable(start, "forcing"), fine.read_variable(previous, "vorticity")
    solver = Solver(
        basin=netcdf.read_basin(start),
        engine=settings["engine"],
        damping=settings["damping"],
        forcing=forcing,
        vorticity=vorticity,
        threads=threads,
        beta=settings["beta"],
    )
    recording = first >= 0
    watch = Watch(solver, schedule.dt, first * schedule.dt, "the fine run" if recording else "the spin-up", REMEDY)
    stored = schedule.frames(first, last) if recording else []
    visited = visit(solver, watch, schedule.dt, first, [first, *schedule.samples(first, last), *stored, last])
    if solver.rank > 0:
        deque(visited, maxlen=0)
        _ = solver.vorticity  # gathering it takes every rank
        return
    with netcdf.create(output, fine.KIND, settings, solver.basin) as dataset:
        fine.add_frames(dataset, schedule, stored, visited)
        fine.add_state(dataset, solver.vorticity)
        dataset.setncatts(substeps.attributes(watch))
    print(f"largest Courant number: {watch.largest_courant:.3f}; steps split: {watch.split_steps}")


if __name__ == "__main__":
    run_job(main)
