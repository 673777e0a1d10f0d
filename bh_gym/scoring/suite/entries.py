"""Trying each agent out on each task, to find whether it can run there, and what it chooses and sees."""

import contextlib
import sys
from collections.abc import Sequence
from typing import Any

import gymnasium

from bh_gym.envs.unwrap import layout_of
from bh_gym.errors import CannotRun, InputError, collected_warnings
from bh_gym.scenario import Scenario
from bh_gym.scoring.episodes.entrants import Entrant
from bh_gym.scoring.episodes.evaluation import rollout
from bh_gym.scoring.episodes.teams import Team
from bh_gym.scoring.studies.jobs import failure
from bh_gym.scoring.studies.results import Results
from bh_gym.scoring.studies.study import tried_out
from bh_gym.scoring.suite.line_ups import LineUp
from bh_gym.scoring.suite.tasks import V1, Suite, Task, tasks

Entries = dict[str, dict[str, Any]]  # for each task, the beginning of an agent's part of the report
_ACTIONS = "cells", "cells and power", "sinks", "sinks and power"  # from the least choice to the most


def entries_of(name: str, line_up: LineUp, chosen: Sequence[str], suite: Suite, results: Results) -> Entries:
    """A line-up's entry for each chosen task. It is an error if it can run none of them."""
    entries = {}
    for task in chosen:
        with contextlib.redirect_stdout(sys.stderr):
            of_trainings = [_entry(own.get(task), tasks(suite)[task], suite, results) for own in line_up]
        entries[task] = _joined(name, task, of_trainings)
    if all("cannot_run" in entry for entry in entries.values()):
        raise InputError(f"{name} can run none of the tasks. On {chosen[0]}: {entries[chosen[0]]['cannot_run']}")
    return entries


def _joined(name: str, task: str, of_trainings: list[dict[str, Any]]) -> dict[str, Any]:
    """One entry for all trainings. If one of them cannot run, the others alone would flatter the learner."""
    if missing := next((entry for entry in of_trainings if "cannot_run" in entry), None):
        return missing
    if len(kinds := dict.fromkeys((entry["actions"], entry.get("team")) for entry in of_trainings)) > 1:
        chosen = " and ".join(f"{actions}{' as a team' * bool(is_team)}" for actions, is_team in kinds)
        raise InputError(f"On {task}, the trainings of {name} choose {chosen}. Give each kind a name of its own.")
    return of_trainings[0] | {"agent": "+".join(dict.fromkeys(entry["agent"] for entry in of_trainings))}


def _entry(agent: Entrant | None, task: Task, suite: Suite, results: Results) -> dict[str, Any]:
    """The agent's kind of action, from its first slot on each of the task's scenarios, or why it cannot run there."""
    if agent is None:
        return {suite.ratio_key: None, "cannot_run": "No agent is named for this task."}
    entry: dict[str, Any] = {suite.ratio_key: None, "agent": str(agent)}
    kinds, is_built = [], False

    def first_slot(scenario: Scenario) -> tuple[str, bool]:
        nonlocal is_built
        is_built = False
        # The trial has results of its own, because the warnings of a trial that is thrown away must not count.
        with tried_out(agent, scenario, Results(suite.seeds), suite.is_sealed) as (env, player):
            is_built = True
            next(rollout(env, player, 0))
        return _actions_of(env), isinstance(player, Team) and player.n_copies > 1

    for scenario in dict.fromkeys(map(task.scenario_on, suite.seeds)):
        try:
            with collected_warnings() as warnings:
                kinds.append(agent.with_needed_gains(scenario, first_slot))
        except Exception as error:  # a user's code that fits only one size can fail in any way
            if isinstance(error, InputError) and not (is_built or isinstance(error, CannotRun)):
                raise
            results.show_traceback(failure(error).traceback)
            return entry | {"cannot_run": str(error) if isinstance(error, InputError) else repr(error)}
        results.warn(*warnings)
    entry["actions"] = max((actions for actions, _ in kinds), key=_ACTIONS.index)
    return entry if suite is V1 else entry | {"team": all(is_team for _, is_team in kinds)}


def _actions_of(env: gymnasium.Env) -> str:
    """What an agent on this env gets to choose."""
    layout = layout_of(env)
    return ("sinks" if layout.by_sink else "cells") + " and power" * bool(layout.power_levels)


def group_of(entries: Entries, suite: Suite) -> str:
    """A line-up's group on the leaderboard. It is "sinks" if it chooses sinks on any task.

    It is "decentral" if it plays as a team on all its tasks, or at least on those with several satellites. Otherwise
    it is "cells".
    """
    played = {task: entry for task, entry in entries.items() if "actions" in entry}
    if any("sinks" in entry["actions"] for entry in played.values()):
        return "sinks"
    fleets = [entry for task, entry in played.items() if tasks(suite)[task].scenario_on(suite.seeds[0]).is_fleet]
    return "decentral" if all(entry["team"] for entry in fleets or played.values()) else "cells"
