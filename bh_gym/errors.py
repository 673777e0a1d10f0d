"""The error for input that a user can mend, and helpers that word it."""

import contextlib
import contextvars
import difflib
import importlib.util
import numbers
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

_collected: contextvars.ContextVar[list[str] | None] = contextvars.ContextVar("warnings", default=None)


class InputError(ValueError):
    """The error for bad input. Its message names the cause and the fix, and nothing has been changed."""


class UnknownArgument(InputError, TypeError):
    """Worded and typed as Python's own error, since libraries probe an env's arguments by it."""


class CannotRun(InputError):
    """An agent that was not made for this task."""


class NeedsAllGains(CannotRun, KeyError):
    """Something needs the gains from all cells, and the field `neighbours` has left them out."""

    __str__ = Exception.__str__  # a KeyError would put the message in quotes


def warn(message: str) -> None:
    """Say that something was accepted but does not do what it seems to."""
    if (messages := _collected.get()) is None:
        warnings.warn(message, stacklevel=1)
    elif message not in messages:
        messages.append(message)


def warn_of_all(messages: Iterable[str]) -> None:
    """Give each of these warnings, such as those that `collected_warnings` has held back."""
    for message in messages:
        warn(message)


@contextlib.contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Within this block, `warn` adds its messages to the list and shows none of them."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one as a hint."""
    choices = list(known)
    nearest = difflib.get_close_matches(str(name), choices, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    if len(choices) <= 20 or not nearest:
        hint += f" Choose from: {', '.join(choices[:80])}{', ...' if len(choices) > 80 else ''}."
    return InputError(f"Unknown {kind} {name!r}.{hint}")


def check_number(name: str, value: Any, low: float, high: float, whole: bool = False) -> None:
    """Refuse anything but a number from `low` to `high`."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and low <= value <= high) or (whole and value != int(value)):
        kind = "a whole number" if whole else "a number"
        raise InputError(f"{name} must be {kind} from {low:,.10g} to {high:,.10g}, not {value!r}.")


def check_format_version(path: object, found: object, known: int) -> None:
    """Refuse a file whose `format_version` is not the one that this release reads."""
    if found != known:
        raise InputError(f"{path} has format_version {found!r} and this release reads {known}. Upgrade bh-gym.")


def require_extra(extra: str, purpose: str, *modules: str) -> None:
    """Stop with install instructions unless all of an extra's `modules` are there."""
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise InputError(
                f"{purpose} needs {module}, which is not installed. "
                f'In the bh-gym checkout, run: pip install ".[{extra}]"'
            )
