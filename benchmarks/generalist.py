"""The generalist on scenarios that it has never met, and its speed: python benchmarks/generalist.py"""

import statistics
from typing import Any

from full_size import decisions, in_turns, sized
from timing import pin_to_one_core, show

from bh_gym import load_scenario
from bh_gym.agents.references import cost_is_loss
from bh_gym.scoring.studies.intervals import ratio_interval
from bh_gym.train import evaluate

FIRST_SEED = 1000
OTHER_DEADLINES = {"n_cells": 91, "n_beams": 12, "max_power_w": 375, "lifetime_ms": 25}
OTHER_DEADLINES |= {"realtime_share": 0.35, "realtime_deadline_ms": 3}
# Each has its number of seeds. None of them was used to train or to choose the network.
NEVER_MET: dict[str, tuple[Any, int]] = {
    "ntn-s": ("ntn-s", 20),
    "ntn-ka": ("ntn-ka", 20),
    "rain": ("rain", 20),
    "other deadlines": (load_scenario("deadlines", **OTHER_DEADLINES), 20),
    "hotspot under rules": (load_scenario("hotspot", switch_loss=0.1, revisit_ms=15, state_delay_slots=8), 20),
    "small": ("small", 20),
    "large": ("large", 20),
    "constellation": ("constellation", 5),
    "paper, 4,000 slots": (load_scenario("paper", episode_slots=4000), 5),
    "deadlines, 4,000 slots": (load_scenario("deadlines", episode_slots=4000), 5),
}


def costs() -> None:
    """Print the mean costs of the generalist and of JBSPO, over that of `reference`."""
    for name, (source, n_seeds) in NEVER_MET.items():
        metric = "loss_percent" if cost_is_loss(load_scenario(source)) else "sod"
        reference, *others = (
            [evaluate(agent, source, FIRST_SEED + seed)[metric] for seed in range(n_seeds)]
            for agent in ("reference", "generalist", "jbspo")
        )
        ratios = (ratio_interval(own, reference) for own in others)
        print(f"{name:<24}", *(f"{ratio:.3f} [{low:.3f}, {high:.3f}]" for ratio, (low, high) in ratios), flush=True)


def speed() -> None:
    """Print how the time of a decision grows with the cells."""
    pin_to_one_core()
    rounds = in_turns({n_cells: decisions("generalist", sized(n_cells)) for n_cells in (106, 1058)}, rounds=7)
    small, full = ([statistics.median(times_us) for times_us in own] for own in rounds.values())
    show("A decision with 106 cells", statistics.median(small), "µs")
    show("A decision with 1,058 cells", statistics.median(full), "µs")
    show("Their ratio", statistics.median(top / bottom for top, bottom in zip(full, small, strict=True)), "", "≤ 12")


if __name__ == "__main__":
    costs()
    speed()
