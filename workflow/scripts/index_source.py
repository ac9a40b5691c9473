"""Check another model's files, and list their frames in order of time."""

from pathlib import Path

from saltflow.campaign.launch.job import Settings, run_job
from saltflow.files import source_index
from saltflow.sources.reader import open_source
from saltflow.sources.series import index_of
from saltflow.system.paths import matching_files


def main(settings: Settings, output: Path) -> None:
    source = settings["source"]
    skip_ett = source["skip_ett"] - settings["late_s"] / source["ett_seconds"]
    flow = open_source(matching_files(settings["files"]), source | {"skip_ett": skip_ett}, settings.get("outline"))
    source_index.write(output, settings, index_of(flow, settings["cells"], 0), flow)


if __name__ == "__main__":
    run_job(main)
