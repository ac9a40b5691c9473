"""NetCDF files. netCDF4 unpacks the values, and masks those that are missing or invalid."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from saltflow.errors import InputError
from saltflow.observations.formats.table import Field, Sheet

MARKS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


class _Text:
    """An array of characters as one of strings. `spelt` says that its last dimension runs along each string."""

    def __init__(self, variable: Any, spelt: bool) -> None:
        variable.set_auto_chartostring(False)
        variable.set_auto_mask(False)
        self._variable, self._spelt = variable, spelt
        self.shape = variable.shape[:-1] if spelt else variable.shape

    def __getitem__(self, index: Any) -> Any:
        text = self._variable[index]
        if self._variable.dtype is not str:
            if self._spelt:
                text = np.ascontiguousarray(text).view(f"S{text.shape[-1]}")[..., 0]
            text = np.char.strip(np.char.decode(text, "utf-8", "replace"))
        return np.asarray(text).astype(object)


def _fields(dataset: Any) -> Iterator[Field]:
    variables = dataset.variables.values()
    # Argo and SeaDataNet store a flag as one character, on the dimensions of the value itself.
    axes = {name for variable in variables if variable.dtype != "S1" for name in variable.dimensions}
    for variable in variables:
        values = variable
        if variable.dtype is str or variable.dtype == "S1":
            last = variable.dimensions[-1:]
            values = _Text(variable, variable.dtype == "S1" and variable.size > 0 and not set(last) <= axes)
        elif not isinstance(variable.datatype, np.dtype | netCDF4.EnumType):
            continue
        yield Field(variable.name, values, variable.dimensions[: len(values.shape)], variable.__dict__)


@contextmanager
def opened(path: Path) -> Iterator[Sheet]:
    try:
        with netCDF4.Dataset(path) as dataset:
            yield Sheet(str(path), list(_fields(dataset)), attributes=dataset.__dict__)
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"it cannot be read as NetCDF ({cause}); is the file complete?") from None
