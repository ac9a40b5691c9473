"""Check another model's files, and list their frames in order of time."""

from pathlib import Path

from saltflow.campaign.launch.job import run_job
from saltflow.campaign.stages.source_index import IndexSettings
from saltflow.files import source_index
from saltflow.sources import account
from saltflow.sources.flow import open_source
from saltflow.sources.series import index_of
from saltflow.system.paths import matching_files


def main(settings: IndexSettings, record_ett: float, output: Path) -> None:
    flow = open_source(matching_files(settings["files"]), settings["source"])
    source_index.write(output, settings, index_of(flow, settings["cells"], record_ett), account.findings(flow))


if __name__ == "__main__":
    run_job(main)
