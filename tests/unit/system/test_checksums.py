import json

import numpy as np
import pytest

from saltflow.system import checksums
from saltflow.system.memo import Memo


def damaged(whole, every=1):
    """With each bit flipped in turn, and cut at each length."""
    for place in range(0, len(whole), every):
        yield whole[:place]
        for bit in range(8):
            yield whole[:place] + bytes([whole[place] ^ 1 << bit]) + whole[place + 1 :]


def test_arrays_come_back_whole_or_not_at_all(tmp_path):
    with checksums.writing(path := tmp_path / "tables") as file:
        np.savez(file, values=np.arange(3.0))
    assert checksums.read(path, lambda file: dict(np.load(file)))["values"].tolist() == [0, 1, 2]
    for content in damaged(path.read_bytes(), every=23):
        path.write_bytes(content)
        assert checksums.read(path, np.load) is None


@pytest.mark.parametrize("indent", [None, 1])
def test_json_comes_back_whole_or_not_at_all(indent):
    values = {"spans": {"é.nc": [0.0, 86400.5]}, "frames": 61, "mesh": None}
    whole = checksums.as_json(values, indent).encode()
    assert checksums.from_json(whole) == values
    assert all(checksums.from_json(text) in ({}, values) for text in damaged(whole))


def test_json_of_an_earlier_release_needs_no_checksum():
    assert checksums.from_json(json.dumps({"frames": 61}).encode()) == {"frames": 61}


def test_a_damaged_note_is_forgotten(tmp_path):
    Memo(store := tmp_path / "store").note("cells", 64, {})
    assert Memo(store).recall("cells") == 64
    for content in damaged(store.read_bytes(), every=3):
        store.write_bytes(content)
        assert Memo(store).recall("cells") in (None, 64)
