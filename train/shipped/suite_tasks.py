"""The tasks of suite v2 as scenarios, for the scripts that tune its references, train for it and freeze it."""

from bh_gym import Scenario, load_scenario
from bh_gym.scoring.suite.draws import unseen_fields

TASKS = (
    *("paper", "hotspot", "munich", "ntn-geo", "operator", "deadlines", "deadlines-switching"),
    *("full-size", "constellation-handheld", "unseen"),
)
# A third of the cells and beams of `full-size`. Tuning and training use it, since it is ten times as fast.
SMALLER_FULL_SIZE = {"n_cells": 331, "n_beams": 33, "max_power_w": 1031, "neighbours": None}


def scenario_for(task: str, seed: int) -> Scenario:
    """The scenario that a task has on this seed."""
    return load_scenario("paper", **unseen_fields(seed)) if task == "unseen" else load_scenario(task)
