"""A user's reward and traffic functions, which may remember things. Each copy of an env gets its own memory."""

import copy
import dataclasses
import gc
import numbers
import sys
import types
from typing import Any, cast

from gymnasium.vector.utils import CloudpickleWrapper

from bh_gym.errors import warn
from bh_gym.scenario.fields import function_name

MAX_COPIED_BYTES = 1_000_000  # a planner makes thousands of forks, and its function may even refer to all of them
Copies = dict[int, Any]  # from the id of each object that has been copied to its copy, as in `copy.deepcopy`


@dataclasses.dataclass
class OwnFunctions:
    """One env's `reward` and `traffic`. Either or both may be a function."""

    reward: Any
    traffic: Any
    uncopied: frozenset[str] = frozenset()  # the names of those that could not be copied, and are not tried again

    def forked(self, copies: Copies) -> "OwnFunctions":
        """The same functions with their own memory. One that cannot be copied is shared, with a warning."""
        twin = dataclasses.replace(self)
        for field in {"reward", "traffic"} - self.uncopied:
            function = getattr(self, field)
            function = function.fn if isinstance(function, _Rebuilt) else function
            earlier = {*copies, id(copies)}  # under its own id, `deepcopy` keeps the originals alive
            try:
                own = _copied(function, copies)
                if isinstance(own, types.FunctionType) and own is not function:
                    own = copies[id(function)] = _Rebuilt(own)
                setattr(twin, field, own)
            except Exception as error:  # a user's object can refuse in any way
                for half_made in copies.keys() - earlier:
                    del copies[half_made]
                self.uncopied = twin.uncopied = self.uncopied | {field}
                warn(
                    f"The {field} function {function_name(function)} cannot be copied ({error}), so a fork shares "
                    "whatever it remembers with the original. If it remembers anything, make it an object whose "
                    "__deepcopy__ method copies just that."
                )
        return twin

    def __deepcopy__(self, copies: Copies) -> "OwnFunctions":
        twin = copies[id(self)] = dataclasses.replace(self)  # a function may refer back to its env
        vars(twin).update(vars(self.forked(copies)))
        for field in twin.uncopied:  # Python's own way has no limit on the size, but it leaves closures shared
            setattr(twin, field, copy.deepcopy(getattr(self, field), copies))
        return twin


class _Rebuilt(CloudpickleWrapper):
    """A function's copy. Pickle would look it up by its name and find the original, so this is pickled by value."""

    def __call__(self, *arguments: Any) -> Any:
        return cast(Any, self.fn)(*arguments)


def _copied(value: Any, copies: Copies) -> Any:
    """A deep copy that also covers the closures and defaults of the functions within it, but not their globals."""
    functions = _functions_within(value, copies)
    # Two functions may share a variable, and one may refer to itself. So all cells are made first, and filled last.
    cells = {id(cell): cell for each in functions for cell in each.__closure__ or () if id(cell) not in copies}
    copies.update({key: types.CellType() for key in cells})
    for each in functions:
        closure = tuple(copies[id(cell)] for cell in each.__closure__ or ())
        copies[id(each)] = types.FunctionType(each.__code__, each.__globals__, each.__name__, None, closure)
    for each in functions:
        twin = copies[id(each)]
        twin.__defaults__, twin.__kwdefaults__, twin.__dict__ = copy.deepcopy(_held_by(each), copies)
    for key, cell in cells.items():
        copies[key].cell_contents = copy.deepcopy(cell.cell_contents, copies)
    return copy.deepcopy(value, copies)


def _can_remember(function: types.FunctionType) -> bool:
    defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    has_mutable_default = not all(isinstance(each, numbers.Number | str | None) for each in defaults)
    return bool(function.__closure__ or vars(function) or has_mutable_default)


def _held_by(function: types.FunctionType) -> tuple[Any, Any, Any]:
    return function.__defaults__, function.__kwdefaults__, vars(function)


def _functions_within(value: Any, copies: Copies) -> list[types.FunctionType]:
    """The plain functions that a deep copy of `value` would meet. It marks the modules in `copies` as shared."""
    functions, seen, waiting, n_bytes = [], set(), [value], 0
    while waiting:
        if id(each := waiting.pop()) in seen or isinstance(each, type):
            continue
        seen.add(id(each))
        if isinstance(each, types.ModuleType):
            copies[id(each)] = each
        elif id(each) in copies and copies[id(each)] is each:
            warn(
                "Your function refers to the env, and in a batch of forks that is still the original. "
                "Leave out num_envs, and make each fork by itself."
            )
        elif id(each) not in copies:
            n_bytes += size if isinstance(size := getattr(each, "nbytes", None), int) else sys.getsizeof(each)
            if n_bytes > MAX_COPIED_BYTES:
                raise MemoryError(f"it holds more than {MAX_COPIED_BYTES / 1e6:g} MB")
            if isinstance(each, types.FunctionType):
                if _can_remember(each):  # any other stays itself, so that pickle still finds it by its name
                    functions.append(each)
                waiting += [*(each.__closure__ or ()), *_held_by(each)]
            elif not hasattr(type(each), "__deepcopy__") or isinstance(each, OwnFunctions):
                waiting += gc.get_referents(each)
    return functions
