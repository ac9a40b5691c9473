"""The paper's consistency lemma, measured on a smooth flow with two noise modes that do not commute."""

from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np
import xarray as xr

from saltflow.geometry import grid
from saltflow.geometry.grid import Array
from saltflow.model.solver import Solver
from saltflow.products.variables import PURE, described, numbering

CELLS = 32
STEPS = 0.04 / 2.0 ** np.arange(4)
# Upwinding adds a term in |dW| that hides the order of one step until the noise moves fluid far less than a cell.
LOCAL_STEPS = STEPS / 256
EXACT_CELLS = (16, 32, 64)
_REFINEMENT = 8
_NOISE = 0.003

Field = Callable[[Array, Array], Array]
MakeSolver = Callable[..., Solver]


def _vorticity(x: Array, y: Array) -> Array:
    return np.sin(np.pi * x) * np.sin(2 * np.pi * y) + 0.5 * np.sin(2 * np.pi * x) * np.sin(np.pi * y)


_ZETAS: tuple[Field, ...] = (
    lambda x, y: _NOISE * np.sin(np.pi * x) * np.sin(np.pi * y),
    lambda x, y: _NOISE * np.sin(2 * np.pi * x) * np.sin(2 * np.pi * y),
)


def order(sizes: Array, errors: Array) -> float:
    return float(np.polyfit(np.log(sizes), np.log(errors), 1)[0])


class Experiment:
    def __init__(self, make_solver: MakeSolver = Solver) -> None:
        self._make_solver, self._solver = make_solver, make_solver(CELLS, forcing="0.1*sin(2*pi*x)")
        self._points = grid.vertices(CELLS)
        self._start = grid.to_corners(_vorticity(*self._points))
        self._zeta = grid.zero_on_walls(np.stack([zeta(*self._points) for zeta in _ZETAS]))

    def _run(self, duration: float, steps: int, increments: Array | None = None) -> Array:
        """The vorticity after `steps` steps along a Brownian path, which may be sampled more finely."""
        self._solver.vorticity, noise = self._start, None
        if increments is not None:
            noise = np.tensordot(increments.reshape(steps, -1, len(_ZETAS)).sum(axis=1), self._zeta, axes=1)
        self._solver.advance(duration / steps, steps, noise)
        return self._solver.vorticity

    def _streamfunction(self, vorticity: Array) -> Array:
        self._solver.vorticity = vorticity
        return self._solver.streamfunction

    def local_errors(self, paths: int, random: np.random.Generator) -> Array:
        """Mean-square error of one step against the same path in finer steps."""
        normals = random.standard_normal((paths, _REFINEMENT, len(_ZETAS)))

        def squared_error(dt: float, path: Array) -> float:
            return grid.l2_norm(self._run(dt, 1, path) - self._run(dt, _REFINEMENT, path)) ** 2

        return np.array(
            [np.mean([squared_error(dt, z * np.sqrt(dt / _REFINEMENT)) for z in normals]) for dt in LOCAL_STEPS]
        )

    def strong_errors(self, paths: int, random: np.random.Generator) -> Array:
        """Root mean square error after a fixed time, against the same path in finer steps."""
        duration = 32 * STEPS[0]
        finest = _REFINEMENT * round(duration / STEPS[-1])
        errors = []
        for path in np.sqrt(duration / finest) * random.standard_normal((paths, finest, len(_ZETAS))):
            reference = self._run(duration, finest, path)
            errors.append([grid.l2_norm(self._run(duration, round(duration / dt), path) - reference) for dt in STEPS])
        return np.sqrt(np.mean(np.square(errors), axis=0))

    def deterministic_errors(self) -> Array:
        duration = 16 * STEPS[0]
        reference = self._run(duration, _REFINEMENT * round(duration / STEPS[-1]))
        return np.array([grid.l2_norm(self._run(duration, round(duration / dt)) - reference) for dt in STEPS])

    def ito_misfits(self) -> Array:
        """Relative distance of the noise's mean effect in one step from dt/2 sum (xi.grad)^2 q, in streamfunction.

        The mean is a Gauss-Hermite quadrature, and the Ito term comes from the formulas, not from the scheme.
        """
        term = sum(_along(zeta, _along(zeta, _vorticity))(*self._points) for zeta in _ZETAS) / 2
        expected = self._streamfunction(grid.to_corners(np.asarray(term)))
        nodes, weights = np.polynomial.hermite_e.hermegauss(6)
        pairs, shares = np.array(list(product(nodes, nodes))), np.outer(weights, weights).ravel() / weights.sum() ** 2
        misfits = []
        for dt in STEPS:
            mean = sum(share * self._run(dt, 1, np.sqrt(dt) * pair) for pair, share in zip(pairs, shares, strict=True))
            misfits.append(np.linalg.norm(self._streamfunction((mean - self._run(dt, 1)) / dt) - expected))
        return np.array(misfits) / np.linalg.norm(expected)

    def exact_errors(self, random: np.random.Generator) -> Array:
        """Noise with circular streamlines turns a passive field through an angle proportional to W(t).

        The error is relative to the change that the noise makes; the field is too weak to move itself.
        """
        radius, strength, weak, steps = 0.45, 0.004, 1e-9, 512
        increments = random.standard_normal(steps) / np.sqrt(steps)
        increments += (1 - increments.sum()) / steps  # a Brownian bridge to W(1) = 1
        errors = []
        for cells in EXACT_CELLS:
            x, y = grid.vertices(cells)
            position = (x - 0.5) + 1j * (y - 0.5)
            bump = np.maximum(1 - np.abs(position) ** 2 / radius**2, 0)
            origin = position * np.exp(8j * strength * bump**3 / radius**2)
            start, exact = (grid.to_corners(weak * _vorticity(z.real + 0.5, z.imag + 0.5)) for z in (position, origin))
            solver = self._make_solver(cells, damping=0.0, forcing="0", vorticity=start)
            solver.advance(1 / steps, steps, increments[:, None, None] * strength * bump**4)
            errors.append(grid.l2_norm(solver.vorticity - exact) / grid.l2_norm(exact - start))
        return np.array(errors)


