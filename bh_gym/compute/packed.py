"""Named arrays in one block of memory, which a kernel receives as a single pointer.

Numba converts each array of a call by itself, and for a whole state that takes longer than a step of the slot. Its own
`structref` avoids that, but counts references at every access. So the block starts with a table that gives each
array's place and each axis's length, and a kernel looks a name up there. Copying the block copies all the arrays.

Arrays with the same axes read the same lengths, so the compiler works out their common index only once.
"""

import dataclasses
import functools
import math
import zlib
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, Self

import numba
import numpy as np
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import NativeValue, infer_getattr, lower_getattr_generic, models, register_model, unbox

from bh_gym.compute.memory import LINE_BYTES, aligned


@dataclasses.dataclass
class _Field:
    axes: list[str]
    dtype: np.dtype
    start: float | None
    is_total: bool = False

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __set__(self, packed: "Packed", values: Any) -> None:
        vars(packed)[self.name][...] = values  # kernels would not see a new array, so the old one takes the values


class _Layout(NamedTuple):
    places: list[tuple[str, tuple[int, ...], np.dtype, int]]  # each array's name, shape, type and offset
    filled_places: list[tuple[str, tuple[int, ...], np.dtype, int]]  # those of the arrays that have any entries
    table: np.ndarray  # for kernels, as bytes: each array's offset, and then each axis's length
    n_bytes: int
    zeroed: slice  # the bytes of all the arrays that start at 0


def array(axes: str, dtype: type = np.float64, start: float | None = 0) -> Any:
    """Declare a field by its axes, such as `array("B N")`. `clear` fills it with `start`, if there is one."""
    return _Field(axes.split(), np.dtype(dtype), start)


def total(axes: str, dtype: type = np.float64) -> Any:
    """Declare an `array` that starts at 0, and that `clear_totals` sets to 0 again."""
    return _Field(axes.split(), np.dtype(dtype), 0, is_total=True)


