"""Put the fine flow beside its truth, at the first and the last time of the record."""

from pathlib import Path

from saltflow.campaign.launch.job import Settings, run_job
from saltflow.files import fine, warnings
from saltflow.model.schedule import Schedule
from saltflow.products import product
from saltflow.products.flow import coast_notes, fine_against_truth
from saltflow.products.units import Units


def main(settings: Settings, before: Path, first: Path, last: Path, output: Path) -> None:
    record, states = fine.Record([first, last]), {0: before, settings["last"]: last}
    flows = [
        (record.frame(step), record.vorticity(step) if settings["imported"] else fine.read_variable(path, "vorticity"))
        for step, path in states.items()
    ]
    times = [Schedule(**settings["schedule"]).ett(step) for step in states]
    compared = fine_against_truth(times, flows, settings["cells"], settings["filter"], record.basin)
    notes = coast_notes(record.basin, settings["cells"], Units(settings["scales"]), settings["lakes"])
    product.write(output, "flow", settings, compared.assign_attrs(warnings.attributes([], notes)))


if __name__ == "__main__":
    run_job(main)
