"""What every saltflow NetCDF file has in common."""

import json
import shutil
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from saltflow import __version__
from saltflow.errors import InputError, SaltflowError
from saltflow.files import stamp
from saltflow.model import grid
from saltflow.system.atomic import atomic_path

FORMAT_VERSION = 1
Dataset = Any

# Everything is nondimensional: lengths in box widths, and times in ett or in time units as each name says.
COORDINATES = {
    "x": "x, in box widths",
    "y": "y, in box widths",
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


@contextmanager
def create(
    path: Path, kind: str, settings: Mapping[str, Any], cells: int | None = None, rows: int | None = None
) -> Iterator[Dataset]:
    with writing(path) as partial, netCDF4.Dataset(partial, "w") as dataset:
        dataset.set_fill_off()
        dataset.setncatts(global_attributes(kind, settings))
        if cells:
            add_coordinate(dataset, "y", grid.axis(cells, rows))
            add_coordinate(dataset, "x", grid.axis(cells))
        yield dataset


def create_on(path: Path, kind: str, settings: Mapping[str, Any], field: grid.Array) -> AbstractContextManager[Dataset]:
    """A new file with the axes of a vertex field."""
    return create(path, kind, settings, grid.cells_of(field), grid.rows_of(field))


def read_attributes(path: Path) -> dict[str, Any]:
    with netCDF4.Dataset(path) as dataset:
        return dict(dataset.__dict__)


@contextmanager
def read(path: Path, kind: str) -> Iterator[Dataset]:
    try:
        dataset = netCDF4.Dataset(path)
    except OSError as error:
        raise InputError(f"cannot read {path} ({error.strerror}); delete it and run again to remake it") from None
    with dataset:
        check_format(path, dataset.__dict__, kind)
        dataset.set_auto_mask(False)
        yield dataset


def add(
    dataset: Dataset, name: str, dimensions: tuple[str, ...], meaning: str, values: Any = None, dtype: str = "f8"
) -> Any:
    variable = dataset.createVariable(name, dtype, dimensions)
    variable.setncatts({"long_name": meaning, "units": "1"})
    if values is not None:
        variable[...] = values
    return variable


def add_coordinate(dataset: Dataset, name: str, values: Any, meaning: str | None = None) -> None:
    values = np.asarray(values)
    dataset.createDimension(name, len(values))
    add(dataset, name, (name,), meaning or COORDINATES[name], values, "i4" if values.dtype.kind == "i" else "f8")
