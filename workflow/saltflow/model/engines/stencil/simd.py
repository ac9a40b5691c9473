"""Vectors and threads for Numba kernels. A vector has four lanes of float64 or eight of float32, as its pointer has.

LLVM will not vectorise loops with this many streams of its own accord. Written out, they always are, and the order
of operations is fixed, so results do not depend on the number of threads.
"""

import operator
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from saltflow.model.engines.stencil.layout import VECTOR_BYTES, Workspace

Pointer = Any
Vector = Any

_INT32, _INT64 = ir.IntType(32), ir.IntType(64)
_sched_yield = types.ExternalFunction("sched_yield", types.int32())

_jit: Any = partial(njit, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)
kernel = _jit(forceinline=True)
# For a kernel that joins long ones. Compiled by itself, it would optimise them all once more.
phase = _jit(inline="always")


class _VectorType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.lanes = dtype, 8 * VECTOR_BYTES // dtype.bitwidth
        self.llvm = ir.VectorType(ir.DoubleType() if dtype == types.float64 else ir.FloatType(), self.lanes)
        super().__init__(name=f"{dtype}x{self.lanes}")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, numba_type.llvm)


def _emit(signature: Any, build: Callable[..., Any]) -> tuple[Any, Any]:
    return signature, lambda _context, builder, _signature, arguments: build(builder, *arguments)


def _address(builder: Any, pointer: Any, index: Any, vector: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [index]), vector.as_pointer())


def _load(vector: Any, builder: Any, pointer: Any, index: Any) -> Any:
    return builder.load(_address(builder, pointer, index, vector), align=4, typ=vector)


def _store(builder: Any, pointer: Any, index: Any, value: Any) -> Any:
    builder.store(value, _address(builder, pointer, index, value.type), align=4)
    return value


def _shuffle(builder: Any, first: Any, second: Any, picks: Iterable[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INT32, first.type.count)(list(picks)))


@intrinsic
def lanes(_typing: Any, like: Any) -> Any:
    """The lanes of a vector, or of those behind a pointer: a constant."""
    return _emit(types.int64(like), lambda _builder, _like: _INT64(_VectorType(like.dtype).lanes))


@intrinsic
def offset(_typing: Any, pointer: Any, index: Any) -> Any:
    return _emit(pointer(pointer, types.int64), lambda builder, p, i: builder.gep(p, [i]))


@intrinsic(prefer_literal=True)
def room(_typing: Any, like: Any, count: Any) -> Any:
    """Room on the stack for a constant `count` of vectors."""
    vector = _VectorType(like.dtype)

    def build(builder: Any, pointer: Any, _count: Any) -> Any:
        return builder.bitcast(cgutils.alloca_once(builder, vector.llvm, count.literal_value), pointer.type)

    return _emit(like(like, count), build)


@intrinsic
def load(_typing: Any, pointer: Any, index: Any) -> Any:
    vector = _VectorType(pointer.dtype)
    return _emit(vector(pointer, types.int64), partial(_load, vector.llvm))


@intrinsic
def store(_typing: Any, pointer: Any, index: Any, value: Any) -> Any:
    return _emit(value(pointer, types.int64, _VectorType(pointer.dtype)), _store)


@intrinsic
def prefetch(_typing: Any, pointer: Any, index: Any) -> Any:
    """Start to bring a cache line near. Any address will do."""

    def build(builder: Any, p: Any, i: Any) -> Any:
        address = builder.bitcast(builder.gep(p, [i]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _INT32(0), _INT32(2), _INT32(1)])  # to read, into the second level, data
        return i

    return _emit(types.int64(pointer, types.int64), build)


@intrinsic
def splat(_typing: Any, like: Any, value: Any) -> Any:
    """A number in every lane, with the precision of a vector or pointer."""
    vector = _VectorType(like.dtype)

    def build(builder: Any, _like: Any, scalar: Any) -> Any:
        first = builder.insert_element(vector.llvm(ir.Undefined), scalar, _INT32(0))
        return _shuffle(builder, first, first, [0] * vector.lanes)

    return _emit(vector(like, vector.dtype), build)


