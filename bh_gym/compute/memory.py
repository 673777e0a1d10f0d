"""Operations on memory that are needed for speed, and that NumPy and numba do not offer."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic

LINE_BYTES = 64  # the processor's cache loads this many at once


def aligned(shape: tuple[int, ...], dtype: type, allocate: Callable[..., np.ndarray] = np.empty) -> np.ndarray:
    """A new array that starts where a line of the cache does, which makes a copy into it faster."""
    memory = allocate(math.prod(shape) * np.dtype(dtype).itemsize + LINE_BYTES, np.uint8)
    return np.ndarray(shape, dtype, memory, -memory.ctypes.data % LINE_BYTES)


@intrinsic
def _prefetch(_: Any, array: Any, index: Any) -> Any:
    """`prefetch(array, (i, j))` starts to load `array[i, j]`, an entry or a row, into the cache. It changes nothing."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        view, int32 = context.make_array(array)(context, builder, arguments[0]), ir.IntType(32)
        start, size = builder.bitcast(view.data, cgutils.voidptr_t), view.itemsize
        strides = cgutils.unpack_tuple(builder, view.strides)
        for place, size in zip(cgutils.unpack_tuple(builder, arguments[1]), strides, strict=False):
            start = builder.gep(start, [builder.mul(place, size)])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, int32, int32, int32])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch")
        for_reading = int32(0), int32(3), int32(1)  # read, keep in all caches, data
        if len(index) == array.ndim:
            builder.call(hint, [start, *for_reading])
        else:
            stop = builder.add(size, size.type(LINE_BYTES - 1))  # a row rarely starts where a line does
            with cgutils.for_range_slice(builder, size.type(0), stop, size.type(LINE_BYTES)) as (offset, _):
                builder.call(hint, [builder.gep(start, [offset]), *for_reading])
        return context.get_dummy_value()

    return types.void(array, types.UniTuple(types.intp, len(index))), generate


@intrinsic
def _copy_into(_: Any, target: Any, source: Any) -> Any:
    """`copy_into(target, source)` is `target[:] = source` for contiguous arrays of one type and size.

    Numba takes seconds to compile the slice form, and a loop is slower.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        into, out_of = (context.make_array(source)(context, builder, each) for each in arguments)
        cgutils.raw_memcpy(builder, into.data, out_of.data, out_of.nitems, out_of.itemsize)
        return context.get_dummy_value()

    return (types.void(target, source), generate) if target == source and source.layout == "C" else None


prefetch = (lambda array, index: None) if config.DISABLE_JIT else _prefetch
copy_into = np.copyto if config.DISABLE_JIT else _copy_into
