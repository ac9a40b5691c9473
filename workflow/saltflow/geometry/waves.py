"""The waves of a rectangle, which are sines, and Fourier series round a channel, and what is worked out in them."""

import math
from dataclasses import dataclass

import numpy as np

from saltflow.errors import InputError
from saltflow.geometry import grid
from saltflow.geometry.grid import Array


def sine_transform(values: Array, factor: float) -> Array:
    """Along the last axis, from the FFT of the odd extension. Importing SciPy's takes as long as a whole forecast."""
    count = values.shape[-1]
    odd = np.zeros((*values.shape[:-1], 2 * count + 2), np.result_type(values, np.float32))
    odd[..., 1 : count + 1] = values
    np.negative(odd[..., count:0:-1], out=odd[..., count + 2 :])
    return np.fft.rfft(odd).imag[..., 1:-1] * -factor


def _sines_both_ways(inside: Array) -> Array:
    """The orthonormal sine transform along y and x, which is its own inverse."""
    norm = float(1 / np.sqrt(np.longdouble(4 * (inside.shape[-1] + 1) * (inside.shape[-2] + 1))))
    along_y = sine_transform(inside.swapaxes(-1, -2), norm)
    return sine_transform(along_y.swapaxes(-1, -2), 1.0)


def sine_coefficients(field: Array) -> Array:
    """Orthonormal sine transform of the interior values."""
    return _sines_both_ways(field[..., 1:-1, 1:-1])


def scale_modes(field: Array, factors: Array) -> Array:
    """Multiply each sine mode of the field by its factor."""
    return Waves(grid.rows_of(field), grid.cells_of(field)).scaled(field, factors)


def box_weights(ratio: float) -> tuple[Array, Array]:
    """The offsets of the vertices under a box `ratio` cells wide, and their weights."""
    reach = math.ceil(ratio / 2 - 0.5)
    offsets = np.arange(-reach, reach + 1)
    return offsets, np.minimum(ratio / 2 + 0.5 - np.abs(offsets), 1.0) / ratio


def _box_response(numbers: Array, count: int, ratio: float) -> Array:
    """The box reaches past a wall into the flow's mirror image, which is what the sine modes describe."""
    offsets, weights = box_weights(ratio)
    return np.cos(np.pi * np.outer(numbers, offsets) / count) @ weights


def _sinc(angles: Array) -> Array:
    return np.divide(np.sin(angles), angles, out=np.ones(len(angles)), where=angles > 0)


