"""A two-layer channel that a doubly periodic model can pose too, in widths and days.

A packet of baroclinic waves grows on a shear, against beta and bottom drag. It is smooth at day 20, and has broken into
eddies and filaments by day 60.

A periodic model holds the channel and its mirror image, which keeps psi at zero on the walls. A real wall keeps its
circulation instead, and its psi floats. The two agree while the zonal mean is at rest by the walls, so the packet
starts midway between them, 26 deformation radii from each. `wall_mismatch` measures what is left.
"""

import math

import numpy as np

from saltflow import Basin, Layers, Physics, Solver

WIDTH, DAY = 640e3, 86400.0
HEIGHT = 2
RADIUS, SHEAR = 25e3 / WIDTH, 0.08 * DAY / WIDTH
BETA, DRAG = 2e-11 * WIDTH * DAY, 4e-7 * DAY
THICKNESS = (1, 3)
LAYERS = Layers(THICKNESS, (0, 0.75 / RADIUS**2, 0), (SHEAR, 0))
AMPLITUDE, ENVELOPE = 5200 * DAY / WIDTH**2, 130e3 / WIDTH


def channel(cells):
    return Basin(cells, HEIGHT, periodic=True, layers=LAYERS)


def start(cells):
    """The streamfunction, `[layer, y, x]`."""
    x, y = channel(cells).vertices
    along, across = 2 * np.pi * x, (y - HEIGHT / 2) / ENVELOPE
    waves = [np.cos(3 * along) + 0.6 * np.sin(2 * along + 2 * across), 0.3 * np.sin(3 * along + across)]
    return AMPLITUDE * np.exp(-(across**2)) * np.array(waves)


def started_solver(cells, precision="double", order=2):
    solver = Solver.of(channel(cells), Physics(DRAG, "0", beta=BETA), precision=precision, order=order)
    solver.streamfunction = start(cells)
    return solver


def mirrored(psi):
    """One period of the channel and its image, `[layer, y, x]`."""
    return np.concatenate([psi, -psi[:, -2:0:-1]], axis=1)[..., :-1]


def relative_error(psi, reference):
    """In L2 norm over both layers. A constant in a layer moves nothing, so it is left out."""
    difference, whole = (each - each.mean(axis=(1, 2), keepdims=True) for each in (psi - reference, reference))
    return np.linalg.norm(difference) / np.linalg.norm(whole)


def extrapolated(coarse, fine, order=2):
    """Richardson's limit of two runs of this `order`, at the vertices that they share."""
    few, many = coarse.shape[-1] - 1, fine.shape[-1] - 1
    shared = math.gcd(few, many)
    coarse, fine = coarse[:, :: few // shared, :: few // shared], fine[:, :: many // shared, :: many // shared]
    return fine + (fine - coarse) / ((many / few) ** order - 1)


def wall_mismatch(psi):
    """The relative size of the zonal flow that would bring the walls' circulations back to zero, as Kelvin has them.

    That flow has no potential vorticity: its barotropic part is uniform, and the rest decays away from each wall.
    """
    mean, y = mirrored(psi).mean(axis=-1), channel(psi.shape[-1] - 1).axes["y"]
    waves = 2 * np.pi * np.fft.rfftfreq(mean.shape[-1], y[1])
    slopes = np.fft.irfft(1j * waves * np.fft.rfft(mean))[:, [0, len(y) - 1]]
    barotropic, (south, north) = LAYERS.modes.of_layers @ slopes
    baroclinic = RADIUS * (north * np.exp((y - HEIGHT) / RADIUS) - south * np.exp(-y / RADIUS))
    surplus = LAYERS.modes.to_layers @ [barotropic.mean() * y, baroclinic]
    return relative_error(psi - surplus[..., None], psi)
