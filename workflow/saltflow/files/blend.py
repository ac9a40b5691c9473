"""A fitted `Blend`, on the fine grid."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from saltflow.delivery.blend import Blend, Grids
from saltflow.files import netcdf, warnings

KIND = "blend"
# Each field's dimensions, and its meaning. A series has a layer axis last, if the basin has one.
_MAPS = {
    "mean": ((), "mean streamfunction of the calibration period"),
    "departures": (("lead", "pair"), "streamfunction that is added to one member, and taken from the next"),
}
_SERIES = {
    "weights": (("lead", "term"), "weights on the anomalies of the model, of the start, and of its detail"),
    "weights_without_model": (("lead", "term"), "the best weights that leave the model out"),
    "kept": (("lead",), "factor on the members' own departures from their mean"),
    "error": (("lead", "zone"), "rms error of one component of velocity in the trial forecasts"),
    "memory": (("lead", "component"), "share of an anomaly that the statistical forecast keeps"),
}


def write(path: Path, settings: Mapping[str, Any], blend: Blend) -> None:
    axes = tuple(blend.basin.axes)
    with netcdf.create(path, KIND, settings, blend.basin) as dataset:
        dataset.setncatts(netcdf.describing(blend.grids.coarse, "_coarse") | warnings.attributes(blend.warnings))
        netcdf.add_coordinate(dataset, "lead", blend.lead_ett)
        for fields, last in ((_MAPS, axes), (_SERIES, axes[:-2])):
            for name, (dimensions, meaning) in fields.items():
                values = getattr(blend, name)
                for dimension, size in zip(dimensions, values.shape, strict=False):
                    if dimension not in dataset.dimensions:
                        netcdf.add_coordinate(dataset, dimension, range(size), f"{dimension} number")
                netcdf.add(dataset, name, (*dimensions, *last), meaning, values, values.dtype)


def read(path: Path) -> Blend:
    with netcdf.read(path, KIND) as dataset:
        settings, coarse = json.loads(dataset.saltflow_settings), netcdf.basin_of(dataset, "_coarse")
        return Blend(
            Grids(netcdf.basin_of(dataset), coarse, settings["method"]["filter"]),
            lead_ett=dataset["lead"][...],
            from_record=settings["method"]["start"] != "analysis",
            warnings=warnings.of([path]),
            **{name: dataset[name][...] for name in _MAPS | _SERIES},
        )
