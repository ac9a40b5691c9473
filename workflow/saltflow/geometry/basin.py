"""`Basin`, the one place that knows the geometry. It checks its arguments, and the other modules do the work."""

import base64
import math
import zlib
from collections.abc import Callable, Collection, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from saltflow.errors import InputError
from saltflow.geometry import checks, coarsening, edges, grid, inversion, operators, places, shrinking, smoothing, state
from saltflow.geometry.band import Band
from saltflow.geometry.coarsening import CoastChanges
from saltflow.geometry.coasts import Coasts, coasts_of, flags_of, stretches_of, unpacked
from saltflow.geometry.grid import Array
from saltflow.geometry.layers import ONE_LAYER, Layers
from saltflow.geometry.sea_waves import OpenWaves, SeaWaves
from saltflow.geometry.waves import Waves

FILTERS = ("helmholtz", "box")
_MOST_CELLS = 2**16


def _packed(wet: Any, rows: int, cells: int) -> bytes:
    """A bit for each cell, or nothing if all are wet."""
    if wet is None:
        return b""
    if np.shape(wet) != (rows, cells):
        raise InputError(
            f"wet must have shape {(rows, cells)}, [y cell, x cell], for these cells and height, not {np.shape(wet)}"
        )
    if np.ma.is_masked(wet) or not np.isin(wet, (0, 1)).all():
        raise InputError("wet must hold only True, for water, and False, for land")
    return b"" if np.all(wet) else np.packbits(np.asarray(wet, bool)).tobytes()


