"""Suite v1. `v1.json` freezes its tasks, seeds and references; any change to it makes a v2."""

import functools
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium

from bh_gym.envs.unwrap import is_joint
from bh_gym.scenario import Scenario

SUITE = "v1"
SUITE_FILE = Path(__file__).with_name(f"{SUITE}.json")
SEEDS = range(1000, 1020)


class Task(NamedTuple):
    """A scenario, and for each kind of action its reference: the rule's name as `agent`, and its `sod` per seed."""

    scenario: Scenario
    references: dict[str, dict[str, Any]]


@functools.cache
def tasks() -> dict[str, Task]:
    """The tasks by name."""
    frozen = json.loads(SUITE_FILE.read_text(encoding="utf-8"))["tasks"]
    return {name: Task(Scenario(**task["scenario"]), task["references"]) for name, task in frozen.items()}


def chosen_tasks(names: Sequence[str] | None) -> list[str]:
    """These names without repeats, or all."""
    return list(tasks() if names is None else dict.fromkeys([names] if isinstance(names, str) else names))


def actions_of(env: gymnasium.Env) -> str:
    """What an agent on this env gets to choose."""
    if not is_joint(env.unwrapped):
        return "cells"
    return "sinks and power" if env.get_wrapper_attr("power") == "agent" else "sinks"
