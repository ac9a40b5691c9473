"""Take the record's own flow, unsmoothed, at a coarse grid's vertices."""

from pathlib import Path

from saltflow.calibration.unsmoothing import flow_of_record
from saltflow.campaign.launch.job import Settings, run_job
from saltflow.files import fine, unsmoothed
from saltflow.model.schedule import Schedule


def main(settings: Settings, segments: list[Path], output: Path) -> None:
    record, cells, steps = fine.Record(segments), settings["cells"], settings["steps"]
    times = [*map(Schedule(**settings["schedule"]).ett, steps)]
    flows = (flow_of_record(record.basin, record.frame(step), cells) for step in steps)
    unsmoothed.write_truth(output, settings, record.basin.coarser(cells), times, flows)


if __name__ == "__main__":
    run_job(main)