class Packed:
    """A subclass declares its fields with `array`. Python and kernels then both read them as attributes.

    `sizes` gives the length of each named axis. Any other attribute is for Python only.
    """

    _fields: ClassVar[dict[str, _Field]]
    _numba_type_: ClassVar[Any]

    def __init_subclass__(cls) -> None:
        cls._fields = {name: field for name, field in vars(cls).items() if isinstance(field, _Field)}
        cls._numba_type_ = _PackedType(cls._fields)

    def __init__(self, sizes: Mapping[str, int]) -> None:
        self.sizes = dict(sizes)
        layout = self._layout(*sizes.items())
        block = aligned((layout.n_bytes,), np.uint8, np.zeros)
        block[: len(layout.table)] = layout.table
        self._attach(block)

    @classmethod
    def n_bytes(cls, sizes: Mapping[str, int]) -> int:
        """The memory that an instance of these sizes takes."""
        return cls._layout(*sizes.items()).n_bytes

    @classmethod
    @functools.lru_cache(maxsize=64)
    def _layout(cls, *sizes: tuple[str, int]) -> _Layout:
        lengths, rows = dict(sizes), cls._numba_type_.rows
        table = np.array([0] * len(cls._fields) + [lengths[axis] for axis in cls._numba_type_.axis_rows], np.int64)
        places, filled_places, end, zeroed_end = [], [], table.nbytes, table.nbytes
        # The arrays that start at 0 lie together, so that one call clears them.
        for field in sorted(cls._fields.values(), key=lambda field: field.start != 0):
            shape = tuple(int(lengths[axis]) for axis in field.axes)
            offset = table[rows[field.name]] = (end // LINE_BYTES + 1) * LINE_BYTES
            places.append((field.name, shape, field.dtype, offset))
            end = offset + math.prod(shape) * field.dtype.itemsize
            filled_places += places[-1:] if end > offset else []
            zeroed_end = end if field.start == 0 else zeroed_end
        return _Layout(places, filled_places, table.view(np.uint8), end, slice(table.nbytes, zeroed_end))

    def _attach(self, block: np.ndarray, reuses_empty_arrays: bool = False) -> None:
        self._block, self._address = block, block.ctypes.data
        self.vectors: dict[str, np.ndarray] = {}  # flat views of the arrays, for a caller that needs them in every slot
        layout = self._layout(*self.sizes.items())
        places, memory = layout.filled_places if reuses_empty_arrays else layout.places, block.data
        vars(self).update({name: np.ndarray(shape, dtype, memory, offset) for name, shape, dtype, offset in places})

    def clear(self) -> None:
        """Give each array its starting value."""
        self._block[self._layout(*self.sizes.items()).zeroed] = 0
        for name, field in self._fields.items():
            if field.start:
                getattr(self, name).fill(field.start)

    def clear_totals(self) -> None:
        """Set each array that was declared with `total` to 0."""
        for name, field in self._fields.items():
            if field.is_total:
                getattr(self, name).fill(0)

    def copy(self, **sizes: int) -> Self:
        """New arrays with the same values. An axis of length 1 can be given a larger size, and is then repeated."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        if sizes.items() <= self.sizes.items():
            twin._attach(self._block.copy(), reuses_empty_arrays=True)  # an array without entries can be shared
        else:
            Packed.__init__(twin, self.sizes | sizes)
            for name in self._fields:
                setattr(twin, name, getattr(self, name))
        return twin

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in self._fields and name != "vectors"}

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes)
        block = aligned(self._block.shape, np.uint8)
        block[:] = self._block  # an unpickled array may lie in shared, read-only memory
        self._attach(block)


class _PackedType(numba.types.Type):
    """A `Packed` class as numba sees it. The rest of this file teaches numba to pass it and to read its fields."""

    def __init__(self, fields: dict[str, _Field]) -> None:
        self.arrays = {
            name: numba.types.Array(numba.from_dtype(field.dtype), len(field.axes), "C")
            for name, field in fields.items()
        }
        self.axes = {name: field.axes for name, field in fields.items()}
        self.rows = {name: row for row, name in enumerate(fields)}
        all_axes = dict.fromkeys(axis for axes in self.axes.values() for axis in axes)
        self.axis_rows = {axis: row for row, axis in enumerate(all_axes, len(fields))}
        super().__init__(f"Packed{zlib.crc32(repr((self.arrays, self.axes)).encode()):x}")


register_model(_PackedType)(models.OpaqueModel)


@unbox(_PackedType)
def _pass_address(_: _PackedType, packed: Any, call: Any) -> NativeValue:
    # Making the attribute's name anew in every call would slow a step down, so it is kept in a global.
    builder, python = call.builder, call.pyapi
    name = cgutils.add_global_variable(builder.module, python.pyobj, "address_name")
    name.initializer, name.linkage = python.get_null_object(), "internal"
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(name))):
        builder.store(python.string_from_string(call.context.insert_const_string(builder.module, "_address")), name)
    address = python.object_getattr(packed, builder.load(name))
    pointer = python.long_as_voidptr(address)
    python.decref(address)
    return NativeValue(pointer)


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = _PackedType

    def generic_resolve(self, packed: _PackedType, name: str) -> Any:
        return packed.arrays.get(name)


@lower_getattr_generic(_PackedType)
def _read_field(context: Any, builder: Any, packed: _PackedType, block: Any, name: str) -> Any:
    kind, word = packed.arrays[name], context.get_value_type(numba.types.int64)
    table = builder.bitcast(block, word.as_pointer())
    rows = packed.rows[name], *(packed.axis_rows[axis] for axis in packed.axes[name])
    offset, *shape = loads = [builder.load(builder.gep(table, [word(row)])) for row in rows]
    for load in loads:  # the table never changes, so loops need to read it only once, and it has no negative entry
        load.set_metadata("invariant.load", builder.module.add_metadata([]))
        load.set_metadata("range", builder.module.add_metadata([word(0), word(2**48)]))
    strides = [item_bytes := word(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    parts = {
        "data": builder.bitcast(builder.gep(block, [offset]), context.get_data_type(kind.dtype).as_pointer()),
        "shape": cgutils.pack_array(builder, shape),
        "strides": cgutils.pack_array(builder, strides),
        "itemsize": item_bytes,
        "nitems": functools.reduce(builder.mul, shape),
    }
    view = context.get_constant_null(kind)  # it has no owner, so no references are counted
    for part, value in parts.items():
        view = context.data_model_manager[kind].set(builder, view, value, part)
    return view
