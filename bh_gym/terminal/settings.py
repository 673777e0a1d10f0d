"""Scenario settings as they are typed on the command line."""

import contextlib
import contextvars
import dataclasses
import os
import typing
from collections.abc import Iterator, Sequence
from typing import Any, Literal

from bh_gym.errors import InputError, warn
from bh_gym.scenario import Scenario
from bh_gym.scenario.fields import is_range
from bh_gym.scenario.loading import load_scenario

_WORDS = {"true": True, "false": False, "none": None}
_typed: contextvars.ContextVar[frozenset[str]] = contextvars.ContextVar("typed", default=frozenset())


def parse_value(field: str, text: str) -> Any:
    """A value for a scenario field. What is not understood stays text, for Scenario to explain."""
    known = Scenario.__dataclass_fields__.get(field)
    if text.lower() in _WORDS:
        is_a_choice = known and text.lower() in typing.get_args(known.type)  # as in precoding=none
        return text.lower() if is_a_choice else _WORDS[text.lower()]
    if known and is_range(known):
        return [parse_value("", end) for end in text.strip("[()] ").replace(",", " ").split()]
    if known is None or str not in typing.get_args(known.type):
        for number in (int, float):
            try:
                return number(text)
            except ValueError:
                continue
    return text


def parse_settings(settings: Sequence[str]) -> dict[str, Any]:
    """["n_cells=19"] as {"n_cells": 19}."""
    fields = {}
    for setting in settings:
        field, equals, text = setting.partition("=")
        if not equals:
            raise InputError(f"Write settings as FIELD=VALUE, such as packet_rate=2000, not {setting!r}.")
        if field.strip() in fields:
            warn(f"{field.strip()} is set twice, and only the last counts.")
        fields[field.strip()] = parse_value(field.strip(), text.strip())
    return fields


@contextlib.contextmanager
def typed_options(arguments: Sequence[str]) -> Iterator[None]:
    """Within this block, `given_options` names the options among these arguments."""
    flags = (word.partition("=")[0] for word in arguments if word.startswith("--"))
    token = _typed.set(frozenset(flag.removeprefix("--").replace("-", "_") for flag in flags))
    try:
        yield
    finally:
        _typed.reset(token)


def given_options() -> frozenset[str]:
    """The options on the command line. The parser cannot tell one that was set to its default from one left out."""
    return _typed.get()


def check_at_least(lowest: int, **options: float | None) -> None:
    """Refuse an option below `lowest`, by its command-line name."""
    for name, value in options.items():
        if value is not None and not value >= lowest:
            raise InputError(f"--{name.replace('_', '-')} must be at least {lowest}, not {value}.")


@dataclasses.dataclass(frozen=True, kw_only=True)
class ScenarioOptions:
    """The options of every command that simulates."""

    scenario: str = "paper"
    """A name from `bh-gym scenarios`, or a TOML file of your own."""
    set: tuple[str, ...] = ()
    """Change fields of the scenario, as in n_beams=4 packet_rate=2000. `bh-gym scenarios --fields` lists them."""

    def load_scenario(self, **overrides: Any) -> Scenario:
        """The scenario that these options name."""
        return load_scenario(self.scenario, **parse_settings(self.set) | overrides)


@contextlib.contextmanager
def environment_variable(name: str, value: str) -> Iterator[None]:
    """Set a variable for the length of a block, for a library or a child process that takes no argument."""
    users_value = os.environ.get(name)
    os.environ[name] = value
    try:
        yield
    finally:
        del os.environ[name]
        if users_value is not None:
            os.environ[name] = users_value


@dataclasses.dataclass(frozen=True, kw_only=True)
class PowerOption:
    """The option of every command that runs agents."""

    power: Literal["optimized", "equal", "sparse"] | None = None
    """Run every agent under this power rule, so that only their choices of cells differ.
    By default each agent gets the rule that it was made for."""