def _fourier_scales(cells: int) -> Array:
    return np.where((np.arange(cells) + 1) // 2 * 2 % cells, math.sqrt(2), 1.0)


def _fourier(values: Array) -> Array:
    """The orthonormal real Fourier transform along the last axis: the mean, then each wavelength's cosine and sine."""
    cells, parts = values.shape[-1], np.ascontiguousarray(np.fft.rfft(values, norm="ortho")).view(float)
    return np.delete(parts, 1, axis=-1)[..., :cells] * _fourier_scales(cells)


def _inverse_fourier(coefficients: Array) -> Array:
    cells = coefficients.shape[-1]
    parts = np.zeros((*coefficients.shape[:-1], cells // 2 * 2 + 2))
    parts[..., 0], parts[..., 2 : cells + 1] = coefficients[..., 0], (coefficients / _fourier_scales(cells))[..., 1:]
    return np.fft.irfft(parts.view(complex), cells, norm="ortho")


def _sines(positions: Array, count: int, length: float, differentiated: Array) -> Array:
    numbers = np.pi * np.arange(1, count) / length
    waves = np.sqrt(2 / count) * np.sin(np.outer(positions, numbers) + np.pi / 2 * differentiated[:, None])
    waves[differentiated] *= numbers
    return waves


@dataclass(frozen=True)
class Stations:
    """The observation operator: reads the flow, or its exact derivatives, from the coefficients of its waves."""

    _along_y: Array
    _along_x: Array

    def read(self, coefficients: Array) -> Array:
        """`[..., observation]`."""
        if coefficients.ndim > 2:  # one at a time stays in the cache
            return np.array([self.read(each) for each in coefficients])
        return np.einsum("ox,ox->o", self._along_y @ coefficients, self._along_x)

    def variances(self, wave_variances: Array) -> Array:
        """Of each observed value, if the waves are independent."""
        return (np.square(self._along_y) @ wave_variances * np.square(self._along_x)).sum(axis=1)

    def waves(self, chosen: Array) -> Array:
        """`[observation, wave]`: what each of the waves marked in `chosen` gives, at unit amplitude."""
        along_y, along_x = np.nonzero(chosen)
        return self._along_y[:, along_y] * self._along_x[:, along_x]


@dataclass(frozen=True)
class Waves:
    """A basis for streamfunctions. Coefficients are `[..., y wave, x wave]`, the longest first.

    It is orthonormal, but for a `periodic` rectangle's first row: that holds a uniform current, and then zeros.
    """

    rows: int
    cells: int
    periodic: bool = False

    @property
    def _numbers(self) -> tuple[Array, Array]:
        """The half wavelengths that each wave fits into the height, and into the width."""
        if self.periodic:
            return np.append(0.5, np.arange(1, self.rows)), (np.arange(self.cells) + 1) // 2 * 2
        return np.arange(1, self.rows), np.arange(1, self.cells)

    @property
    def _current(self) -> Array:
        """`[y, 1]`: the streamfunction of the uniform current, scaled to the energy that `stiffness` gives it."""
        slope = 2 * math.sin(math.pi / (4 * self.rows)) / math.sqrt(self.rows * self.cells)
        return slope * np.arange(self.rows + 1)[:, None]

    def _along_y(self, values: Array) -> Array:
        return sine_transform(values.swapaxes(-1, -2), (2 * self.rows) ** -0.5).swapaxes(-1, -2)

    def _of_channel(self, field: Array, current: Array) -> Array:
        coefficients = np.zeros((*field.shape[:-2], self.rows, self.cells))
        coefficients[..., 1:, :] = _fourier(self._along_y(field[..., 1:-1, :-1].astype(float)))
        coefficients[..., 0, 0] = current
        return coefficients

    def of(self, streamfunction: Array) -> Array:
        """The coefficients of a streamfunction that is zero on the southern wall."""
        if not self.periodic:
            return sine_coefficients(streamfunction)
        current = streamfunction[..., -1, 0] / self._current[-1, 0]
        return self._of_channel(streamfunction - current[..., None, None] * self._current, current)

    def on_vertices(self, coefficients: Array) -> Array:
        field = np.zeros((*coefficients.shape[:-2], self.rows + 1, self.cells + 1))
        if not self.periodic:
            field[..., 1:-1, 1:-1] = _sines_both_ways(coefficients)
            return field
        field[..., 1:-1, :-1] = self._along_y(_inverse_fourier(coefficients[..., 1:, :]))
        field[..., -1] = field[..., 0]
        return field + coefficients[..., :1, :1] * self._current

    def scaled(self, streamfunction: Array, factors: Array) -> Array:
        """`streamfunction` with each of its waves multiplied by its factor."""
        return self.on_vertices(self.of(streamfunction) * factors)

    def products_with(self, field: Array) -> Array:
        """The sum over the vertices of `field` times each wave: the transpose of `on_vertices`."""
        if not self.periodic:
            return sine_coefficients(field)
        joined = field.copy()
        joined[..., 0] += field[..., -1]
        return self._of_channel(joined, (field * self._current).sum(axis=(-2, -1)))

    @property
    def second_differences(self) -> tuple[Array, Array]:
        """Their symbols, along y and along x."""
        north, east = self._numbers
        return 4 * np.sin(np.pi * north / (2 * self.rows)) ** 2, 4 * np.sin(np.pi * east / (2 * self.cells)) ** 2

    @property
    def stiffness(self) -> Array:
        """Twice the kinetic energy of each wave, at unit amplitude."""
        return np.add.outer(*self.second_differences)

    @property
    def shortness(self) -> Array:
        """Each wave's wavenumber, over that of a wave two cells long."""
        along_y, along_x = self._numbers
        return np.hypot((along_y / self.rows)[:, None], along_x / self.cells)

    @property
    def enclosed(self) -> Array:
        """Whether each wave lets nothing through an open edge, as noise must not."""
        return np.ones(self.stiffness.shape, bool)

    def solve(self, corners: Array) -> Array:
        """The coefficients of the streamfunction of a corner vorticity, in a closed rectangle."""
        sums = corners[..., 0] + corners[..., 1] + corners[..., 2]
        return self.of(grid.sum_at_vertices(corners + sums[..., None]) / (-24 * self.cells**2)) / self.stiffness

    def _sparing_the_current(self, response: Array) -> Array:
        if self.periodic:
            response[0] = 1
        return response

    def response(self, kind: str, ratio: float) -> Array:
        """What smoothing over `ratio` cells leaves of each wave."""
        if kind == "helmholtz":
            return self._sparing_the_current(1 / (1 + ratio**2 * self.stiffness))
        along_y, along_x = self._numbers
        return self._sparing_the_current(
            np.outer(_box_response(along_y, self.rows, ratio), _box_response(along_x, self.cells, ratio))
        )

    def continuous_response(self, kind: str) -> Array:
        """The same for smoothing over one cell that was done on a far finer grid."""
        along_y, along_x = np.pi * self._numbers[0] / self.rows, np.pi * self._numbers[1] / self.cells
        if kind == "helmholtz":
            return self._sparing_the_current(1 / (1 + np.add.outer(along_y**2, along_x**2)))
        return self._sparing_the_current(np.outer(_sinc(along_y / 2), _sinc(along_x / 2)))

    def spectrum(self, streamfunction: Array) -> Array:
        """The kinetic energy, `[..., shell]`, where shell k holds the waves whose wavenumber rounds to (k + 1) pi."""
        energies = 0.5 * self.stiffness * self.of(streamfunction) ** 2
        along_y, along_x = self._numbers
        numbers = np.hypot(along_y[:, None] / (self.rows / self.cells), along_x)
        shells = np.maximum(np.rint(numbers).astype(int).ravel() - 1, 0)
        sums = [np.bincount(shells, row) for row in energies.reshape(-1, shells.size)]
        return np.reshape(sums, (*energies.shape[:-2], -1))

    def stations(self, x: Array, y: Array, is_u: Array, is_v: Array, height: float, layer: Array | int = 0) -> Stations:
        """Those that read neither u nor v read the streamfunction. The rows are stretched to fill `height`."""
        if np.any(layer):
            raise InputError("this basin has no layers, so every observation must be of layer 0")
        along_y = np.where(is_u, -1, 1)[:, None] * _sines(y, self.rows, height, is_u)
        return Stations(along_y, _sines(x, self.cells, 1.0, is_v))
