"""Compiles the Numba kernels to an object file that needs nothing of Numba to run."""

from typing import Any

import llvmlite.binding as llvm
from numba import cfunc, types

from saltflow.model.engines.stencil.stepper import advance


def compile_object(machine: Any, symbol: str, dtype: str = "float64") -> bytes:
    reals, integers = types.CPointer(getattr(types, dtype)), types.CPointer(types.int64)
    outcome = types.CPointer(types.float64)
    signature = types.void(*[reals] * 10, outcome, *[integers] * 4, *[types.int64] * 8, *[types.float64] * 4)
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
