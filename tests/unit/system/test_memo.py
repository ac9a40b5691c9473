import os
import time

import pytest

from saltflow.system.memo import Memo, files_in, own_file_digest, versions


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


@pytest.mark.parametrize("linked", ["store", "store/psi", "store/psi/0.0"])
def test_what_lies_behind_a_link_counts(tmp_path, monkeypatch, linked):
    monkeypatch.chdir(tmp_path)
    (chunk := tmp_path / "store/psi/0.0").parent.mkdir(parents=True)
    chunk.write_text("one")
    plain = own_file_digest(store := tmp_path / "store")
    (tmp_path / linked).symlink_to((tmp_path / linked).rename(tmp_path / "elsewhere"))
    assert own_file_digest(store) == plain
    chunk.write_text("other")
    assert own_file_digest(store) != plain


def test_links_that_dangle_or_loop_are_passed_over(tmp_path):
    (folder := tmp_path / "store/psi").mkdir(parents=True)
    for path in (folder / "0.0", tmp_path / "outside"):
        path.write_text("one")
    for name, target in {"gone": "absent", "itself": "itself", "here": ".", "up": "..", "out": "../.."}.items():
        (folder / name).symlink_to(target)
    assert files_in(folder.parent) == [folder / "0.0"]
