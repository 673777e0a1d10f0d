"""A weighted sum of short rows, kept in one vector register. Numba would add their numbers one by one."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic

ROW_SIZE = 8


def _plain(target: np.ndarray, source: np.ndarray, rows: np.ndarray, weights: np.ndarray, column: int) -> None:
    """Add these rows of `source`, each times its weight, to the vector `target`: `ROW_SIZE` columns from `column` on.

    `rows` is uint32, and the other arrays are float32. All are contiguous.
    """
    target[column : column + ROW_SIZE] += weights @ source[rows, column : column + ROW_SIZE]


@intrinsic
def _compiled(_: Any, target: Any, source: Any, rows: Any, weights: Any, column: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, int32, (*arrays, column) = ir.VectorType(ir.FloatType(), ROW_SIZE), ir.IntType(32), arguments
        target, source, rows, weights = (
            context.make_array(kind)(context, builder, array)
            for kind, array in zip(signature.args, arrays, strict=False)
        )
        _, row_length = cgutils.unpack_tuple(builder, source.shape)

        def vector_at(array: Any, index: Any) -> Any:
            return builder.bitcast(builder.gep(array.data, [index]), vector.as_pointer())

        total = cgutils.alloca_once_value(builder, builder.load(vector_at(target, column), align=4))
        with cgutils.for_range(builder, rows.nitems) as loop:
            row, weight = (builder.load(builder.gep(array.data, [loop.index])) for array in (rows, weights))
            start = builder.add(builder.mul(builder.zext(row, column.type), row_length), column)
            repeated = builder.insert_element(vector(None), weight, int32(0))
            repeated = builder.shuffle_vector(repeated, repeated, ir.VectorType(int32, ROW_SIZE)(None))
            product = builder.fmul(repeated, builder.load(vector_at(source, start), align=4))
            builder.store(builder.fadd(builder.load(total), product), total)
        builder.store(builder.load(total), vector_at(target, column), align=4)
        return context.get_dummy_value()

    floats = types.float32[::1]
    return types.void(floats, types.float32[:, ::1], types.uint32[::1], floats, types.intp), generate


add_weighted_rows = _plain if config.DISABLE_JIT else _compiled
