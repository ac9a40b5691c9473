"""The mesh files that a model leaves beside its output. Planning looks for them too, so this imports no xarray."""

from pathlib import Path

_OF_MOM6 = ("ocean_geometry*.nc", "*ocean_static*.nc")
_PATTERNS = ("mesh_mask*.nc", "domain_cfg*.nc", "grid.t[0-9]*.nc", *_OF_MOM6)


def meshes_in(folder: Path) -> list[Path]:
    for pattern in _PATTERNS:
        if found := sorted(filter(Path.exists, folder.glob(pattern))):
            return found
    return []


def is_mom6_geometry(path: Path) -> bool:
    return any(path.match(pattern) for pattern in _OF_MOM6)
