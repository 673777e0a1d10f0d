"""Arithmetic on several float64 numbers at once, for loops that are too short for numba to vectorise well.

`load(vector, start)` is `vector[start : start + LANES]`, filled up with zeros, and `store` writes back as many lanes as
fit. Lanes can be added to each other, and multiplied by a number on their left. They round just as a plain loop would.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils, codegen
from numba.core.typing.templates import ConcreteTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

_FEATURES = (codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES).split(",")
# The lanes fill two of the processor's vector registers. Their number never changes a result.
LANES = 16 if "+avx512f" in _FEATURES else 8 if "+avx" in _FEATURES else 4
_HAS_MASKS = "+avx" in _FEATURES  # whether the processor can quickly load or store only some of the lanes
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INT32 = ir.IntType(32)
_ALIGNMENT_BYTES = _INT32(8)
_FLOATS = types.Array(types.float64, 1, "C")


class _LanesType(types.Type):
    """Lanes as numba sees them."""


_LANES = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _repeated(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, LANES), ir.Undefined)
    everywhere_the_first = ir.Constant(ir.VectorType(_INT32, LANES), None)
    return builder.shuffle_vector(builder.insert_element(empty, value, _INT32(0)), empty, everywhere_the_first)


def _access(context: Any, builder: Any, vector: Any, start: Any, emit: Callable[[Any, Any], None]) -> None:
    """Call `emit` with the address of the lanes, and with a mask of those that lie within the vector."""
    view = context.make_array(_FLOATS)(context, builder, vector)
    address = builder.bitcast(builder.gep(view.data, [start]), _VECTOR.as_pointer())
    n_left = builder.trunc(builder.sub(view.nitems, start), _INT32)
    places = ir.Constant(ir.VectorType(_INT32, LANES), list(range(LANES)))
    mask = builder.icmp_signed("<", places, _repeated(builder, n_left))
    is_masked = cgutils.true_bit if _HAS_MASKS else builder.icmp_signed("<", n_left, _INT32(LANES))
    with builder.if_else(is_masked) as (masked, whole):
        with masked:
            emit(address, mask)
        with whole:
            emit(address, ir.Constant(mask.type, [True] * LANES))


def _call_masked(builder: Any, operation: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    name = f"llvm.masked.{operation}.v{LANES}f64.p0"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


@intrinsic
def _load(_: Any, vector: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (vector, start), lanes = arguments, cgutils.alloca_once(builder, _VECTOR)

        def emit(address: Any, mask: Any) -> None:
            builder.store(_call_masked(builder, "load", _VECTOR, address, _ALIGNMENT_BYTES, mask, _VECTOR(None)), lanes)

        _access(context, builder, vector, start, emit)
        return builder.load(lanes)

    return _LANES(_FLOATS, types.intp), generate


@intrinsic
def _store(_: Any, vector: Any, start: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, start, lanes = arguments

        def emit(address: Any, mask: Any) -> None:
            _call_masked(builder, "store", ir.VoidType(), lanes, address, _ALIGNMENT_BYTES, mask)

        _access(context, builder, vector, start, emit)
        return context.get_dummy_value()

    return types.void(_FLOATS, types.intp, _LANES), generate


@infer_global(operator.add)
class _Sum(ConcreteTemplate):
    cases = (_LANES(_LANES, _LANES),)


@infer_global(operator.mul)
class _Multiple(ConcreteTemplate):
    cases = (_LANES(types.float64, _LANES),)


@lower_builtin(operator.add, _LANES, _LANES)
def _add(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.fadd(*values)


@lower_builtin(operator.mul, types.float64, _LANES)
def _multiply(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    number, lanes = values
    return builder.fmul(_repeated(builder, number), lanes)


def _plain_load(vector: np.ndarray, start: int) -> np.ndarray:
    return np.concatenate([vector[start : start + LANES], np.zeros(LANES)])[:LANES]


def _plain_store(vector: np.ndarray, start: int, lanes: np.ndarray) -> None:
    vector[start : start + LANES] = lanes[: len(vector) - start]


load = _plain_load if config.DISABLE_JIT else _load
store = _plain_store if config.DISABLE_JIT else _store
