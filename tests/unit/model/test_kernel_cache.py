import os
import subprocess
import sys

from saltflow.model.engines.stencil import native
from saltflow.system import checksums

STEP = "import sys, saltflow; s = saltflow.Solver(8); s.step(0.1); print('numba' in sys.modules, s.vorticity.sum())"


def test_each_kind_of_cpu_has_its_own_file():
    hosts = [("x86_64", "znver3", "+avx2"), ("x86_64", "znver3", "-avx2"), ("x86_64", "skylake", "+avx2")]
    assert len({native.object_path(host) for host in hosts}) == 3


def test_jobs_that_start_together_compile_once_even_over_a_damaged_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    native.llvm.initialize_native_target()
    cached = native.object_path(native._host())
    cached.parent.mkdir(parents=True)
    cached.write_bytes(os.urandom(500))
    jobs = [subprocess.Popen([sys.executable, "-c", STEP], stdout=subprocess.PIPE, text=True) for _ in range(4)]
    compiled, sums = zip(*(job.communicate(timeout=900)[0].split() for job in jobs), strict=True)
    assert sorted(compiled) == ["False", "False", "False", "True"]
    assert len(set(sums)) == 1


def test_code_compiled_after_an_edit_is_not_cached(tmp_path, monkeypatch):
    monkeypatch.setattr(native, "_compile", lambda dtype: b"code")
    assert native._compile_once(tmp_path / "unedited.bin", "float64") == checksums.read(tmp_path / "unedited.bin")
    host = "x86_64", "znver3", "+avx2"
    before = native.object_path(host)
    monkeypatch.setattr(native, "read_sources", lambda: [(b"edited", 0), *native.SOURCES_AT_IMPORT[1:]])
    assert native._compile_once(tmp_path / "edited.bin", "float64") == b"code"
    assert not (tmp_path / "edited.bin").exists()
    assert native.object_path(host) == before
