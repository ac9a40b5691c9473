"""What a basin is: its shape, coasts and layers, and which fields belong to it. The operators build on this."""

import base64
import zlib
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

import numpy as np

from saltflow.conventions import model_units
from saltflow.errors import InputError
from saltflow.geometry import checks, grid
from saltflow.geometry.coasts import Coasts, along, coasts_of, flags_of, stretches_of, unpacked
from saltflow.geometry.grid import Array
from saltflow.geometry.inversion import ORDERS, Scheme
from saltflow.geometry.layers import ONE_LAYER, Layers

MOST_ACROSS = 2**16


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


@dataclass(frozen=True, repr=False)
class Domain:
    """`Basin` describes the fields."""

    cells: int
    height: float = 1.0
    periodic: bool = False
    wet: Array | None = field(default=None, compare=False)
    layers: Layers | None = None
    open_edges: Collection[str] | Mapping[str, Any] = field(default=(), compare=False)
    shrink_land: bool = False
    _outline: tuple[Any, ...] = field(init=False)  # stands for `wet` and `open_edges` in comparisons
    # What the model works out from those. Other code should use `water`, `coast` and the operators.
    coasts: Coasts = field(init=False, compare=False)

    def __post_init__(self) -> None:
        for name in ("periodic", "shrink_land"):
            if not isinstance(flag := getattr(self, name), bool | np.bool_):
                raise InputError(f"{name} must be True or False, not {flag!r}")
        if not isinstance(self.layers, Layers | None):
            raise InputError(f"layers must be a saltflow.Layers, not {self.layers!r}")
        cells = checks.whole_number("cells", self.cells, 2 + int(self.periodic), MOST_ACROSS)
        model_units.check(height=self.height, stretching=self.layers.stretching if self.layers else 0)
        rows = checks.whole_rows(cells, self.height, MOST_ACROSS)
        packed = _packed(self.wet, rows, cells)
        opened = stretches_of(self.open_edges, rows, cells)
        if opened and self.periodic:
            raise InputError("a periodic basin cannot have open edges; leave periodic out, and open west and east too")
        coasts = coasts_of(rows, cells, bool(self.periodic), packed, opened)
        vars(self).update(cells=cells, height=rows / cells, periodic=coasts.periodic, coasts=coasts)
        vars(self).update(wet=coasts.wet if packed else None, shrink_land=bool(self.shrink_land and packed))
        vars(self).update(open_edges=dict(coasts.open_edges), _outline=(coasts.packed_sea, coasts.stretches))
        if any(self.stack.flow) and not (self.periodic and (coasts.wet == coasts.wet[:, :1]).all()):
            raise InputError(
                "an imposed flow would run into a wall or a coast: it needs periodic=True, and no land but whole rows. "
                "Leave flow out, and drive this basin by its forcing"
            )

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_description, (self.description,), {"_order": self.order}

    @property
    def order(self) -> int:
        """That of the scheme which `solve`, `state_of`, `vorticity_of` and `energy` follow. See `with_order`."""
        return vars(self).get("_order", 2)

    def with_order(self, order: int) -> Self:
        """This basin as a `Solver` of this `order`, 2 or 4, has it.

        The order is no part of the geometry: comparisons, `description`, `plan` and `coarser` leave it out.
        """
        if isinstance(order, bool) or not isinstance(order, int | np.integer) or order not in ORDERS:
            raise InputError(f"order must be 2, the paper's scheme, or 4, not {order!r}")
        if order == self.order:
            return self
        basin = object.__new__(type(self))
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
    def from_description(cls, description: Mapping[str, Any]) -> Self:
        """The basin that has this `description`."""
        try:
            keys = dict(description)
            if keys.get("layers") is not None:
                keys["layers"] = Layers(**keys["layers"])
            shape = cls(keys["cells"], keys.get("height", 1.0)).wet_cells.shape
            if keys.get("wet") is not None:
                keys["wet"] = unpacked(zlib.decompress(base64.b64decode(keys["wet"])), *shape)
            if keys.get("open_edges"):
                keys["open_edges"] = flags_of(keys["open_edges"], *shape)
            return cls(**keys)
        except (TypeError, ValueError, KeyError, zlib.error) as error:
            raise InputError(f"this is not the description of a basin ({error}): {str(description)[:200]}") from None

    @classmethod
    def of(cls, field: Any, given: Self | None = None) -> Self:
        """The basin `given`, checked against the vertex `field`; without one, the plain box of that field's shape."""
        if len(shape := np.shape(field)) < 2 or min(shape[-2:]) < 3:
            raise InputError(f"a field must have shape [y, x], with at least 3 vertices each way, not {shape}")
        if given is None:
            return cls(shape[-1] - 1, (shape[-2] - 1) / (shape[-1] - 1))
        if not isinstance(given, cls) or shape[-len(given.shape) :] != given.shape:
            raise InputError(f"basin must be the Basin that these fields of shape {shape} lie on, not {given!r}")
        return given

    def _own(self, field: Array) -> Array:
        type(self).of(field, self)
        return field

    def _level(self, field: Array) -> Array:
        """For operators that treat every layer alike, and so do not need a layer axis."""
        return field if np.shape(field)[-2:] == self.shape[-2:] else self._own(field)

    @property
    def plain(self) -> bool:
        """Whether this is the paper's kind of basin: closed, with no land and no layers."""
        return not self.periodic and self.wet is None and self.layers is None and not self.open_edges

    @property
    def plan(self) -> Self:
        """This basin without its layers, for work on one layer's fields."""
        return replace(self, wet=None if self.wet is None else self.coasts.given, layers=None)

    @property
    def shrinking(self) -> Self:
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
    def scheme(self) -> Scheme:
        """The model's own operators, at this `order`."""
        return Scheme(self.coasts, self.stack, self.order)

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
        leak = np.abs(along(noise)).max(initial=0) if self.open_edges else 0
        if leak and leak > checks.WALL_TOLERANCE * np.abs(noise).max():
            raise InputError(
                f"{name} must be zero on the open edges, where the flow is given; it reaches {leak:.3g}. "
                "Basin.enclosed takes that part off"
            )
        return noise

    def masked(self, field: Array, fill: float = np.nan) -> Array:
        """A vertex `field` with `fill` inland."""
        return field if self.wet is None else np.where(self.water, self._level(field), fill)

    def in_cells(self, corners: Array) -> Array:
        """The state or corner field `corners` in the basin's own cells: without the frame that open edges add."""
        return corners[..., 1:-1, 1:-1, :, :] if self.open_edges and corners.shape[-3] == self.cells + 2 else corners
