"""A hint that starts loading memory which a kernel will need shortly. It never changes a result."""

from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic

_LINE_BYTES = 64


@intrinsic
def _prefetch(_: Any, row: Any) -> Any:
    """Inside a kernel, `prefetch(row)` asks the cache for every line of a contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, int32 = context.make_array(row)(context, builder, arguments[0]), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, int32, int32, int32])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch")
        start, size = builder.bitcast(array.data, cgutils.voidptr_t), builder.mul(array.nitems, array.itemsize)
        stop = builder.add(size, size.type(_LINE_BYTES - 1))  # a row rarely starts where a line does
        with cgutils.for_range_slice(builder, size.type(0), stop, size.type(_LINE_BYTES)) as (offset, _):
            builder.call(hint, [builder.gep(start, [offset]), int32(0), int32(3), int32(1)])  # read, keep, data
        return context.get_dummy_value()

    return types.void(row), generate


prefetch = (lambda row: None) if config.DISABLE_JIT else _prefetch
