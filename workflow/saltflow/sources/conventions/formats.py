"""Opens NetCDF files and Zarr stores, and names the formats that must be converted first."""

from pathlib import Path

import xarray as xr

from saltflow.errors import InputError


def refuse_mds(path: Path) -> None:
    """`path` is one of MITgcm's binary files, their common stem, or their folder."""
    described = Path(f"{path}.meta").is_file() or (path.is_dir() and any(path.glob("*.meta")))
    if described or path.suffix in (".data", ".meta"):
        raise InputError(
            f"{path} is in MITgcm's MDS format (.data and .meta), which saltflow does not read; convert it with "
            "xmitgcm.open_mdsdataset(FOLDER, prefix=['U', 'V'], delta_t=SECONDS, geometry='cartesian')"
            ".to_netcdf('flow.nc'), with your run's own time step and geometry"
        ) from None


def open_file(path: Path) -> xr.Dataset:
    """Unpacked and with fill values masked, but with times as numbers. Nothing is read until it is used."""
    zarr = Path(path).is_dir()
    try:
        return xr.open_dataset(
            path,
            engine="zarr" if zarr else "netcdf4",
            backend_kwargs={"consolidated": False} if zarr else None,
            decode_times=False,
            decode_timedelta=False,
            cache=False,
        )
    except (OSError, ValueError, KeyError) as error:
        refuse_mds(Path(path))
        raise InputError(f"cannot read {path} as {'Zarr' if zarr else 'NetCDF'}: {error}") from None
