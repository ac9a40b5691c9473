"""Check another model's files, and list their frames in order of time."""

from pathlib import Path

from saltflow.campaign.job import run_job
from saltflow.campaign.stages.source import IndexSettings
from saltflow.files import source_index
from saltflow.files.external import account
from saltflow.files.external.flow import Flow
from saltflow.files.external.frames import scan
from saltflow.files.external.options import Options
from saltflow.files.external.series import index_of
from saltflow.system.paths import matching_files


def main(settings: IndexSettings, record_ett: float, output: Path) -> None:
    paths, options = matching_files(settings["files"]), Options.of(settings["source"])
    flow = Flow(scan(paths, options), options)
    source_index.write(output, settings, index_of(flow, settings["cells"], record_ett), account.findings(flow))


if __name__ == "__main__":
    run_job(main)
