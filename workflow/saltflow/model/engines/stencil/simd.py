"""Four-lane float64 vectors for Numba kernels.

LLVM will not vectorise loops with this many streams of its own accord. Written out, they always are, and the order
of operations is fixed, so results do not depend on the number of threads.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from saltflow.model.engines.stencil.layout import LANES

Pointer = Any
Vector = Any

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDICES = ir.VectorType(ir.IntType(32), LANES)

kernel: Any = njit(error_model="numpy", forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="float64x4")


_vector = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _emit(signature: Any, build: Callable[..., Any]) -> tuple[Any, Any]:
    return signature, lambda _context, builder, _signature, arguments: build(builder, *arguments)


def _address(builder: Any, pointer: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [index]), _VECTOR.as_pointer())


@intrinsic
def offset(_typing: Any, pointer: Any, index: Any) -> Any:
    return _emit(pointer(pointer, types.int64), lambda builder, p, i: builder.gep(p, [i]))


@intrinsic
def load(_typing: Any, pointer: Any, index: Any) -> Any:
    return _emit(
        _vector(pointer, types.int64),
        lambda builder, p, i: builder.load(_address(builder, p, i), align=8, typ=_VECTOR),
    )


@intrinsic
def store(_typing: Any, pointer: Any, index: Any, value: Any) -> Any:
    def build(builder: Any, p: Any, i: Any, v: Any) -> Any:
        builder.store(v, _address(builder, p, i), align=8)
        return v

    return _emit(_vector(pointer, types.int64, _vector), build)


@intrinsic
def splat(_typing: Any, value: Any) -> Any:
    def build(builder: Any, scalar: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), scalar, ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, _INDICES([0] * LANES))

    return _emit(_vector(types.float64), build)


@intrinsic
def positive_part(_typing: Any, value: Any) -> Any:
    zero = _VECTOR([0.0] * LANES)
    return _emit(_vector(_vector), lambda builder, v: builder.select(builder.fcmp_ordered(">", v, zero), v, zero))


@intrinsic
def maximum(_typing: Any, a: Any, b: Any) -> Any:
    return _emit(_vector(_vector, _vector), lambda builder, x, y: builder.select(builder.fcmp_ordered(">", x, y), x, y))


@intrinsic
def minimum(_typing: Any, a: Any, b: Any) -> Any:
    return _emit(_vector(_vector, _vector), lambda builder, x, y: builder.select(builder.fcmp_ordered("<", x, y), x, y))


@intrinsic
def shift_in(_typing: Any, previous: Any, current: Any) -> Any:
    """The last lane of `previous`, then all but the last of `current`."""
    lanes = _INDICES(list(range(LANES - 1, 2 * LANES - 1)))
    return _emit(_vector(_vector, _vector), lambda builder, a, b: builder.shuffle_vector(a, b, lanes))


@intrinsic
def fma(_typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c for vectors or scalars, in one instruction where the CPU has it."""
    name = "llvm.fmuladd.v4f64" if a == _vector else "llvm.fmuladd.f64"

    def build(builder: Any, *values: Any) -> Any:
        kind = values[0].type
        function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind] * 3), name)
        return builder.call(function, values)

    return _emit(a(a, a, a), build)


@intrinsic
def atomic_add(_typing: Any, pointer: Any, amount: Any) -> Any:
    """Add to a shared integer and return what it held."""
    return _emit(types.int64(pointer, types.int64), lambda builder, p, n: builder.atomic_rmw("add", p, n, "seq_cst"))


def _define_operator(python_operator: Any, instruction: str) -> None:
    @intrinsic
    def apply(_typing: Any, a: Any, b: Any) -> Any:
        return _emit(_vector(_vector, _vector), lambda builder, x, y: getattr(builder, instruction)(x, y))

    @overload(python_operator, jit_options={"forceinline": True})
    def _for_vectors(a, b):  # type: ignore[no-untyped-def]  # Numba compares this signature with the lambda's
        return (lambda a, b: apply(a, b)) if a == b == _vector else None


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
