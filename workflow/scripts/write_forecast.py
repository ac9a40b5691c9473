"""Blend the newest forecast's members with statistics, write them as currents, and keep a copy by date."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from saltflow.campaign.launch.job import Settings, run_job
from saltflow.files import archive as kept
from saltflow.files import blend as blend_file
from saltflow.files import fine, particle, source_index
from saltflow.geometry.grid import Array
from saltflow.products import currents, open_edges
from saltflow.products.units import Units
from saltflow.system.atomic import atomic_path


def main(
    settings: Settings,
    members: list[Path],
    frames: Path | None,
    fitted: Path,
    index: Path | None,
    archive: Path,
    output: Path,
) -> None:
    blend, times = blend_file.read(fitted), particle.read_outlook(members[0])[0]
    runs = np.stack([particle.read_outlook(path)[1] for path in members])
    start = next(iter(fine.frames_from(fine.frames_in([frames]), times[0]).values()))() if frames else None
    means, variances = [], []

    def delivered() -> Iterator[Array]:
        for flows in blend.members(times - times[0], runs, start):
            means.append(flows.mean(axis=0))
            variances.append(blend.grids.mean_square(flows - means[-1])[0])
            yield flows

    notes = [open_edges.sentence("This", settings["edges"], settings["outside"])] if settings["edges"] else []
    warnings = map(Units(settings["scales"]).told, blend.warnings)
    points = source_index.read_points(index) if index else None
    dated = settings | {"span_ett": [float(times[0]), float(times[-1])]}
    with atomic_path(output) as partial:  # so that it is never there without its copy
        currents.write(
            partial, dated, blend.basin, list(times), delivered(), points=points, warnings=warnings, notes=notes
        )
        kept.keep(partial, archive, settings, blend.grids, times, means, variances)


if __name__ == "__main__":
    run_job(main)
