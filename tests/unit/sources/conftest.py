import itertools

import pytest

from saltflow import open_flow
from support.ocean_files import written


@pytest.fixture
def read(tmp_path):
    """Writes datasets to a new folder and opens them."""
    numbers = itertools.count()

    def read(*datasets, **keys):
        (folder := tmp_path / str(next(numbers))).mkdir()
        return open_flow(written(folder, datasets), **keys)

    return read
