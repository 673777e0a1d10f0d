"""Our quick answer about an index is the one that numba's own search gives."""

import itertools

from numba import types
from numba.core.typing.arraydecl import get_array_index_type

from bh_gym.compute.indexing import indexed

DTYPES = types.float32, types.int64, types.boolean, types.unicode_type
PLACES = types.int64, types.uint16, types.IntegerLiteral(-1), types.slice2_type, types.int64[::1]


def test_it_agrees_with_numba_or_says_nothing():
    indices = [*PLACES, *(types.Tuple(places) for n in (1, 2, 3) for places in itertools.product(PLACES, repeat=n))]
    n_answers = 0
    for dtype, ndim, layout, readonly, index in itertools.product(DTYPES, (1, 2, 3), "CFA", (False, True), indices):
        array = types.Array(dtype, ndim, layout, readonly)
        if answer := indexed(array, index):
            numbas = get_array_index_type(array, index)
            assert answer == (numbas.result, numbas.index)
            n_answers += 1
    # It answers for three kinds of numbers, writable or not, and for each index that has only whole numbers.
    assert n_answers == 3 * 2 * ((3 + 3) + (3 + 3 + 9) + (3 + 3 + 9 + 27))
