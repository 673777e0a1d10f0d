"""The suites' tasks as scenarios, for the scripts that tune their references, train for them and freeze them."""

from bh_gym import Scenario, load_scenario
from bh_gym.scoring.suite.draws import unseen_fields

TASKS = (
    *("paper", "hotspot", "munich", "ntn-geo", "operator", "deadlines", "deadlines-switching"),
    *("full-size", "constellation-handheld", "unseen"),
)
SYSTEMS_TASKS = {
    "direct-to-phone": load_scenario("direct-to-phone"),
    "passes": load_scenario("passes", episode_slots=24_000),  # two minutes
    # Each beam has an amplifier of its own. If it could borrow power from the others, bands would not pay.
    "hotspot-bands": load_scenario("hotspot", band_parts=4, max_beam_power_w=31.25),
    "hotspot-precoding": load_scenario("hotspot", precoding="mmse"),
}
# A third of the cells and beams of `full-size`. Tuning and training use it, since it is ten times as fast.
SMALLER_FULL_SIZE = {"n_cells": 331, "n_beams": 33, "max_power_w": 1031, "neighbours": None}


def scenario_for(task: str, seed: int) -> Scenario:
    """The scenario that a task has on this seed."""
    if task == "unseen":
        return load_scenario("paper", **unseen_fields(seed))
    return SYSTEMS_TASKS.get(task) or load_scenario(task)
