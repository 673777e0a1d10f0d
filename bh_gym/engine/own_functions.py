"""A user's reward and traffic functions, which may remember things. Each copy of an env gets its own memory."""

import copy
import dataclasses
import functools
import types
from typing import Any

from bh_gym.errors import warn
from bh_gym.scenario.fields import function_name


@dataclasses.dataclass
class OwnFunctions:
    """One env's values of the scenario's fields of these names. Either or both may be a function."""

    reward: Any
    traffic: Any

    def __deepcopy__(self, copies: dict[int, Any]) -> "OwnFunctions":
        twin = copies[id(self)] = OwnFunctions(self.reward, self.traffic)
        for field, function in vars(self).items():
            earlier = {*copies, id(copies)}
            try:
                setattr(twin, field, _copied(function, copies))
            except Exception as error:  # a user's object can refuse in any way
                for half_made in copies.keys() - earlier:
                    del copies[half_made]
                warn(
                    f"The {field} function {function_name(function)} cannot be copied ({error}), so the fork shares "
                    "whatever it remembers with the original. Make it an object with a __deepcopy__ method."
                )
        return twin


def _copied(value: Any, copies: dict[int, Any]) -> Any:
    """A deep copy that also covers what a plain function holds in its closure and its defaults, but not its globals."""
    if id(value) in copies:
        return copies[id(value)]
    if isinstance(value, types.ModuleType):
        return value
    if isinstance(value, functools.partial):
        _copied(value.func, copies)  # `deepcopy` then finds this copy
    if not isinstance(value, types.FunctionType) or not (
        value.__closure__ or value.__defaults__ or value.__kwdefaults__
    ):
        return copy.deepcopy(value, copies)
    # Two functions may share a variable, and one may refer to itself. So the cells are made first, and filled last.
    new_cells = [cell for cell in value.__closure__ or () if id(cell) not in copies]
    copies.update({id(cell): types.CellType() for cell in new_cells})
    cells = tuple(copies[id(cell)] for cell in value.__closure__ or ())
    twin = copies[id(value)] = types.FunctionType(value.__code__, value.__globals__, value.__name__, None, cells)
    twin.__defaults__ = tuple(_copied(each, copies) for each in value.__defaults__ or ())
    twin.__kwdefaults__ = {name: _copied(each, copies) for name, each in (value.__kwdefaults__ or {}).items()}
    vars(twin).update({name: _copied(each, copies) for name, each in vars(value).items()})
    for cell in new_cells:
        copies[id(cell)].cell_contents = _copied(cell.cell_contents, copies)
    return twin
