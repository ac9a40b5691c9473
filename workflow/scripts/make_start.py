"""Put the forcing and the starting vorticity on the fine grid. A source's physics may be fitted here."""

from pathlib import Path

from saltflow.campaign.launch.job import Settings, run_job
from saltflow.files import fine
from saltflow.sources import case_fields


def main(settings: Settings, index: Path | None, output: Path) -> None:
    start = case_fields.start_of(settings)
    if index:
        from saltflow.files import source_index  # these import xarray, which a formula does without
        from saltflow.sources import fitting
        from saltflow.sources.series import Series

        start = fitting.start_of(Series(source_index.read(index), settings["source"]), settings, start)
    fine.write(output, settings, start)
    print(*start.notes, *start.warnings, sep="\n")


if __name__ == "__main__":
    run_job(main)
