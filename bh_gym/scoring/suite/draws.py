"""The tasks of the suites v2 and systems on any seed, and the draws of the task `unseen`."""

from typing import Any

import numpy as np

from bh_gym.errors import check_number, unknown_name
from bh_gym.scenario import Scenario
from bh_gym.scoring.suite.tasks import SYSTEMS, V2, tasks


def unseen_fields(seed: int) -> dict[str, Any]:
    """The fields in which this seed's scenario of the task `unseen` differs from the paper's."""
    rng, paper = np.random.default_rng([seed, 7]), Scenario()
    n_cells = int(rng.integers(30, 150, endpoint=True))
    n_beams = round(n_cells / rng.uniform(6, 10))
    load = rng.uniform(0.8, 1.3)  # the traffic for each beam, where the paper has 1
    patterns: tuple[dict[str, Any], ...] = (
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


def task_on(name: str, seed: int) -> Scenario:
    """The scenario that a task has on this seed."""
    known = tasks(V2) | tasks(SYSTEMS)
    if not isinstance(name, str) or name not in known:
        raise unknown_name("task of suite v2 or systems", name, known)
    check_number("seed", seed, 0, 2**63, whole=True)
    if name == "unseen":
        return Scenario(**unseen_fields(int(seed)))
    return known[name].scenario_on(V2.seeds[0])  # both suites have the same seeds
