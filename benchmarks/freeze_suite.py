"""Write a suite's two files into a new folder: python benchmarks/freeze_suite.py FOLDER

On seeds that the suite does not use, it finds the best of the rules below for each task and kind of action.
"""

import dataclasses
import json
import sys
from pathlib import Path

import numpy as np

from bh_gym import Scenario, load_scenario
from bh_gym.train import evaluate
from bh_gym.train.episodes.evaluation import rollout
from bh_gym.train.episodes.seating import make_env_and_player
from bh_gym.train.suite.references import ACTIONS_FILE
from bh_gym.train.suite.tasks import SEEDS, SUITE_FILE

TASKS = ("paper", "hotspot", "munich", "ntn-ka", "large", "operator", "constellation", "constellation-handheld")
CHOOSING_SEEDS = range(6)
# A rule with fewer choices also competes where there are more.
RULES = {
    "cells": ("jbspo", "jbspo-aware", "marginal-greedy", "planner-cells", "genetic"),
    "sinks": ("planner-sinks",),
    "sinks and power": ("planner",),
}
FLEET_RULES = {"cells": ("jbspo", "jbspo-balanced")}


def freeze(scenario: Scenario) -> dict:
    """A task's fields and references."""
    totals, references, sods = {}, {}, {}
    for actions, names in (FLEET_RULES if scenario.is_fleet else RULES).items():
        totals |= {name: sum(evaluate(name, scenario, seed)["sod"] for seed in CHOOSING_SEEDS) for name in names}
        if (best := min(totals, key=totals.get)) not in sods:
            sods[best] = [evaluate(best, scenario, seed)["sod"] for seed in SEEDS]
        references[actions] = {"agent": best, "sod": sods[best]}
    return {"scenario": dataclasses.asdict(scenario), "references": references}


def recorded_actions(frozen: dict[str, dict]) -> dict[str, np.ndarray]:
    """What each task's references do on the first seed."""
    actions = {}
    for name, task in frozen.items():
        for agent in sorted({reference["agent"] for reference in task["references"].values()}):
            steps = rollout(*make_env_and_player(agent, Scenario(**task["scenario"]), SEEDS[0]), SEEDS[0])
            actions[f"{name} {agent}"] = np.array([step.action for step in steps], np.int16)
    return actions


if __name__ == "__main__":
    (folder := Path(sys.argv[1])).mkdir()
    frozen = {name: freeze(load_scenario(name)) for name in TASKS}
    lines = ",\n".join(f'"{name}": {json.dumps(task)}' for name, task in frozen.items())
    (folder / SUITE_FILE.name).write_text(f'{{"format_version": 1, "tasks": {{\n{lines}\n}}}}\n')
    np.savez_compressed(folder / ACTIONS_FILE.name, **recorded_actions(frozen))
