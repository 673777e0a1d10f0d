"""Who plays which task. A line-up is one name on the leaderboard, with an agent for each task."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

from bh_gym.agents.learned.trained import GUIDED_LINE_UP
from bh_gym.errors import InputError
from bh_gym.plain import is_list
from bh_gym.scoring.episodes.entrants import Entrant, check_wrappers, entrant, name_of, wrappers_for
from bh_gym.scoring.suite.tasks import V2, Suite, check_task

LineUps = dict[str, dict[str, Entrant]]
_PER_TASK = re.compile(r"([^@=]+)@([\w,-]+)=(.+)")
_REST = "all"


def line_ups(agents: Any, chosen: Sequence[str], wrappers: Any, suite: Suite, power: str | None = None) -> LineUps:
    """Each name's agent on each chosen task.

    `agents` is one agent or a list of them, in which text such as NAME@TASK,TASK=AGENT gives NAME an agent for those
    tasks. It can also be a dict by name, whose values are agents, or dicts of agents by task.
    """
    given = _by_name(agents) if isinstance(agents, Mapping) else _from_list(agents)
    if not given or not chosen:
        raise InputError("Name at least one agent after --agents, and one task after --tasks.")
    for task in {*chosen, *(task for by_task in given.values() for task in by_task if task != _REST)}:
        check_task(task, suite)
    entered: dict[str, Entrant] = {}
    found: LineUps = {name: {} for name in given}
    for name, by_task in given.items():
        for task in chosen:
            if (key := task if task in by_task else _REST) in by_task:
                agent = _on_task(by_task[key], task, suite)
                # Line-ups that name the same agent share its episodes.
                is_shared = isinstance(agent, str | os.PathLike) and not isinstance(wrappers, Mapping)
                is_expanded = agent is not by_task[key]  # the shipped line-up has another model on each task
                own_name = f"{name}@{task if is_expanded else key}"
                new = entrant(agent, wrappers_for(name, wrappers), None if is_shared else own_name, power)
                while new in entered and not new.is_same_agent(entered[new].given):
                    new = entrant(agent, new.wrappers, f"{new} of {name}", power)
                found[name][task] = entered.setdefault(new, new)
    check_wrappers(wrappers, list(found), list(entered.values()))
    return found


def _on_task(agent: Any, task: str, suite: Suite) -> Any:
    """The agent itself or, if it is the name of the shipped line-up, that line-up's model for this task."""
    if not (isinstance(agent, str) and agent == GUIDED_LINE_UP):
        return agent
    if suite is not V2:
        raise InputError(f'{agent} is a line-up for suite v2. Add --suite v2, or in Python suite="v2".')
    return f"guided-tuned:task={task}"


def _by_name(agents: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    return {str(name): dict(each) if isinstance(each, Mapping) else {_REST: each} for name, each in agents.items()}


def _from_list(agents: Any) -> dict[str, dict[str, Any]]:
    found: dict[str, dict[str, Any]] = {}
    for each in agents if is_list(agents) else [agents]:
        match = _PER_TASK.fullmatch(each) if isinstance(each, str) and not os.path.exists(each) else None
        name, where, agent = match.groups() if match else (name_of(each), _REST, each)
        for task in where.split(","):
            earlier = found.setdefault(name, {}).setdefault(task, agent)
            if earlier is not agent and not (isinstance(agent, str | os.PathLike) and earlier == agent):
                raise InputError(
                    f"{name}@{task} is given twice, as {name_of(earlier)} and as {name_of(agent)}. "
                    "Keep one of them, or give them different names."
                )
    return found