@dataclass(frozen=True, eq=False, repr=False)
class Basin:
    """A rectangle, 1 wide and `height` high, with `cells` square cells across and a whole number of rows.

    - `periodic`: joins east to west, which makes a channel. A vertex field's last column then repeats its first.
    - `wet`: `[y cell, x cell]`, False on land. Water that is cut off from the largest sea is left out, and counted in
      `lakes`. It is None if there is no land.
    - `layers`: a `Layers`. Every field then has a layer axis before y, top first.
    - `open_edges`: the sides, of `south`, `north`, `west` and `east`, where water passes and the flow is given. Or a
      mapping from sides to a flag for each cell along them. It becomes such a mapping, which is False on land.
    - `shrink_land`: the rule of `coarser`, and so of every function that takes this basin to a coarse grid.

    A vertex field is `[..., y, x]`. A corner field, which may jump between triangles, is
    `[..., y cell, x cell, triangle, corner]`. Positions are `[(x, y), ...]`. All are in the model's units.
    A streamfunction is constant over each coast; in the `plain` box it is zero on the walls. Basins can be compared
    and hashed. docs/basins.md explains the equations, and the model's state.
    """

    cells: int
    height: float = 1.0
    periodic: bool = False
    wet: Array | None = None
    layers: Layers | None = None
    open_edges: Collection[str] | Mapping[str, Any] = ()
    shrink_land: bool = False

    def __post_init__(self) -> None:
        for name in ("periodic", "shrink_land"):
            if not isinstance(flag := getattr(self, name), bool | np.bool_):
                raise InputError(f"{name} must be True or False, not {flag!r}")
        if not isinstance(self.layers, Layers | None):
            raise InputError(f"layers must be a saltflow.Layers, not {self.layers!r}")
        cells = checks.whole_number("cells", self.cells, 2 + int(self.periodic), _MOST_CELLS)
        rows = checks.whole_rows(cells, self.height, _MOST_CELLS)
        packed = _packed(self.wet, rows, cells)
        opened = stretches_of(self.open_edges, rows, cells)
        if opened and self.periodic:
            raise InputError("a periodic basin cannot have open edges; leave periodic out, and open west and east too")
        coasts = coasts_of(rows, cells, bool(self.periodic), packed, opened)
        wet = coasts.wet if packed else None
        sea = _packed(wet, rows, cells) if coasts.lakes else packed
        vars(self).update(cells=cells, height=rows / cells, periodic=coasts.periodic, wet=wet)
        vars(self).update(open_edges=dict(coasts.open_edges), _coasts=coasts, _sea=sea)
        vars(self).update(shrink_land=bool(self.shrink_land and packed))
        land_in_the_way = wet is not None and (wet != wet[:, :1]).any()
        if any(self.stack.flow) and (land_in_the_way or not self.periodic):
            raise InputError(
                "an imposed flow would run into a wall or a coast: it needs periodic=True, and no land but whole rows. "
                "Leave flow out, and drive this basin by its forcing"
            )

    def _identity(self) -> tuple[Any, ...]:
        land = vars(self)["_sea"], self.shrink_land
        return self.cells, self.height, self.periodic, land, self.layers, self.coasts.stretches

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Basin) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __reduce__(self) -> tuple[Any, ...]:
        return Basin.from_description, (self.description,), {"_order": self.order}

    @property
    def order(self) -> int:
        """That of the scheme which `solve`, `state_of`, `vorticity_of` and `energy` follow. See `with_order`."""
        return vars(self).get("_order", 2)

    def with_order(self, order: int) -> "Basin":
        """This basin as a `Solver` of this `order`, 2 or 4, has it.

        The order is no part of the geometry: comparisons, `description`, `plan` and `coarser` leave it out.
        """
        if isinstance(order, bool) or not isinstance(order, int | np.integer) or order not in inversion.ORDERS:
            raise InputError(f"order must be 2, the paper's scheme, or 4, not {order!r}")
        if order == self.order:
            return self
        basin = object.__new__(Basin)
        vars(basin).update(vars(self), _order=int(order))
        return basin

    def __repr__(self) -> str:
        wet = "" if self.wet is None else f", wet=<{self.wet.sum()} of {self.wet.size} cells>"
        wet += ", shrink_land=True" if self.shrink_land else ""
        layers = f", layers={self.layers}" if self.layers else ""
        periodic = ", periodic=True" if self.periodic else ""
        sides = f", open_edges={list(self.open_edges)}" if self.open_edges else ""
        return f"Basin(cells={self.cells}, height={self.height}{periodic}{sides}{wet}{layers})"

    @property
    def description(self) -> dict[str, Any]:
        """Plain data for JSON, from which `from_description` rebuilds the basin. Defaults are left out."""
        described: dict[str, Any] = {"cells": self.cells, "height": self.height}
        if self.periodic:
            described["periodic"] = True
        if self.wet is not None:
            described["wet"] = base64.b64encode(zlib.compress(np.packbits(self.coasts.given).tobytes())).decode()
        if self.shrink_land:
            described["shrink_land"] = True
        if self.layers:
            described["layers"] = {name: list(values) for name, values in asdict(self.layers).items()}
        if self.open_edges:
            described["open_edges"] = [list(stretch) for stretch in self.coasts.stretches]
        return described

    @classmethod
    def from_description(cls, description: Mapping[str, Any]) -> "Basin":
        """The basin that has this `description`."""
        try:
            keys = dict(description)
            if keys.get("layers") is not None:
                keys["layers"] = Layers(**keys["layers"])
            if keys.get("wet") is not None:
                rows = cls(keys["cells"], keys["height"]).rows
                keys["wet"] = unpacked(zlib.decompress(base64.b64decode(keys["wet"])), rows, keys["cells"])
            if keys.get("open_edges"):
                rows = cls(keys["cells"], keys["height"]).rows
                keys["open_edges"] = flags_of(keys["open_edges"], rows, keys["cells"])
            return cls(**keys)
        except (TypeError, ValueError, KeyError, zlib.error) as error:
            raise InputError(f"this is not the description of a basin ({error}): {str(description)[:200]}") from None

    @classmethod
    def of(cls, field: Any, given: "Basin | None" = None) -> "Basin":
        """The basin `given`, checked against the vertex `field`; without one, the plain box of that field's shape."""
        if len(shape := np.shape(field)) < 2 or min(shape[-2:]) < 3:
            raise InputError(f"a field must have shape [y, x], with at least 3 vertices each way, not {shape}")
        if given is None:
            return cls(shape[-1] - 1, (shape[-2] - 1) / (shape[-1] - 1))
        if not isinstance(given, Basin) or shape[-len(given.shape) :] != given.shape:
            raise InputError(f"basin must be the Basin that these fields of shape {shape} lie on, not {given!r}")
        return given

    def _own(self, field: Array) -> Array:
        Basin.of(field, self)
        return field

    def _level(self, field: Array) -> Array:
        """For operators that treat every layer alike, and so do not need a layer axis."""
        if np.shape(field)[-2:] != self.shape[-2:]:
            self._own(field)
        return field

    def _stacked(self, field: Array, axis: int = -3) -> Array:
        """With a layer axis, even if the basin has no layers."""
        return field if self.layers else np.expand_dims(field, axis)

    def _unstacked(self, field: Array, axis: int = -3) -> Array:
        return field if self.layers else field.squeeze(axis)

    def _across_layers(self, operator: Callable[..., Any], streamfunction: Array, *options: Any) -> Any:
        return operator(self.coasts, self.stack, self._stacked(self._own(streamfunction)), *options)

    @property
    def _band(self) -> Band:
        """Of all the rows."""
        return Band(self.coasts, self.stack)

    @property
    def plain(self) -> bool:
        """Whether this is the paper's kind of basin: closed, with no land and no layers."""
        return not self.periodic and self.wet is None and self.layers is None and not self.open_edges

    @property
    def plan(self) -> "Basin":
        """This basin without its layers, for work on one layer's fields."""
        wet = None if self.wet is None else self.coasts.given
        return Basin(self.cells, self.height, self.periodic, wet, None, self.open_edges, self.shrink_land)

    @property
    def shrinking(self) -> "Basin":
        """This basin with `shrink_land`, as campaigns have it."""
        return self if self.wet is None else replace(self, wet=self.coasts.given, shrink_land=True)

    @property
    def stack(self) -> Layers:
        """`layers` or, if there are none, the one layer between rigid lids that the basin then holds."""
        return self.layers or ONE_LAYER

    @property
    def layer_count(self) -> int:
        """The number of layers; 1 if `layers` is None."""
        return self.stack.count

    @property
    def coasts(self) -> Coasts:
        """What the model works out from `wet`. Other code should use `water`, `coast` and the operators."""
        return vars(self)["_coasts"]

    @property
    def wet_cells(self) -> Array:
        """`[y cell, x cell]`: `wet`, which here is an array even if there is no land."""
        return self.coasts.wet

    @property
    def water(self) -> Array:
        """`[y, x]`: True at the vertices in open water or on a shore, and False inland."""
        return self.coasts.water

    @property
    def open_water(self) -> Array:
        """`[y, x]`: True at the vertices that are on no coast, wall or open edge."""
        return self.coasts.free

    def near_coast(self, cells: int) -> Array:
        """`[y, x]`: the open water that is within so many `cells` of land or a wall, along both x and y."""
        return places.near_coast(self.coasts, min(checks.whole_number("cells", cells, 0), max(self.rows, self.cells)))

    @property
    def is_channel(self) -> bool:
        """Whether water can go round between the walls. Land can block a `periodic` basin."""
        return self.coasts.is_channel

    @property
    def coast(self) -> Array:
        """`[y, x]`: -1 in open water, 0 on the outer coast, and then each island's number.

        If water can go round a channel, 0 is its southern coast and 1 its northern. Open edges are -2, and part
        the outer coast into any number of coasts, which come before the islands.
        """
        return self.coasts.of_vertices

    @property
    def islands(self) -> int:
        """The number of pieces of land that touch no wall."""
        return self.coasts.count - self.coasts.first_island

    @property
    def lakes(self) -> int:
        """The number of bodies of water that were left out, as no edge of a cell joins them to the sea."""
        return self.coasts.lakes

    @property
    def rows(self) -> int:
        """The rows of cells."""
        return round(self.cells * self.height)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one vertex field."""
        plan = self.rows + 1, self.cells + 1
        return (self.layers.count, *plan) if self.layers else plan

    @property
    def corner_shape(self) -> tuple[int, ...]:
        """The shape of the model's state: a corner field which, if edges are open, has a frame one cell wide."""
        frame = 2 if self.open_edges else 0
        return *self.shape[:-2], self.rows + frame, self.cells + frame, 2, 3

    @property
    def axes(self) -> dict[str, Array]:
        """The name and the coordinates of each dimension of a vertex field, in order. The top layer is 0."""
        layer = {"layer": np.arange(self.layers.count)} if self.layers else {}
        return {**layer, "y": grid.axis(self.cells, self.rows), "x": grid.axis(self.cells)}

    @property
    def vertices(self) -> Array:
        """The positions of the vertices, `[(x, y), y, x]`."""
        return np.stack(grid.vertices(self.cells, self.height))

    @property
    def waves(self) -> Waves:
        if self.plain:
            return self.coasts.rectangle
        kind = OpenWaves if self.open_edges else SeaWaves
        return kind(self.rows, self.cells, self.periodic, coasts=self.coasts, layers=self.layers)

    def checked(self, name: str, streamfunctions: Any, *leading: int, dtype: str = "float64") -> Array:
        """An array `[*leading, *shape]` of finite streamfunctions that let nothing through a wall or a coast.

        Inland they may hold anything, such as NaN; they come back with their shore's value there.
        """
        if self.plain:  # the stencil kernel's shortcut counts on walls at zero, not at any constant
            return checks.closed_streamfunction(name, streamfunctions, (*leading, *self.shape), dtype)
        return self.coasts.checked(name, streamfunctions, (*leading, *self.shape), dtype)

    def checked_noise(self, name: str, streamfunctions: Any, *leading: int, dtype: str = "float64") -> Array:
        """As `checked`, with the same `name`, `leading` and `dtype`, for `streamfunctions` of noise.

        They must also be zero on open edges and the coasts that they meet.
        """
        noise = self.checked(name, streamfunctions, *leading, dtype=dtype)
        if self.open_edges and noise.size:
            leak = np.abs(edges.along(noise)).max()
            if leak > checks.WALL_TOLERANCE * np.abs(noise).max():
                raise InputError(
                    f"{name} must be zero on the open edges, where the flow is given; it reaches {leak:.3g}. "
                    "Basin.enclosed takes that part off"
                )
        return noise

    def enclosed(self, streamfunction: Array) -> Array:
        """The flow nearest to `streamfunction` that is zero on any open edges. It has the same relative vorticity."""
        return edges.enclosed(self.coasts, self._level(streamfunction)) if self.open_edges else streamfunction

    def masked(self, field: Array, fill: float = np.nan) -> Array:
        """A vertex `field` with `fill` inland."""
        return field if self.wet is None else np.where(self.water, self._level(field), fill)

    def levelled(self, streamfunction: Array) -> Array:
        """`streamfunction` with the constant in each layer that `solve` gives: that which keeps the layers' volumes.

        With open edges the constant is part of what is given, so it stays.
        """
        return self._unstacked(self._across_layers(state.levelled, streamfunction))

    def coarser(self, cells: int) -> "Basin":
        """This basin at `cells` across. If its rows have to be rounded, it is stretched along y to fill them.

        A coarse cell is wet if more than half of it is water. With `shrink_land` a quarter is enough, or less in a
        strait, but islands stay, and so does land that parts two waters, however thin. Then any lakes are left out.
        """
        rows = grid.rows_for(checks.whole_number("cells", cells, 2, self.cells), self.height)
        if rows < 2:
            least = math.ceil(1.5 / self.height)
            raise InputError(f"{cells} cells leave fewer than two rows in a basin this narrow; use at least {least}")
        wet: Array | None
        if self.shrink_land:
            wet, opened = shrinking.shrunk(self.coasts, rows, cells)
        else:
            wet = None if self.wet is None else coarsening.coarse_wet(self.coasts, rows, cells)
            opened = coarsening.coarse_edges(self.coasts, rows, cells)
        return Basin(cells, rows / cells, self.periodic, wet, self.layers, opened)

    def coast_changes(self, cells: int) -> CoastChanges:
        """What becomes of the land at `cells` across.

        The result lists the (x, y) of its `straits_closed`, `islands_vanished` and `islands_formed`.
        """
        return coarsening.changes(self.coasts, self.coarser(cells).coasts)

    def _state(self, vorticity: Array) -> Array:
        leading = np.shape(vorticity)[: -len(self.corner_shape)]
        return checks.finite_array("vorticity", vorticity, (*leading, *self.corner_shape))

    def solve(self, vorticity: Array) -> Array:
        """The streamfunction, a vertex field, of the model's state: the corner field `vorticity`."""
        corners = self._stacked(self._state(vorticity), -5)
        return self._unstacked(state.solve(self.coasts, self.stack, corners, self.order))

    def projected(self, field: Array) -> Array:
        """The vertex field whose triangles stand for the smooth `field`. At order 2 that is `field` itself."""
        return field if self.order == 2 else field + state.sag(self.coasts, self._level(field))

    def circulation(self, vorticity: Array) -> Array:
        """`[..., coast]`: along each `coast`, with the land on the left, in the state `vorticity`.

        It is NaN for a coast that ends at an open edge.
        """
        return state.circulation(self.coasts, self._state(vorticity))

    def _inflow(self, inflow: Array | None, streamfunction: Array) -> Array | None:
        """Checked, and with a layer axis. Only its values in the water on the rim matter."""
        if inflow is None or not self.open_edges:
            return None
        if np.shape(inflow) == (shape := np.shape(streamfunction)):
            inflow = np.where(self.water & ~self.coasts.free, np.ma.filled(inflow, np.nan), 0)
        return self._stacked(checks.finite_array("inflow", inflow, shape))

    def state_of(self, streamfunction: Array, *, reaching_walls: bool = False, inflow: Array | None = None) -> Array:
        """A state whose `solve` gives `streamfunction` back, up to a constant in each layer.

        It is `vorticity_of`, for the same `reaching_walls`, as a corner field with the circulation of each island and
        of a channel's walls. It holds any open edges at the values of `streamfunction`, and at the potential vorticity
        of the vertex field `inflow`. Without that, it is extrapolated; `coarse_inflow` gives far better forecasts.
        """
        inflow = self._inflow(inflow, streamfunction)
        corners = self._across_layers(state.state_of, streamfunction, reaching_walls, inflow, self.order)
        return self._unstacked(corners, -5)

    def steered(
        self, corners: Array, streamfunction: Array, duration: float = 0.0, inflow: Array | None = None
    ) -> Array:
        """The state `corners`, with open edges that pass steadily to those of `streamfunction` in `duration`.

        They then go on at that rate, until they are steered again or `held`. With no `duration` they take the values at
        once, and hold them. `inflow` is as in `state_of`. A closed basin's state comes back as it is.
        """
        corners, psi = self._state(corners), self.checked("streamfunction", streamfunction)
        duration = checks.real_number("duration", duration, zero_allowed=True)
        if not self.open_edges:
            return corners
        goal = self._unstacked(self._across_layers(state.edges_of, psi, self._inflow(inflow, psi)), -4)
        return self._with_edges(corners, edges.steered(edges.in_frame(self.coasts, corners), goal, duration))

    def held(self, corners: Array) -> Array:
        """The state `corners`, with any open edges keeping the values that they have now."""
        corners = self._state(corners)
        if not self.open_edges:
            return corners
        now = edges.in_frame(self.coasts, corners)
        return self._with_edges(corners, edges.steered(now, now, 1.0))

    def _with_edges(self, corners: Array, values: Array) -> Array:
        return edges.framed(self.coasts, self.in_cells(corners), values)

    def in_cells(self, corners: Array) -> Array:
        """The state or corner field `corners` in the basin's own cells: without the frame that open edges add."""
        return edges.inside(self.coasts, corners)

    def vorticity_of(self, streamfunction: Array, *, reaching_walls: bool = False) -> Array:
        """The potential vorticity of `streamfunction`, as a vertex field. To start the model, use `state_of`.

        It is zero inland. On walls and shores its relative part is zero too, unless `reaching_walls`. On open
        edges it is extrapolated.
        """
        return self._unstacked(self._across_layers(state.vorticity_of, streamfunction, reaching_walls, self.order))

    def nearest_streamfunction(self, velocity: Array, *, through_edges: bool = False) -> Array:
        """The streamfunction, zero on coast 0, whose flow is nearest in L2 to the `[(u, v), *shape]` `velocity`.

        It is zero on open edges too, as noise is. With `through_edges` it is free there, and has a mean of zero.
        """
        return operators.nearest_streamfunction(self.coasts, self._own(velocity), through_edges)

    def velocity(self, streamfunction: Array, *, along_walls: bool = False, imposed: bool = False) -> Array:
        """(-psi_y, psi_x) of `streamfunction`, `[..., (u, v), *shape]`, and zero inland.

        With `along_walls`, none crosses a wall or a shore. With `imposed`, the layers' `flow` is added.
        """
        u, v = operators.velocity(self.coasts, self._own(streamfunction), along_walls)
        if imposed and self.layers:
            u += np.multiply.outer(self.layers.flow, self.water)
        return np.stack([u, v], axis=-1 - len(self.shape))

    def sharp_velocity(self, streamfunction: Array, height: float | None = None) -> Array:
        """As `velocity` of `streamfunction`, but exact for the waves that fit each stretch of water.

        Differences between vertices smooth the flow. The rows may be stretched to fill `height`.
        """
        north, east = (each.of(self._own(streamfunction)) for each in operators.slopes_in(self.coasts))
        return np.stack([-self.rows / (height or self.height) * north, self.cells * east], axis=-1 - len(self.shape))

    def variables(self, streamfunction: Array, vorticity: Array) -> dict[str, Array]:
        u, v = np.moveaxis(self.velocity(streamfunction), -1 - len(self.shape), 0)
        return {"streamfunction": streamfunction, "vorticity": vorticity, "u": u, "v": v}

    def vertex_mean(self, corners: Array) -> Array:
        """The vertex field of the means of `corners` over the wet triangles that meet at each vertex; zero inland."""
        sums = grid.sum_at_vertices(self.coasts.wetted(self.in_cells(corners)))
        return self.coasts.averaged(self._own(sums))

    def budget_terms(self, streamfunction: Array) -> Array:
        """`[term, *shape]`: q, v and u.grad(q) in open water, and zero elsewhere.

        q is the potential vorticity. The last term includes what an imposed flow adds, but not beta.
        """
        return self._unstacked(self._across_layers(state.budget_terms, streamfunction))

    def model_budget(self, streamfunction: Array, bottoms: Array) -> Array:
        """`[term, *shape]`: q, its relative part, v, u.grad(q), and u.grad of each of `bottoms`, `[bottom, y, x]`.

        Where `budget_terms` takes differences, these are what the scheme of this `order` makes of one `streamfunction`:
        means round each vertex in open water. So a forcing that is fitted to them also makes up for its errors.
        """
        return self._unstacked(self._across_layers(state.model_budget, streamfunction, bottoms, self.order))

    def relative_vorticity(self, streamfunction: Array) -> Array:
        """The five-point Laplacian of `streamfunction` in open water, and zero elsewhere."""
        return operators.laplacian(self.coasts, self._level(streamfunction))

    def extended_to_walls(self, field: Array) -> Array:
        return operators.extended(self.coasts, self._level(field))

    def smooth(self, streamfunction: Array, cells: int, kind: str = "helmholtz") -> Array:
        """`streamfunction` on this grid, smoothed to the scale of `cells` by the `kind` helmholtz or box.

        The outer coasts and open edges keep their values, and each island is smoothed as one piece.
        """
        checks.one_of("filter", kind, FILTERS)
        ratio = self.cells / checks.whole_number("cells", cells, 2, self.cells)
        return smoothing.smooth(self.coasts, self._level(streamfunction), kind, ratio)

    def resample(self, field: Array, cells: int) -> Array:
        """A smooth vertex `field`, such as a forcing, at the vertices of the basin `cells` across, unsmoothed.

        A streamfunction needs `coarse_grain`, which also makes it constant along the coarse coasts.
        """
        rows, (stride, rest) = self.coarser(cells).rows, divmod(self.cells, cells)
        if not rest and stride * rows == self.rows:
            return self._level(field)[..., ::stride, ::stride].copy()
        return coarsening.resample(self.coasts, self._level(field), rows, cells)

    def coarse_grain(self, streamfunction: Array, cells: int, kind: str | None = "helmholtz") -> Array:
        """`streamfunction` as one of the basin `cells` across, after smoothing of this `kind`, or none.

        Each coarse coast takes the value of the fine coast with which it shares the most land.
        """
        smooth = self.smooth(streamfunction, cells, kind) if kind else streamfunction
        coarse, basin = self.resample(self._own(smooth), cells), self.coarser(cells)
        return basin.levelled(coarsening.sealed(self.coasts, basin.coasts, smooth, coarse))

    def coarse_inflow(self, streamfunction: Array, cells: int) -> Array:
        """The potential vorticity that `streamfunction` brings through the open edges of the basin `cells` across.

        It is a vertex field of that basin, and zero off its rim. It suits a deconvolved forecast.
        """
        return self._unstacked(self._across_layers(state.coarse_inflow, streamfunction, self.coarser(cells).coasts))

    def deconvolve(self, truth: Array, kind: str = "helmholtz") -> Array:
        """The coarse-grained streamfunction `truth`, with smoothing of this `kind` undone at every scale it holds."""
        checks.one_of("filter", kind, FILTERS)
        return self.levelled(smoothing.deconvolve(self.coasts, self._own(truth), kind))

    def reconvolve(self, streamfunction: Array, kind: str = "helmholtz") -> Array:
        """The `levelled` truth that `deconvolve` turns into `streamfunction`, for the same `kind`."""
        checks.one_of("filter", kind, FILTERS)
        return self.levelled(smoothing.reconvolve(self.coasts, self._own(streamfunction), kind))

    def sample(self, fields: Array, positions: Array, height: float | None = None, *, by_layer: bool = False) -> Array:
        """Each of `fields` (`[field, *shape]`) at `positions`, bilinearly: `[field, layer, ...]` if there are layers.

        A position on land reads the nearest water. The rows may be stretched to fill `height`. With `by_layer`, each
        layer has its own positions, `[(x, y), layer, ...]`; a basin without layers ignores that.
        """
        if by_layer and self.layers:
            pairs = zip(np.moveaxis(self._own(fields), -3, 0), np.moveaxis(positions, 1, 0), strict=True)
            return np.stack([places.sample(self.coasts, *pair, height) for pair in pairs], axis=np.ndim(fields) - 3)
        return places.sample(self.coasts, self._level(fields), positions, height)

    def in_water(self, positions: Any, height: float | None = None) -> Array:
        """Whether each of `positions` lies in a wet cell, or on its edge. `height` is as in `sample`."""
        return places.in_water(self.coasts, positions, height)

    def afloat(self, positions: Any) -> Array:
        """`positions`, with those on land or beyond a wall moved to the nearest water, and a channel's x wrapped.

        Those that have left by an open edge stay where they are.
        """
        place = places.locate(self.coasts, positions)
        moved = np.stack([place.column + place.east, place.row + place.north]) / self.cells
        return np.where(self.has_left(positions), np.broadcast_arrays(*positions), moved) if self.open_edges else moved

    def has_left(self, positions: Any, height: float | None = None) -> Array:
        """Whether each of `positions` lies beyond an open edge, which `sample` then reads. `height` is as there."""
        return places.has_left(self.coasts, positions, height)

    def squared_distance(self, one: Any, other: Any) -> Array:
        """The squared distance between the positions `one` and `other`, each an x and a y that broadcast.

        It takes the shorter way round a channel, and adds the detour that land forces on a path from cell to cell.
        """
        return places.squared_distance(self.coasts, one, other)

    def interior(self, field: Array, most: int = _MOST_CELLS) -> Array:
        """`[..., point]`: `field` in open water, on a lattice that is thinned to at most `most` points each way."""
        along_y, along_x = (-(-count // most) for count in (self.rows, self.cells))
        lattice = ..., slice(along_y, -1, along_y), slice(0 if self.periodic else along_x, -1, along_x)
        if self.wet is None:
            return self._level(field)[lattice].reshape(*field.shape[:-2], -1)
        return self._level(field)[lattice][..., self.coasts.free[lattice]]

    def at_points(self, field: Array) -> Array:
        """`[..., point]`: `field` at the nine observation points, the open water nearest to the basin's quarters."""
        rows, columns = grid.observation_indices(self.cells, self.rows)
        if self.wet is not None:
            rows, columns = places.nearest_open_water(self.coasts, rows, columns)
        return self._level(field)[..., rows, columns]

    def lattice(self, most: int) -> Array:
        """`[(x, y), point]`: that of `interior`, with the rows and the columns of the observation points added."""
        x, y = np.hstack([self.interior(self.vertices, most), self.at_points(self.vertices)])
        points = np.stack(np.meshgrid(np.unique(x), np.unique(y))).reshape(2, -1)
        if self.wet is None:
            return points
        columns, rows = np.rint(points * self.cells).astype(int)
        return points[:, self.coasts.free[rows, columns]]

    def mean(self, fields: Array, kept: int = 0) -> Array:
        """The mean of `fields` in open water, and over all their other axes but the first `kept`.

        Unless they are kept, layers count by their thickness.
        """
        values = self.interior(self._own(fields))
        if self.layers and kept < values.ndim - 1:
            values = self.layers.shares @ values
        return np.asarray(values.reshape(*fields.shape[:kept], -1).mean(axis=-1))

    @property
    def weights(self) -> Array:
        """The weight of each value in `inner_products`: its layer's share of the depth, or 0 inland or if repeated."""
        counted = self.water & (np.arange(self.cells + 1) < self.coasts.width)
        return np.multiply.outer(self.stack.shares, counted).reshape(self.shape)

    def inner_products(self, fields: Array) -> Array:
        """For each pair of `fields` (`[field, ..., *shape]`), the sum of their product times the `weights`."""
        fields, weights = self._own(fields), self.weights
        if (weights != 1).any():  # the copy may be large
            counted = weights > 0
            fields = fields[..., counted] * np.sqrt(weights[counted]).astype(np.result_type(fields, np.float32))
        flat = fields.reshape(len(fields), -1)
        return flat @ flat.T

    def norm(self, corners: Array) -> float:
        """The exact L2 norm of the corner field `corners` over the water. Layers count by their thickness."""
        return self._band.norm(self.in_cells(corners))

    def norms(self, streamfunction: Array, vorticity: Array) -> Array:
        """The L2 norms of one flow, in the order of `NORMED_FIELDS`. `vorticity` is a corner field."""
        speed = math.sqrt(2 * self.kinetic_energy(streamfunction))
        return np.array([self.norm(grid.to_corners(streamfunction)), self.norm(vorticity), speed])

    def kinetic_energy(self, streamfunction: Array) -> float:
        """Half the integral of the squared speed of one `streamfunction`. Layers count by their thickness."""
        return self._band.kinetic_energy(self._own(streamfunction))

    def energy(self, streamfunction: Array) -> float:
        """The `kinetic_energy` of one `streamfunction`, plus the potential energy of its interfaces.

        At `order` 4, both are integrated as that scheme keeps them.
        """
        if self.order == 4:
            return self._across_layers(state.energy, streamfunction, self.order)
        return self._band.energy(self._own(streamfunction))

    def rms_vorticity(self, streamfunction: Array) -> float:
        """Of the relative vorticity."""
        distinct = self._stacked(self.relative_vorticity(self._own(streamfunction)))[..., : self.coasts.width]
        squares = np.square(distinct).sum(axis=(-2, -1)) @ self.stack.shares
        return math.sqrt(squares.sum() / np.count_nonzero(self.wet_cells))

    def spectrum(self, streamfunction: Array) -> Array:
        """Each layer's kinetic energy in `streamfunction`, `[..., shell]`. Shell k has wavenumbers near (k + 1) pi.

        The waves are those of the whole rectangle, in which land is water at rest. The flow with no vorticity that
        open edges drive counts in the first shell.
        """
        return self.waves.spectrum(self._level(streamfunction).astype(float))
