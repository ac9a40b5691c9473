import netCDF4
import pytest

from saltflow import InputError
from saltflow.files import netcdf


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "result.nc"
    path.write_text("old")
    (tmp_path / ".result.nc.abc.partial").write_text("from a killed job")
    with pytest.raises(KeyboardInterrupt), netcdf.create(path, "truth", {}, 4):
        raise KeyboardInterrupt
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("result.nc", "old")]


def test_foreign_newer_and_damaged_files_are_refused(tmp_path):
    path = tmp_path / "result.nc"

    def refused(kind, message):
        with pytest.raises(InputError, match=message), netcdf.read(path, kind):
            pass

    with netcdf.create(path, "truth", {}, 4):
        pass
    refused("modes", "not a saltflow modes file")
    with netCDF4.Dataset(path, "a") as dataset:
        dataset.saltflow_format_version += 1
    refused("truth", "upgrade to read it")
    path.write_bytes(path.read_bytes()[:500])
    refused("truth", "delete it and run again")
