"""Run the Lagrangian test at one sample inside the calibration period and at one after it."""

from pathlib import Path

from saltflow.campaign.launch.job import Settings, run_job
from saltflow.files import fine, modes, netcdf
from saltflow.model.schedule import Schedule
from saltflow.products import product
from saltflow.products.noise import VARIANCE, lagrangian_test


def main(settings: Settings, calibration: Path, segments: list[Path], output: Path) -> None:
    schedule, record = Schedule(**settings["schedule"]), fine.Record(segments)
    windows = {schedule.ett(step): record.window(step, settings["ratio"]) for step in settings["samples"]}
    xi, basins = modes.read_xi(calibration, VARIANCE), (record.basin, netcdf.read_basin(calibration))
    test = lagrangian_test(windows, schedule.dt, xi, settings["filter"], settings["paths"], settings["seed"], *basins)
    product.write(output, "lagrangian", settings, test)


if __name__ == "__main__":
    run_job(main)
