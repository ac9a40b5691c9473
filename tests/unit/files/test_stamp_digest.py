import hashlib

import netCDF4
import numpy as np

from saltflow.files import stamp


def test_a_digest_does_not_depend_on_the_parts_that_are_read(tmp_path, monkeypatch):
    values = np.random.default_rng(0).standard_normal((3, 5, 4, 2))
    with netCDF4.Dataset(tmp_path / "file.nc", "w") as dataset:
        for name, size in zip("abcd", values.shape, strict=True):
            dataset.createDimension(name, size)
        dataset.createVariable("q", "f8", tuple("abcd"))[:] = values
        for most in (1, 3, 17, 80, 1000):
            monkeypatch.setattr(stamp, "_MOST_VALUES_READ", most)
            assert stamp._numbers_digest(dataset) == hashlib.sha256(b"q" + values.tobytes()).hexdigest()[:20]
