"""Argument checks shared by the public functions."""

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np

from saltflow.errors import InputError
from saltflow.geometry.grid import Array

WALL_TOLERANCE = 1e-9


def whole_number(name: str, value: Any, least: int, most: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        bounds = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
        raise InputError(f"{name} must be a whole number {bounds}, not {value!r}")
    return int(value)


def real_number(name: str, value: Any, *, zero_allowed: bool = False) -> float:
    usable = isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
    if not usable or value < 0 or (value == 0 and not zero_allowed):
        raise InputError(f"{name} must be a finite number {'>=' if zero_allowed else '>'} 0, not {value!r}")
    return float(value)


def signed_number(name: str, value: Any) -> float:
    if not isinstance(value, numbers.Real) or isinstance(value, bool) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    return float(value)


def numbers_in(name: str, values: Any) -> tuple[float, ...]:
    if not (isinstance(values, list | tuple | range) or getattr(values, "ndim", 0) == 1):
        raise InputError(f"{name} must be a list of numbers, not {values!r}")
    return tuple(signed_number(f"each {name}", value) + 0.0 for value in values)  # adding 0 turns -0 into 0


def whole_rows(cells: int, height: Any, most: int) -> int:
    """The rows of square cells in a basin of this height, which must hold a whole number of them."""
    exact = cells * real_number("height", height)
    if not 2 - 1e-6 <= exact <= most + 1e-6:
        raise InputError(
            f"height must be from {2 / cells:.10g} to {most / cells:.10g} at {cells} cells, not {height!r}"
        )
    if abs(exact - round(exact)) > 1e-6:
        nearest = " or ".join(f"{rows / cells:.10g} ({rows} rows)" for rows in (math.floor(exact), math.ceil(exact)))
        raise InputError(
            f"height {height:.10g} is {exact:.10g} cells of width 1/{cells}, not a whole number; use {nearest}"
        )
    return round(exact)


def one_of(name: str, value: Any, choices: Collection[str]) -> None:
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


def finite_array(name: str, values: Any, shape: tuple[int, ...], dtype: str = "float64") -> Array:
    if np.iscomplexobj(values) or np.ma.is_masked(values):
        raise InputError(f"{name} must hold real numbers, with none missing")
    array = np.ascontiguousarray(values, dtype=dtype)
    if array.shape != shape:
        raise InputError(f"{name} must have shape {shape}, not {array.shape}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinite values")
    return array


def closed_streamfunction(
    name: str, values: Any, shape: tuple[int, ...] | None = None, dtype: str = "float64"
) -> Array:
    """Vertex fields that are zero on the walls, to round-off. Without `shape`, one field of any size."""
    if shape is None:
        shape = np.shape(values)
        if len(shape) != 2 or min(shape) < 3:
            raise InputError(f"{name} must have shape [y, x], with at least 3 vertices each way, not {shape}")
    array = finite_array(name, values, shape, dtype)
    on_walls = max(np.abs(array[..., [0, -1], :]).max(initial=0), np.abs(array[..., [0, -1]]).max(initial=0))
    if on_walls and on_walls > WALL_TOLERANCE * np.abs(array).max():
        raise InputError(f"{name} must be zero on the walls, or fluid would cross them; it reaches {on_walls:.3g}")
    return array


def whole_multiple(value: float, unit: float) -> int | None:
    """value / unit if that is a whole number, up to the rounding of times to ten decimals."""
    count = round(value / unit)
    rounding = 1e-10 if count else 0.0
    return count if math.isclose(count * unit, value, rel_tol=1e-9, abs_tol=rounding) else None
