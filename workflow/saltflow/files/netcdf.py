"""What every saltflow NetCDF file has in common."""

import json
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from saltflow import __version__
from saltflow.errors import InputError, SaltflowError
from saltflow.files import stamp
from saltflow.geometry.basin import Basin
from saltflow.system.atomic import atomic_path

FORMAT_VERSION = 1
Dataset = Any
BASIN = "saltflow_basin"  # an attribute, since a new variable would change the digest of a file's contents

# Everything is nondimensional: lengths in box widths, and times in ett or in time units as each name says.
COORDINATES = {
    "x": "x, in box widths",
    "y": "y, in box widths",
    "layer": "layer, from 0 at the top",
    "time_ett": "time since the end of spin-up, in eddy turnover times",
    "sample_ett": "time of the sample, in eddy turnover times",
    "start": "start of the forecast, in eddy turnover times",
    "lead": "lead time, in eddy turnover times",
    "mode": "mode number",
    "member": "member number",
    "component": "vector component: 0 for x, 1 for y",
}


def global_attributes(kind: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "Conventions": "CF-1.11",
        "title": f"saltflow {kind}",
        "history": f"written by saltflow {__version__}",
        "references": "Cotter, Crisan, Holm, Pan and Shevchenko, "
        "Numerically Modelling Stochastic Lie Transport in Fluid Dynamics",
        "saltflow_kind": kind,
        "saltflow_format_version": FORMAT_VERSION,
        "saltflow_version": __version__,
        "saltflow_settings": json.dumps(settings, sort_keys=True),
    }


def check_format(path: Path, attributes: Mapping[str, Any], kind: str | None) -> None:
    found = attributes.get("saltflow_kind")
    if found is None or kind not in (None, found):
        raise InputError(f"{path} is not a saltflow {kind or 'product'} file; move it away and run again")
    if attributes["saltflow_format_version"] > FORMAT_VERSION:
        raise InputError(f"{path} was written by saltflow {attributes['saltflow_version']}; upgrade to read it")


@contextmanager
def writing(path: Path) -> Iterator[Path]:
    """An atomic, stamped write, with the NetCDF library's bare 'HDF error' explained."""
    with atomic_path(path) as partial:
        try:
            yield partial
            if stamp.being_made:
                with netCDF4.Dataset(partial, "a") as dataset:
                    stamp.seal(dataset, stamp.being_made)
        except (RuntimeError, PermissionError) as error:
            if isinstance(error, RuntimeError) and "NetCDF" not in str(error):
                raise
            raise SaltflowError(
                f"could not write {path} ({error}); its disk has {shutil.disk_usage(path.parent).free / 1e6:.0f} MB "
                "free. Make room, or check your quota and permissions, then repeat the command."
            ) from None


def describing(basin: Basin, suffix: str = "") -> dict[str, str]:
    """The attribute that describes a file's basin. A second basin has the `suffix` of its axes' names."""
    return {BASIN + suffix: json.dumps(basin.description)}


def basin_of(dataset: Dataset, suffix: str = "") -> Basin:
    """Of an open file, or of a product. One with no description is the closed rectangle that its axes span."""
    if (description := getattr(dataset, BASIN + suffix, None)) is None:
        if "x" not in dataset.variables:  # the Lagrangian test has points in place of axes
            return Basin(dataset.cells, dataset.rows / dataset.cells)
        return Basin.of(np.empty([dataset[name + suffix].size for name in "yx"]))
    try:
        return Basin.from_description(json.loads(description))
    except (InputError, ValueError):
        raise InputError(f"saltflow {__version__} cannot use a file's basin, {description}; upgrade") from None


def read_basin(path: Path) -> Basin:
    with read(path, None) as dataset:
        return basin_of(dataset)


def _add_basin(dataset: Dataset, basin: Basin) -> None:
    """What the axes leave open is stored in variables too, since only those tell a dear job that its input changed."""
    dataset.setncatts(describing(basin))
    for name, values in basin.axes.items():
        add_coordinate(dataset, name, values)
    if basin.periodic:
        add(dataset, "basin_periodic", (), "1, as the east joins the west", 1, "i1")
    if basin.wet is not None:
        dataset.createDimension("basin_row", basin.rows)
        dataset.createDimension("basin_column", basin.cells)
        add(dataset, "basin_wet", ("basin_row", "basin_column"), "1 in a cell of water, 0 on land", basin.wet, "i1")
    for side, flags in dict(basin.coasts.open_edges).items():
        dataset.createDimension(f"basin_{side}", len(flags))
        add(dataset, f"basin_open_{side}", (f"basin_{side}",), "1 where water passes this side", flags, "i1")
    if layers := basin.layers:
        dataset.createDimension("basin_interface", layers.count + 1)
        add(dataset, "basin_thickness", ("layer",), "thickness of the layer at rest", layers.thickness)
        add(dataset, "basin_coupling", ("basin_interface",), "f0^2 / g', from the surface down", layers.coupling)
        add(dataset, "basin_flow", ("layer",), "imposed eastward speed", layers.flow)


@contextmanager
def create(path: Path, kind: str, settings: Mapping[str, Any], cells: Basin | int | None = None) -> Iterator[Dataset]:
    """With the axes and the description of a basin. `cells` is that basin, or a square's size."""
    with writing(path) as partial, netCDF4.Dataset(partial, "w") as dataset:
        dataset.set_fill_off()
        dataset.setncatts(global_attributes(kind, settings))
        if cells:
            _add_basin(dataset, cells if isinstance(cells, Basin) else Basin(cells))
        yield dataset


def read_attributes(path: Path) -> dict[str, Any]:
    with netCDF4.Dataset(path) as dataset:
        return dict(dataset.__dict__)


@contextmanager
def read(path: Path, kind: str | None) -> Iterator[Dataset]:
    try:
        dataset = netCDF4.Dataset(path)
    except OSError as error:
        raise InputError(f"cannot read {path} ({error.strerror}); delete it and run again to remake it") from None
    with dataset:
        check_format(path, dataset.__dict__, kind)
        dataset.set_auto_mask(False)
        yield dataset


def add(
    dataset: Dataset, name: str, dimensions: tuple[Any, ...], meaning: str, values: Any = None, dtype: str = "f8"
) -> Any:
    """A last dimension of `...` stands for those of a vertex field. An iterator of `values` is stored as it comes."""
    names = (*dimensions[:-1], *basin_of(dataset).axes) if dimensions[-1:] == (...,) else dimensions
    variable = dataset.createVariable(name, dtype, names)
    variable.setncatts({"long_name": meaning, "units": "1"})
    if isinstance(values, Iterator):
        for index, part in enumerate(values):
            variable[index] = part
    elif values is not None:
        variable[...] = values
    return variable


def vorticity_name(basin: Basin) -> str:
    """What a variable called `vorticity` holds."""
    return "potential vorticity" if basin.layers else "vorticity"


def add_coordinate(dataset: Dataset, name: str, values: Any, meaning: str | None = None) -> None:
    values = np.asarray(values)
    dataset.createDimension(name, len(values))
    add(dataset, name, (name,), meaning or COORDINATES[name], values, "i4" if values.dtype.kind == "i" else "f8")
