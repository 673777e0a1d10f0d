"""Noticing that an agent without a `reset` carries something from one episode into the next."""

import contextlib
import functools
import inspect
import io
import logging
import operator
import random
import types
import weakref
import zlib
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any

import gymnasium
import numpy as np

from bh_gym.agents.base import Agent
from bh_gym.errors import warn
from bh_gym.terminal.tracebacks import is_users_file

_MOST_OBJECTS, _MOST_AT_AN_END = 200_000, 2000  # how many objects one call of `contents` visits
_PLAIN = (type(None), bool, int, float, complex, str, bytes, np.generic)
# A random generator moves on, but that does not tie one episode to another.
_NOT_MEMORY = (
    *(np.random.Generator, np.random.RandomState, random.Random),
    *(types.ModuleType, gymnasium.Env, gymnasium.Space, io.IOBase, logging.Logger),
)
_NOT_STATE = {"training", "_threads"}  # torch's mode, and the timings of our own threads
_changed: dict[int, Any] = {}  # by id, the objects that an episode has changed


@contextlib.contextmanager
def watched_memory(objects: list[Any], name: str) -> Iterator[None]:
    """Note which of the objects change in this block, and warn if one did so in an earlier episode."""
    owners = [each.__self__ if inspect.ismethod(each) else each for each in objects]  # a bound method is new each time
    watched = {id(each): each for each in owners if not _is_built_in(each)}
    if watched.keys() & _changed.keys():
        warn(
            f"{name} changed during an earlier episode and has no reset(), so its episodes may depend on each other. "
            "Give it a reset() that clears its memory, or an empty one if it only keeps records."
        )
    before = {key: contents(each) for key, each in watched.items()}
    try:
        yield
    finally:
        for key, each in watched.items():
            if contents(each) != before[key]:
                _note_change(each)


def _is_built_in(agent: Any) -> bool:
    """Built-in agents clear their own memory when an episode starts, so they need no watching."""
    return isinstance(agent, Agent) and type(agent).__module__.startswith("bh_gym.")


def _note_change(changed: Any) -> None:
    key = id(changed)
    try:
        _changed[key] = weakref.ref(changed, lambda _: _changed.pop(key, None))
    except TypeError:
        _changed[key] = changed  # kept alive, so that no other object gets its id


def contents(root: Any) -> list[Any]:
    """The values that can be reached from an object, in a form that compares equal while they stay the same."""
    found: list[Any] = []
    seen: dict[int, Any] = {}  # it keeps them alive, so that no id comes twice
    waiting = deque([root])
    while waiting and len(found) + len(seen) < _MOST_OBJECTS:
        each = waiting.popleft()
        kind = type(each)  # isinstance would ask the object for its class, which a proxy may refuse
        if issubclass(kind, _PLAIN):
            found.append(repr(each))
        elif id(each) not in seen and not issubclass(kind, _NOT_MEMORY):
            seen[id(each)] = each
            with contextlib.suppress(Exception):  # what cannot be read, such as a sparse tensor, is passed over
                if hasattr(kind, "detach"):  # a torch tensor
                    each = each.detach().cpu().double().numpy()
                if isinstance(each, np.ndarray) and not each.dtype.hasobject:
                    found.append(zlib.crc32(each.tobytes()))
                elif isinstance(each, Iterator):
                    found.append(_place_of(each))
                else:
                    waiting.extend(_parts(each))
    return found


def _place_of(iterator: Iterator[Any]) -> object:
    """A value that stays equal only while the iterator has not moved.

    An iterator over a list or the like can say how many items it has left. Any other gets a new object each time, so
    it always counts as changed.
    """
    left = operator.length_hint(iterator, -1) if type(iterator).__module__ == "builtins" else -1
    return left if left >= 0 else object()


def _parts(whole: Any) -> list[Any]:
    if isinstance(whole, dict):
        return [len(whole), *(part for item in _both_ends(whole.items()) for part in item)]
    if isinstance(whole, list | tuple | set | frozenset | deque):
        return [len(whole), *_both_ends(whole)]
    if inspect.ismethod(whole):
        return [whole.__self__, whole.__func__]
    if isinstance(whole, functools.partial):
        return [whole.func, whole.args, whole.keywords]
    if inspect.isfunction(whole):
        return _variables(whole) if is_users_file(whole.__code__.co_filename) else []
    if inspect.isclass(whole):
        is_users = is_users_file(getattr(inspect.getmodule(whole), "__file__", None) or "<notebook>")
        named = (value for name, value in vars(whole).items() if name == "__call__" or not name.startswith("__"))
        return [*named, *whole.__bases__] if is_users and whole.__module__ != "builtins" else []
    return _attributes(whole)


def _both_ends(items: Iterable[Any]) -> list[Any]:
    """The items, but only the first and last of a huge collection, which would otherwise use up `_MOST_OBJECTS`."""
    listed = list(items)
    return listed if len(listed) <= 2 * _MOST_AT_AN_END else listed[:_MOST_AT_AN_END] + listed[-_MOST_AT_AN_END:]


def _attributes(instance: Any) -> list[Any]:
    kind = type(instance)
    if kind.__module__.endswith(".distributions"):  # SB3 keeps the last action's distribution, and never reads it again
        return []
    of_class = {name: value for each in reversed(kind.__mro__) for name, value in vars(each).items()}
    skipped = {name for name, value in of_class.items() if isinstance(value, functools.cached_property)} | _NOT_STATE
    slots = [getattr(instance, name, None) for name, value in of_class.items() if inspect.ismemberdescriptor(value)]
    return [kind, *slots, *(value for name, value in getattr(instance, "__dict__", {}).items() if name not in skipped)]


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
