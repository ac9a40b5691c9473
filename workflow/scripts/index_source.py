"""Check another model's files, and list their frames in order of time."""

from pathlib import Path

from saltflow.campaign.job import run_job
from saltflow.campaign.stages.source import IndexSettings
from saltflow.files import source_index
from saltflow.files.external.series import build_index
from saltflow.system.paths import matching_files


def main(settings: IndexSettings, record_ett: float, output: Path) -> None:
    paths = matching_files(settings["files"])
    source_index.write(output, settings, build_index(paths, settings["source"], settings["cells"], record_ett))


if __name__ == "__main__":
    run_job(main)