def _along(zeta: Field, field: Field, h: float = 1e-4) -> Field:
    """The derivative of `field` along the perpendicular gradient of `zeta`."""

    def gradient(f: Field, x: Array, y: Array) -> tuple[Array, Array]:
        return (f(x + h, y) - f(x - h, y)) / (2 * h), (f(x, y + h) - f(x, y - h)) / (2 * h)

    def derivative(x: Array, y: Array) -> Array:
        (zeta_x, zeta_y), (field_x, field_y) = gradient(zeta, x, y), gradient(field, x, y)
        return zeta_x * field_y - zeta_y * field_x

    return derivative


def conservation(make_solver: MakeSolver = Solver) -> dict[str, float]:
    """Relative changes over 10 time units from the paper's start, with no forcing or damping."""
    solver = make_solver(CELLS, damping=0.0, forcing="0")
    start, energy = solver.vorticity, solver.basin.energy(solver.streamfunction)
    solver.advance(STEPS[0], 250)
    return {
        "total_vorticity": (grid.integral(solver.vorticity) - grid.integral(start)) / grid.l2_norm(start),
        "energy": solver.basin.energy(solver.streamfunction) / energy - 1,
        "enstrophy": (grid.l2_norm(solver.vorticity) / grid.l2_norm(start)) ** 2 - 1,
    }


def measure(paths: int, seed: int, scheme_order: int = 2) -> xr.Dataset:
    make_solver = partial(Solver, order=scheme_order)
    experiment, random = Experiment(make_solver), np.random.default_rng(seed)
    local, strong = experiment.local_errors(paths, random), experiment.strong_errors(paths, random)
    exact = experiment.exact_errors(random)
    series = {
        "local": ("local_dt", LOCAL_STEPS, local, "mean-square error of one step"),
        "strong": ("dt", STEPS, strong, "root mean square error at a fixed time"),
        "deterministic": ("dt", STEPS, experiment.deterministic_errors(), "error at a fixed time without noise"),
        "exact": ("cells", 1 / np.array(EXACT_CELLS), exact, "relative error in the exact case"),
    }
    meaning = "relative distance of the mean step from the Ito term"
    variables = {"ito_misfit": described("dt", experiment.ito_misfits(), meaning, PURE)}
    for name, (dimension, sizes, errors, meaning) in series.items():
        variables[f"{name}_error"] = described(dimension, errors, meaning, PURE)
        variables[f"{name}_order"] = described((), order(sizes, errors), f"fitted order of the {meaning}", PURE)
    for name, change in conservation(make_solver).items():
        meaning = f"relative change of {name} in 10 time units without sources"
        variables[f"{name}_change"] = described((), change, meaning, PURE)
    axes = numbering("dt", STEPS, "time step") | numbering("local_dt", LOCAL_STEPS, "time step")
    return xr.Dataset(variables, axes | numbering("cells", EXACT_CELLS, "cells a side"))
