"""The damped, forced 2D Euler equations with transport noise, on either engine."""

from importlib import import_module

import numpy as np

from saltflow.errors import InputError
from saltflow.model import checks, formula, grid
from saltflow.model.basin import Basin
from saltflow.model.engines.base import Engine, Options
from saltflow.model.grid import Array
from saltflow.model.physics import PAPER_FORCING, PAPER_VORTICITY

MAX_CELLS = 8192
PRECISIONS = {"double": "float64", "single": "float32"}
ENGINES = {"stencil": "saltflow.model.engines.stencil.engine", "firedrake": "saltflow.model.engines.firedrake"}


class Solver:
    """The damped, forced 2D Euler equations: CG1 streamfunction, upwind DG1 vorticity and SSPRK3 steps.

    - `basin`: where they are solved. Or give its `cells` and `height`, which are 64 and 1 by default.
    - `engine`: `stencil` or `firedrake`. `threads`, and `single` in place of `double` `precision`, are for `stencil`.
    - `damping`, `forcing`, `beta`: as in `Physics`. The flow and the noise carry the planetary vorticity `beta` y too.
    - `vorticity`: the relative vorticity at the start, as a formula in x and y, a vertex field or a corner field.
    - `distributed`: under MPI, all ranks make the same calls and see whole arrays. If false, each has its own solver.

    Fields come back as float64, and times are in time units.
    """

    def __init__(
        self,
        cells: int | None = None,
        engine: str = "stencil",
        damping: float = 0.01,
        *,
        forcing: Array | str = PAPER_FORCING,
        vorticity: Array | str = PAPER_VORTICITY,
        threads: int = 1,
        height: float | None = None,
        beta: float = 0.0,
        precision: str = "double",
        distributed: bool = True,
        basin: Basin | None = None,
    ) -> None:
        if basin is None:
            basin = Basin(64 if cells is None else cells, 1.0 if height is None else height)
        elif not isinstance(basin, Basin) or cells is not None or height is not None:
            raise InputError("give either a saltflow.Basin as basin, or cells and height")
        self.basin, self.height = basin, basin.height
        self.cells = checks.whole_number("cells", basin.cells, 2, MAX_CELLS)
        self.rows = checks.whole_rows(self.cells, self.height, MAX_CELLS)
        self.beta = checks.signed_number("beta", beta)
        checks.one_of("precision", precision, PRECISIONS)
        if precision != "double" and engine != "stencil":
            raise InputError(f"{precision} precision needs the stencil engine; {engine} works in double only")
        self.precision, self.dtype = precision, PRECISIONS[precision]
        self.damping = checks.real_number("damping", damping, zero_allowed=True)
        checks.one_of("engine", engine, ENGINES)
        checks.whole_number("threads", threads, 1)
        self.forcing = self._vertex_field("forcing", forcing)
        if isinstance(vorticity, str) or getattr(vorticity, "ndim", 0) == len(basin.shape):
            vorticity = grid.to_corners(self._vertex_field("vorticity", vorticity))
        try:
            module = import_module(ENGINES[engine])
        except ModuleNotFoundError as error:
            raise InputError(
                f"the {engine} engine needs the package {error.name}, which this Python lacks; "
                "see 'Engines' in docs/python.md"
            ) from None
        options = Options(self.beta, self.dtype, distributed)
        self._engine: Engine = module.create(self.cells, self.damping, self.forcing, threads, options)
        self.vorticity = vorticity

    def _vertex_field(self, name: str, field: Array | str) -> Array:
        values = formula.evaluate(field, self.cells, self.height) if isinstance(field, str) else field
        return checks.finite_array(name, values, self.basin.shape)

    @property
    def rank(self) -> int:
        """This process's MPI rank; 0 when there is no MPI."""
        return self._engine.rank

    @property
    def vorticity(self) -> Array:
        """A copy of the state, `[y cell, x cell, triangle, corner]`. Assign to change it."""
        return self._engine.get_vorticity()

    @vorticity.setter
    def vorticity(self, corners: Array) -> None:
        self._engine.set_vorticity(checks.finite_array("vorticity", corners, self.basin.corner_shape))

    def snapshot(self) -> Array:
        """The state in the engine's own order, which is quicker to copy and `restore` than `vorticity`."""
        return self._engine.snapshot()

    def restore(self, snapshot: Array) -> None:
        self._engine.restore(snapshot)

    @property
    def streamfunction(self) -> Array:
        """The streamfunction of the present vorticity, `[y, x]` on the vertices."""
        return self._engine.get_streamfunction()

    def step(self, dt: float, noise: Array | None = None) -> None:
        """One step of `dt`. `noise` is the increment sum(zeta_k dW_k), `[y, x]` and zero on the walls."""
        if noise is not None:
            noise = checks.finite_array("noise", noise, self.basin.shape)[None]
        self.advance(dt, 1, noise)

    def advance(self, dt: float, steps: int, noise: Array | None = None) -> None:
        """`steps` steps of `dt` in one call; `noise` is `[step, y, x]`."""
        dt, steps = checks.real_number("dt", dt), checks.whole_number("steps", steps, 0)
        if noise is not None:
            noise = self.checked_noise(noise, steps)
        self._engine.advance(dt, steps, noise)

    def checked_noise(self, noise: Array, steps: int) -> Array:
        """`[step, y, x]` noise as the engine takes it."""
        return self.basin.checked("noise", noise, steps, dtype=self.dtype)

    def advance_below(self, limit: float, dt: float, steps: int, checked_noise: Array | None) -> tuple[int, float]:
        """Advance, but stop before a step whose Courant number, noise included, is over `limit`. `Watch` builds on it.

        Returns the steps taken and the largest Courant number met, which is that step's if there was one.
        """
        if checked_noise is not None:  # the kernel trusts its shape and type
            checked_noise = np.ascontiguousarray(checked_noise, self.dtype).reshape(steps, *self.basin.shape)
        return self._engine.advance_below(limit, checks.real_number("dt", dt), steps, checked_noise)

    def transport(self, streamfunction: Array, dt: float, steps: int) -> None:
        """Carry the absolute vorticity along a frozen `[y, x]` `streamfunction` for `steps` of `dt`, unforced."""
        frozen = self.basin.checked("streamfunction", streamfunction)
        self._engine.transport(frozen, checks.real_number("dt", dt), checks.whole_number("steps", steps, 0))
