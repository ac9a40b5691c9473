"""Measure what a coarse grid misses of the fine flow."""

from pathlib import Path

from saltflow.assimilation.twin import representation_variances
from saltflow.campaign.launch.job import Settings, run_job
from saltflow.files import analyses, fine


def main(settings: Settings, segments: list[Path], output: Path) -> None:
    record = fine.Record(segments)
    frames = map(record.frame, settings["steps"])
    variances = representation_variances(record.basin, frames, settings["cells"], settings["filter"])
    analyses.write_representation(output, settings, variances)


if __name__ == "__main__":
    run_job(main)