def _of_two_vectors(build: Callable[[Any, Any, Any], Any]) -> Any:
    return intrinsic(lambda _typing, a, b: _emit(a(a, a), build))


def _shifted(builder: Any, first: Any, second: Any, by: int) -> Any:
    return _shuffle(builder, first, second, range(by, by + first.type.count))


maximum = _of_two_vectors(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
minimum = _of_two_vectors(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
shift_in = _of_two_vectors(lambda builder, a, b: _shifted(builder, a, b, a.type.count - 1))  # a's last lane, then b's
shift_out = _of_two_vectors(lambda builder, a, b: _shifted(builder, a, b, 1))  # a's later lanes, then b's first


@kernel
def positive_part(value: Vector) -> Vector:
    return maximum(value, splat(value, 0.0))


@intrinsic
def total(_typing: Any, vector: Any) -> Any:
    """The sum of the lanes, in a fixed order."""

    def build(builder: Any, value: Any) -> Any:
        for bit in (1 << power for power in range(vector.lanes.bit_length() - 1)):
            value = builder.fadd(value, _shuffle(builder, value, value, [lane ^ bit for lane in range(vector.lanes)]))
        return builder.extract_element(value, _INT32(0))

    return _emit(vector.dtype(vector), build)


@intrinsic
def transpose(_typing: Any, source: Any, source_pitch: Any, target: Any, target_pitch: Any) -> Any:
    """Copy a square of as many vectors as they have lanes, rows to columns."""
    vector = _VectorType(source.dtype)
    count = vector.lanes

    def build(builder: Any, source: Any, source_pitch: Any, target: Any, target_pitch: Any) -> Any:
        rows = [_load(vector.llvm, builder, source, builder.mul(source_pitch, _INT64(k))) for k in range(count)]
        # Swap each bit of the row number with the same bit of the lane number.
        for bit in (1 << power for power in range(count.bit_length() - 1)):
            low = [lane - bit + count if lane & bit else lane for lane in range(count)]
            rows = [
                _shuffle(builder, rows[k & ~bit], rows[k | bit], [pick + (k & bit) for pick in low])
                for k in range(count)
            ]
        for k, row in enumerate(rows):
            _store(builder, target, builder.mul(target_pitch, _INT64(k)), row)
        return target

    return _emit(target(source, types.int64, target, types.int64), build)


@intrinsic
def fma(_typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, in one instruction where the CPU has it."""
    name = f"llvm.fmuladd.v{a.lanes}f{a.dtype.bitwidth}"

    def build(builder: Any, *values: Any) -> Any:
        function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(a.llvm, [a.llvm] * 3), name)
        return builder.call(function, values)

    return _emit(a(a, a, a), build)


@intrinsic
def atomic_add(_typing: Any, pointer: Any, amount: Any) -> Any:
    """Add to a shared integer and return what it held."""
    return _emit(types.int64(pointer, types.int64), lambda builder, p, n: builder.atomic_rmw("add", p, n, "seq_cst"))


def _define_operator(python_operator: Any, build: Any) -> None:
    apply = _of_two_vectors(build)

    @overload(python_operator, jit_options={"forceinline": True})
    def _for_vectors(a, b):  # type: ignore[no-untyped-def]  # Numba compares this signature with the lambda's
        return (lambda a, b: apply(a, b)) if a == b and isinstance(a, _VectorType) else None


_define_operator(operator.add, ir.IRBuilder.fadd)
_define_operator(operator.sub, ir.IRBuilder.fsub)
_define_operator(operator.mul, ir.IRBuilder.fmul)


@kernel
def share(work: Workspace, count: int) -> tuple[int, int]:
    return count * work.thread // work.threads, count * (work.thread + 1) // work.threads


@kernel
def barrier(work: Workspace) -> None:
    if work.threads > 1:
        everyone = (atomic_add(work.arrivals, 1) // work.threads + 1) * work.threads
        while atomic_add(work.arrivals, 0) < everyone:
            _sched_yield()
