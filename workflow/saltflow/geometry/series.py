"""Series on a rectangle: of sines between walls, and of Fourier's waves round a channel."""

from functools import lru_cache

import numpy as np

from saltflow.geometry import grid
from saltflow.geometry.grid import Array


def sine_transform(values: Array, axis: int) -> Array:
    """It is orthonormal, and its own inverse. Importing SciPy's takes as long as a whole forecast."""
    values, count = values.swapaxes(axis, -1), values.shape[axis]
    odd = np.zeros((*values.shape[:-1], 2 * count + 2), np.result_type(values, np.float32))
    odd[..., 1 : count + 1] = values
    np.negative(odd[..., count:0:-1], out=odd[..., count + 2 :])
    return (np.fft.rfft(odd).imag[..., 1:-1] / -((2 * count + 2) ** 0.5)).swapaxes(axis, -1)


def sine_coefficients(field: Array) -> Array:
    """Orthonormal sine transform of the interior values."""
    return sine_transform(sine_transform(field[..., 1:-1, 1:-1], -2), -1)


def wavenumbers(rows: int, cells: int, periodic: bool) -> tuple[Array, Array]:
    """Of the modes that `scale_modes` scales, in radians a cell: along y, and along x."""
    along_x = 2 * np.fft.rfftfreq(cells) if periodic else np.arange(1, cells) / cells
    return np.pi * np.arange(1, rows) / rows, np.pi * along_x


def second_difference(wavenumber: Array) -> Array:
    """What minus the second difference multiplies a wave by."""
    return 4 * np.sin(wavenumber / 2) ** 2


def scale_modes(field: Array, factors: Array, periodic: bool = False) -> Array:
    """Multiply each mode of the field by its factor. The walls count as zero."""
    scaled = np.zeros(field.shape)
    if not periodic:
        scaled[..., 1:-1, 1:-1] = sine_transform(sine_transform(sine_coefficients(field) * factors, -2), -1)
        return scaled
    modes = np.fft.rfft(sine_transform(field[..., 1:-1, :-1].astype(float), -2)) * factors
    scaled[..., 1:-1, :-1] = sine_transform(np.fft.irfft(modes, grid.cells_of(field)), -2)
    scaled[..., -1] = scaled[..., 0]
    return scaled


@lru_cache(maxsize=1024)
def through(cells: int, wanted: int, periodic: bool, *, slope: bool = False) -> Array:
    """`[vertex of the wanted cells, vertex]` along one axis: the series through the values, or its rise over a cell.

    Between walls it is the line from one to the other, plus sines for the rest.
    """
    given, at = grid.axis(cells), grid.axis(wanted)
    if periodic:
        turns = 2j * np.pi * np.fft.fftfreq(cells, 1 / cells)
        phases = np.exp(np.outer(at % 1, turns)) * (turns / cells if slope else 1)
        return np.pad(np.fft.fft(phases).real / cells, [(0, 0), (0, 1)])
    numbers = np.pi * np.arange(1, cells)
    waves = np.cos(np.outer(at, numbers)) * numbers / cells if slope else np.sin(np.outer(at % 1, numbers))
    matrix = waves @ np.sin(np.outer(numbers, given % 1)) * (2 / cells)
    line = np.array([-1, 1]) / cells if slope else np.column_stack([1 - at, at])
    matrix[:, [0, -1]] = line - matrix @ np.column_stack([1 - given, given])
    return matrix
