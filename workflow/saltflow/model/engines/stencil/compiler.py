"""Compiles the Numba kernels to an object file that needs nothing of Numba to run."""

from typing import Any

import llvmlite.binding as llvm
from numba import cfunc, types

from saltflow.model.engines.stencil.stepper import advance
from saltflow.model.engines.stencil.workspace import Workspace, kinds_of


def _numba_type(kind: Any, dtype: str) -> Any:
    """Of a member of a record in `workspace`."""
    if kind in (int, float):
        return types.int64 if kind is int else types.float64
    if isinstance(kind, str):
        return types.CPointer(getattr(types, dtype if kind == "reals" else kind))
    return types.CPointer(types.NamedTuple([_numba_type(member, dtype) for member in kinds_of(kind)], kind))


def compile_object(machine: Any, symbol: str, dtype: str = "float64") -> bytes:
    signature = types.void(*(_numba_type(kind, dtype) for kind in (Workspace, "reals", int, int, float, float)))
    compiled = cfunc(signature, error_model="numpy", forceinline=True)(advance)
    module = llvm.parse_assembly(compiled.inspect_llvm())
    for function in module.functions:
        if function.name == compiled.native_name:
            function.name = symbol
        elif not function.is_declaration:
            function.linkage = "internal"
    passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=2))
    passes.getModulePassManager().run(module, passes)
    needed = {f.name for f in module.functions if f.is_declaration and not f.name.startswith("llvm.")}
    if needed - {"sched_yield"}:
        raise RuntimeError(f"the stencil kernels must not raise or allocate, but they call {sorted(needed)}")
    return bytes(machine.emit_object(module))
