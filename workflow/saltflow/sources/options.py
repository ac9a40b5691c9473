"""What a user may say about a source's files: the keys of the config's `source`, which `open_flow` takes too.

Jobs read them here, without Pydantic. `keys.Source` takes its keys and defaults from this class, and checks them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Literal

MESHES_OF_MOM6 = ("ocean_geometry*.nc", "*ocean_static*.nc")


@dataclass(frozen=True)
class SourceOptions:
    mesh: Sequence[str] = field(default_factory=list)
    streamfunction: str | None = None
    u: str | None = None
    v: str | None = None
    x: str | None = None
    y: str | None = None
    time: str | None = None
    level: int | str = "surface"
    layers: str | Sequence[float] | None = None
    radius: float | str | None = None
    reduced_gravity: Sequence[float] | None = None
    region: Sequence[float] | None = None
    periodic: bool | None = None
    points: Literal["corners", "centres"] | None = None
    coriolis: float | None = None
    depth: float | None = None
    density: float = 1035.0
    ett_seconds: float = 2.5
    skip_ett: float = 0.0
    flip_sign: bool = False
    ignore_units: bool = False
    wall_tolerance: float = 0.02
    divergence_tolerance: float = 0.5
    flatness_tolerance: float = 0.1
    max_cells_per_frame: float = 4.0

    @classmethod
    def of(cls, source: Mapping[str, Any]) -> "SourceOptions":
        return cls(**{key.name: source[key.name] for key in fields(cls) if source.get(key.name) is not None})


def meshes_in(folder: Path) -> list[Path]:
    """The default of `mesh`: the files that a model leaves beside its output."""
    for pattern in ("mesh_mask*.nc", "domain_cfg*.nc", "grid.t[0-9]*.nc", *MESHES_OF_MOM6):
        if found := sorted(filter(Path.exists, folder.glob(pattern))):
            return found
    return []
