"""The tasks of suite v2 as scenarios, for the scripts that tune its references, train for it and freeze it."""

import numpy as np

from bh_gym import Scenario, load_scenario

TASKS = (
    *("paper", "hotspot", "munich", "ntn-geo", "operator", "deadlines", "deadlines-switching"),
    *("full-size", "constellation-handheld", "unseen"),
)
# A third of the cells and beams of `full-size`. Tuning and training use it, since it is ten times as fast.
SMALLER_FULL_SIZE = {"n_cells": 331, "n_beams": 33, "max_power_w": 1031, "neighbours": None}


def unseen_fields(seed: int) -> dict[str, float]:
    """The fields in which this seed's scenario of the task `unseen` differs from the paper's."""
    rng, paper = np.random.default_rng([seed, 7]), Scenario()
    n_cells = int(rng.integers(30, 150, endpoint=True))
    n_beams = round(n_cells / rng.uniform(6, 10))
    load = rng.uniform(0.8, 1.3)  # the traffic for each beam, where the paper has 1
    patterns = (
        {},
        {"hotspots": int(rng.integers(1, 4, endpoint=True)), "hotspot_gain": round(rng.uniform(3, 8), 1)},
        {"burst_off_ms": round(rng.uniform(20, 100))},
        {"drift_depth": round(rng.uniform(0.3, 0.9), 2), "drift_period_ms": round(rng.uniform(200, 800))},
        {"load_spread": round(rng.uniform(0.4, 1), 2)},
    )
    return {
        "n_cells": n_cells,
        "n_beams": n_beams,
        "max_power_w": paper.max_power_w * n_beams / paper.n_beams,
        "packet_rate": round(paper.packet_rate * load * (n_beams / n_cells) / (paper.n_beams / paper.n_cells)),
        **patterns[seed % len(patterns)],
    }


def scenario_for(task: str, seed: int) -> Scenario:
    """The scenario that a task has on this seed."""
    return load_scenario("paper", **unseen_fields(seed)) if task == "unseen" else load_scenario(task)
