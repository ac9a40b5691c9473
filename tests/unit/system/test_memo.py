import os
import time

import pytest

from saltflow.system.memo import Memo, versions


def test_only_an_untouched_file_is_remembered_between_runs(tmp_path):
    path, store = tmp_path / "file", tmp_path / "store"
    path.write_text("one")
    Memo(store).note("text", "too soon", versions([path]))
    assert Memo(store).recall("text") is None
    time.sleep(2.1)
    for _ in range(5):
        Memo(store).note("text", "one", versions([path]))
    assert Memo(store).recall("text") == "one"
    assert len(store.read_text().splitlines()) <= 2
    times = path.stat()
    path.write_text("two")
    os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))
    assert Memo(store).recall("text") is None


@pytest.mark.parametrize("text", ["", "[1]", '{"a": 1}', '{"a": [', '["a", 1, 2]', '["a", 1, {"absent": 1}]'])
def test_a_damaged_store_is_forgotten(tmp_path, text):
    (tmp_path / "store").write_text(text)
    assert Memo(tmp_path / "store").recall("a") is None
