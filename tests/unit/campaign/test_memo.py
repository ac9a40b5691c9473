import os
import time

import pytest

from saltflow.campaign.state.memo import Memo, version


def test_only_an_untouched_file_is_remembered_between_runs(tmp_path):
    path, store, first, second = tmp_path / "file", tmp_path / "store", Memo(), Memo()
    path.write_text("one")
    first.note(path, version(path), "too soon")
    assert first.recall(path) is None
    time.sleep(2.1)
    first.note(path, version(path), "one")
    first.save(store)
    second.load(store)
    assert second.recall(path) == "one"
    times = path.stat()
    path.write_text("two")
    os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))
    assert second.recall(path) is None


@pytest.mark.parametrize("text", ["", "[1]", '{"a": 1}', '{"a": ['])
def test_a_damaged_store_is_forgotten(tmp_path, text):
    (tmp_path / "store").write_text(text)
    memo = Memo()
    memo.load(tmp_path / "store")
    assert memo.recall(tmp_path / "store") is None
