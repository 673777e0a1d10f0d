"""A quick answer to the question that numba asks most often: which types does `array[i, j]` involve?

Numba would try a dozen declarations for lists, strings and so on first, which takes a sixth of a first start. But it
tries those for the CPU before all others, so we register one. That applies to all numba code in the process. It gives
the types that numba would give, so no compiled code changes.
"""

import operator
from typing import Any, ClassVar

from numba import types
from numba.core.typing.templates import AbstractTemplate, infer_global

_NUMBERS = types.Number, types.Boolean


def indexed(array: Any, index: Any) -> tuple[Any, Any] | None:
    """The types of the result and of the index, if whole numbers pick an entry or a row of a plain array of numbers."""
    places = index.types if isinstance(index, types.BaseTuple) else (index,)
    if type(array) is not types.Array or array.layout != "C" or not isinstance(array.dtype, _NUMBERS):
        return None
    if not 0 < len(places) <= array.ndim or not all(isinstance(place, types.Integer) for place in places):
        return None
    words = [types.intp if place.signed else types.uintp for place in places]
    result = array.copy(ndim=array.ndim - len(places)) if len(places) < array.ndim else array.dtype
    return result, types.Tuple(words) if isinstance(index, types.BaseTuple) else words[0]


@infer_global(operator.getitem)
class _Reading(AbstractTemplate):
    metadata: ClassVar = {"target": "cpu"}

    def generic(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
        array, index = arguments
        if found := indexed(array, index):
            result, words = found
            return result(array, words)
        return None


@infer_global(operator.setitem)
class _Writing(AbstractTemplate):
    metadata: ClassVar = {"target": "cpu"}

    def generic(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
        array, index, value = arguments
        if found := indexed(array, index):
            result, words = found
            if (
                result == array.dtype
                and array.mutable
                and isinstance(value, _NUMBERS)
                and self.context.can_convert(value, result)
            ):
                return types.none(array, words, value)
        return None
