"""Print a suite's file: python benchmarks/freeze_suite.py > new.json

On seeds that the suite does not use, it finds the best of the rules below for each task and kind of action.
"""

import dataclasses
import json

from bh_gym import Scenario, load_scenario
from bh_gym.train import evaluate
from bh_gym.train.suite.tasks import SEEDS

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


if __name__ == "__main__":
    tasks = ",\n".join(f'"{name}": {json.dumps(freeze(load_scenario(name)))}' for name in TASKS)
    print(f'{{"format_version": 1, "tasks": {{\n{tasks}\n}}}}')
