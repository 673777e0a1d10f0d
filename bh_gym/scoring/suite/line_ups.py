"""Who plays which task. A line-up is one name on the leaderboard, with an agent for each task and each training."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

from bh_gym.agents.learned.trained import GUIDED_LINE_UP
from bh_gym.errors import InputError
from bh_gym.plain import is_list
from bh_gym.scoring.episodes.entrants import Entrant, check_wrappers, entrant, name_of, wrappers_for
from bh_gym.scoring.episodes.trainings import is_same, training_names, trainings_of, warn_of_repeats, with_name
from bh_gym.scoring.suite.tasks import V2, Suite, check_task

LineUp = list[dict[str, Entrant]]  # for each training, its agent on each task
_PER_TASK = re.compile(r"([^@=]+)@([\w,-]+)=(.+)")
_REST = "all"


def line_ups(
    agents: Any, chosen: Sequence[str], wrappers: Any, suite: Suite, power: str | None = None
) -> dict[str, LineUp]:
    """Each name's agents on the chosen tasks.

    `agents` is one agent or a list of them, in which text such as NAME@TASK,TASK=AGENT gives NAME an agent for those
    tasks. It can also be a dict by name, whose values are agents, or dicts of agents by task. An agent or such a dict
    may be replaced by several trainings.
    """
    by_name = agents if isinstance(agents, Mapping) else _from_list(agents)
    given = {str(name): _by_training(str(name), each) for name, each in by_name.items()}
    if not given or not chosen:
        raise InputError("Name at least one agent after --agents, and one task after --tasks.")
    for task in {*chosen, *(task for own in given.values() for by_task in own for task in by_task if task != _REST)}:
        check_task(task, suite)
    entered: dict[str, Entrant] = {}

    def enter(name: str, training_name: str, by_task: dict[str, Any], task: str) -> Entrant:
        key = task if task in by_task else _REST
        agent = _on_task(by_task[key], task, suite)
        # Line-ups that name the same agent share its episodes.
        is_shared = isinstance(agent, str | os.PathLike) and not isinstance(wrappers, Mapping)
        is_expanded = agent is not by_task[key]  # the shipped line-up has another model on each task
        own_name = f"{training_name}@{task if is_expanded else key}"
        new = entrant(agent, wrappers_for(name, wrappers), None if is_shared else own_name, power)
        while new in entered and not new.is_same_agent(entered[new].given):
            new = entrant(agent, new.wrappers, f"{new} of {name}", power)
        return entered.setdefault(new, new)

    found: dict[str, LineUp] = {}
    for name, trainings in given.items():
        warn_of_repeats(name, [[own.get(task, own.get(_REST)) for task in chosen] for own in trainings])
        found[name] = [
            {task: enter(name, own_name, by_task, task) for task in chosen if by_task.keys() & {task, _REST}}
            for own_name, by_task in zip(training_names(name, len(trainings)), trainings, strict=True)
        ]
    check_wrappers(wrappers, list(found), list(entered.values()))
    return found


def _on_task(agent: Any, task: str, suite: Suite) -> Any:
    """The agent itself or, if it is the name of the shipped line-up, that line-up's model for this task."""
    if not (isinstance(agent, str) and agent == GUIDED_LINE_UP):
        return agent
    if suite.name != V2.name:
        raise InputError(f'{agent} is a line-up for suite v2. Add --suite v2, or in Python suite="v2".')
    return f"guided-tuned:task={task}"


def _by_training(name: str, given: Any) -> list[dict[str, Any]]:
    """Each training's agents by task. A task with a single agent has that agent in every training."""
    if not isinstance(given, Mapping):
        return [dict(each) if isinstance(each, Mapping) else {_REST: each} for each in trainings_of(given)]
    by_task = {task: trainings_of(each) for task, each in given.items()}
    count = max(map(len, by_task.values()), default=1)
    for task, own in by_task.items():
        if len(own) not in (1, count):
            raise InputError(
                f"{name} has {len(own)} trainings for {task}, and {count} for another task. Give each the same number."
            )
    return [{task: own[number % len(own)] for task, own in by_task.items()} for number in range(count)]


def _from_list(agents: Any) -> dict[str, dict[str, Any]]:
    found: dict[str, dict[str, Any]] = {}
    for each in agents if is_list(agents) else [agents]:
        match = _PER_TASK.fullmatch(each) if isinstance(each, str) and not os.path.exists(each) else None
        name, agent = (match[1], match[3]) if match else with_name(each)
        for task in match[2].split(",") if match else [_REST]:
            earlier = found.setdefault(name, {}).setdefault(task, agent)
            if not is_same(earlier, agent):
                raise InputError(
                    f"{name}@{task} is given twice, as {name_of(earlier)} and as {name_of(agent)}. "
                    "Keep one of them, or give them different names. Join the trainings of one learner with +."
                )
    return found
