"""Noticing that an agent without a `reset` carries something from one episode into the next."""

import contextlib
import functools
import gc
import inspect
import io
import logging
import numbers
import operator
import pickle
import random
import types
import uuid
import weakref
import zlib
from collections import deque
from collections.abc import Iterator
from typing import Any

import gymnasium
import numpy as np
from numba.core.dispatcher import Dispatcher

from bh_gym.agents.built_in import BuiltInAgent
from bh_gym.errors import warn
from bh_gym.terminal.tracebacks import is_users_file

# A random generator moves on, but that does not tie one episode to another. A built-in agent clears its own memory,
# and a function that numba has compiled holds only code.
_NOT_MEMORY = (
    *(np.random.Generator, np.random.RandomState, random.Random, BuiltInAgent, Dispatcher),
    *(types.ModuleType, gymnasium.Env, gymnasium.Space, io.IOBase, logging.Logger),
)
_MOST_AT_AN_END = 2000
_changed: dict[int, Any] = {}  # by id, the objects that an episode has changed


@contextlib.contextmanager
def watched_memory(objects: list[Any], name: str) -> Iterator[None]:
    """Note which of the objects change in this block, and warn if one did so in an earlier episode."""
    owners = [each.__self__ if inspect.ismethod(each) else each for each in objects]  # a bound method is new each time
    watched = {id(each): each for each in owners}
    if watched.keys() & _changed.keys():
        warn(
            f"{name} changed during an earlier episode and has no reset(), so its episodes may depend on each other. "
            "Give it a reset() that clears its memory, or an empty one if it only keeps records."
        )
    before = {key: snapshot(each) for key, each in watched.items()}
    try:
        yield
    finally:
        for key, each in watched.items():
            if snapshot(each) != before[key]:
                _note_change(each)


def _note_change(changed: Any) -> None:
    key = id(changed)
    try:
        _changed[key] = weakref.ref(changed, lambda _: _changed.pop(key, None))
    except TypeError:
        _changed[key] = changed  # kept alive, so that no other object gets its id


def snapshot(root: Any) -> object:
    """A value that stays equal as long as all that can be reached from an object stays the same."""
    try:
        _Contents(file := io.BytesIO()).dump(root)
    except RecursionError:
        return object()  # it is nested too deeply to read, so it counts as changed
    return zlib.crc32(file.getbuffer())


class _Contents(pickle.Pickler):
    """Pickle walks through the plain values and containers. Any other object is written as the list of its parts."""

    def persistent_id(self, each: Any) -> Any:
        """Of a huge collection, such as a replay buffer, only the length and both ends are written."""
        if type(each) not in (list, tuple, dict, set, deque) or len(each) <= 2 * _MOST_AT_AN_END:
            return None
        items = list(each.items() if type(each) is dict else each)
        return len(items), items[:_MOST_AT_AN_END], items[-_MOST_AT_AN_END:]

    def reducer_override(self, each: Any) -> Any:
        if each is list:
            return NotImplemented
        try:
            return list, (), None, iter(_parts(each))
        except Exception:  # what cannot be read, such as a sparse tensor, is passed over
            return list, ()


def _parts(whole: Any) -> list[Any]:
    kind = type(whole)  # isinstance would ask the object for its class, which a proxy may refuse
    # SB3 keeps the last action's distribution, and never reads it again.
    if issubclass(kind, _NOT_MEMORY) or kind.__module__.endswith(".distributions"):
        return []
    if hasattr(kind, "detach"):  # a torch tensor
        return [whole.detach().cpu().double().numpy()]
    if issubclass(kind, np.ndarray | np.generic):
        return whole.ravel().tolist() if whole.dtype.hasobject else [zlib.crc32(whole.tobytes())]
    if issubclass(kind, Iterator):  # unless it can say how many items it has left, it always counts as changed
        left = operator.length_hint(whole, -1) if kind.__module__ == "builtins" else -1
        return [left if left >= 0 else uuid.uuid4().int]
    if kind is types.FunctionType:
        return _variables(whole) if is_users_file(whole.__code__.co_filename) else []
    if issubclass(kind, type):
        is_users = is_users_file(getattr(inspect.getmodule(whole), "__file__", None) or "<notebook>")
        named = (value for name, value in vars(whole).items() if name == "__call__" or not name.startswith("__"))
        return [*named, *whole.__bases__] if is_users and whole.__module__ != "builtins" else []
    # A cached property is worked out only once, and `training` is torch's mode.
    attributes = object.__getattribute__(whole, "__dict__") if kind.__dictoffset__ else {}
    kept = (name for name in attributes if not isinstance(getattr(kind, name, None), functools.cached_property))
    others = [each for each in gc.get_referents(whole) if each is not attributes]  # its class, slots and items
    own_value = repr(whole) if issubclass(kind, numbers.Number | str) else None
    return [own_value, *others, *(attributes[name] for name in kept if name != "training")]


def _variables(function: Any) -> list[Any]:
    """What a function can remember in: its attributes, its defaults, its closure, and the globals that it names."""
    names, codes = [], [function.__code__]
    for code in codes:
        names += code.co_names
        codes += [each for each in code.co_consts if inspect.iscode(each)]
    cells = []
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # the cell is still empty
            cells.append(cell.cell_contents)
    return [
        vars(function),
        function.__defaults__,
        function.__kwdefaults__,
        *cells,
        *map(function.__globals__.get, names),
    ]
