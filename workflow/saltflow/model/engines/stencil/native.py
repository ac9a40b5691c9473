"""Loads the compiled kernels, compiling them once for each kind of CPU.

Importing Numba and reading its cache takes longer than a whole 64-cell forecast; llvmlite loads an object file in
a few hundredths of a second.
"""

import ctypes
import hashlib
from functools import cache, partial
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from saltflow.model.engines.cache_lock import made_once
from saltflow.model.engines.stencil import SOURCES_AT_IMPORT, read_sources
from saltflow.system import checksums
from saltflow.system.paths import cache_folder

_SYMBOL = "saltflow_advance"
_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 2, *[ctypes.c_int64] * 2, *[ctypes.c_double] * 2)


def _host() -> tuple[str, str, str]:
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def _target_machine() -> Any:
    triple, cpu, features = _host()
    return llvm.Target.from_triple(triple).create_target_machine(cpu=cpu, features=features, opt=3, jit=True)


def object_path(host: tuple[str, str, str], dtype: str = "float64") -> Path:
    key = hashlib.sha256(repr((host, dtype, llvmlite.__version__)).encode())
    for source, _ in SOURCES_AT_IMPORT:
        key.update(source)
    return cache_folder() / "kernels" / f"{host[1]}-{key.hexdigest()[:20]}.bin"


def _compile(dtype: str) -> bytes:
    from saltflow.model.engines.stencil.stepper import compile_object

    return compile_object(_target_machine(), _SYMBOL, dtype)


def _compile_once(path: Path, dtype: str) -> bytes:
    def keep(code: bytes) -> None:
        if read_sources() == SOURCES_AT_IMPORT:  # after an edit, the code may be of neither the old files nor the new
            with checksums.writing(path) as file:
                file.write(code)

    return bytes(made_once(path, "the compiled kernel", checksums.read, partial(_compile, dtype), keep))


@cache
def load_kernel(dtype: str = "float64") -> Any:
    """`stepper.advance` as a C function, which releases the interpreter lock while it runs."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    code = _compile_once(object_path(_host(), dtype), dtype)
    runtime = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
    runtime.add_object_file(llvm.ObjectFileRef.from_data(code))
    runtime.finalize_object()
    function: Any = _SIGNATURE(runtime.get_function_address(_SYMBOL))
    function.owner = runtime, code
    return function
