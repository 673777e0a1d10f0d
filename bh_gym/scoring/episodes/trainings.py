"""Several trainings of one learner, which count as one entry of a table."""

import itertools
import os
import re
from collections.abc import Sequence
from typing import Any

from bh_gym.errors import InputError, warn
from bh_gym.plain import is_list
from bh_gym.scoring.adapters.players import is_agent
from bh_gym.scoring.adapters.sources import is_on_disk
from bh_gym.scoring.episodes.entrants import (
    Entrant,
    check_names,
    check_wrappers,
    entrant,
    name_of,
    named_agents,
    wrappers_for,
)

_PLUS = re.compile(r"(?<![\d.]e)\+|\+(?!\d)")  # but not the one in an option such as 1e+3
_NAMED = re.compile(r"([^=:@+/\\]+)=(.+)")


def trainings_of(given: Any) -> list[Any]:
    """The agents in a list or in a text such as runs/a+runs/b, or else the one that is given."""
    if is_list(given) and not is_agent(given):
        if not len(given):
            raise InputError("A list of trainings is empty. Put at least one agent into it.")
        return list(given)
    if isinstance(given, str) and not is_on_disk(given) and all(parts := _PLUS.split(given)):
        return parts
    return [given]


def with_name(given: Any) -> tuple[str, Any]:
    """The name of an entry that the user gave without one, and the entry. Text may begin with a name and "="."""
    first, *_ = trainings = trainings_of(given)
    if not isinstance(given, str):
        return "+".join(map(name_of, trainings)), given
    named = _NAMED.fullmatch(given) if not is_on_disk(first) else None
    return (named[1], named[2]) if named else (given, given)


def training_names(name: str, count: int) -> list[str]:
    """What each training of an entry is called in messages and files."""
    return [name] if count == 1 else [f"{name}, training {number}" for number in range(1, count + 1)]


def is_same(first: Any, second: Any) -> bool:
    """Whether two agents are the same object, or have the same name or path."""
    return first is second or (isinstance(first, str | os.PathLike) and first == second)


def warn_of_repeats(name: str, trainings: Sequence[Sequence[Any]]) -> None:
    """Each training is given as its agents, of which it has several if they are for different tasks."""
    if any(all(map(is_same, first, second)) for first, second in itertools.combinations(trainings, 2)):
        warn(f"{name} has the same training twice, so its interval is too narrow. Train each with a seed of its own.")


def entries_by_name(
    agents: Any, wrappers: Any, power: str | None, reserved: tuple[str, ...]
) -> dict[str, list[Entrant]]:
    """Each entry's trainings. The arguments are those of `entrants_of`, but an agent may be several trainings."""
    entries = []
    for chosen_name, entry in named_agents(agents):
        name, given = (str(chosen_name), entry) if chosen_name else with_name(entry)
        trainings, own_wrappers = trainings_of(given), wrappers_for(name, wrappers)
        warn_of_repeats(name, [[each] for each in trainings])
        names = training_names(name, len(trainings))
        entries.append(
            (name, [entrant(each, own_wrappers, own, power) for each, own in zip(trainings, names, strict=True)])
        )
    entrants = [each for _, own in entries for each in own]
    # The entries come first, so that an error gives the user's own name, and not that of one of its trainings.
    check_names([*(entrant(own, name=name) for name, own in entries if len(own) > 1), *entrants], reserved)
    check_wrappers(wrappers, [name for name, _ in entries], entrants)
    return dict(entries)
