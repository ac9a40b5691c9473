"""Gather a filter's blocks into one product: means, spreads, innovations and scores."""

from pathlib import Path

from saltflow.calibration.coarse import coarse_grain
from saltflow.campaign.launch.job import run_job
from saltflow.campaign.stages.analysis import SummarySettings
from saltflow.files import fine, product, rejected
from saltflow.model.grid import Array
from saltflow.verification import analyses, analysis_notes


def main(settings: SummarySettings, blocks: list[Path], rejections: Path, segments: list[Path], output: Path) -> None:
    record, steps = fine.Record(segments), {round(time, 6): int(step) for step, time in settings["truths"]}

    def truth_at(time: float, cells: int) -> Array | None:
        step = steps.get(round(time, 6))
        kind = settings["filter"]["filter"]
        return None if step is None else coarse_grain(record.frame(step), cells, kind, basin=record.basin)

    summary = analyses.summarise(blocks, truth_at, free_run=bool(settings["free_members"]))
    notes = analysis_notes.sentences(
        summary, settings["name"], settings["filter"]["method"], rejected.read_fates(rejections), settings["scales"]
    )
    print(*notes, sep="\n")
    product.write(output, "analysis", settings, summary.assign_attrs(notes="\n".join(notes)))


if __name__ == "__main__":
    run_job(main)
