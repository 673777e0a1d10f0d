"""What seeing only the neighbours costs in SOD: python benchmarks/full_size_scores.py. It takes 5 to 10 minutes."""

import tempfile
from pathlib import Path

import gymnasium as gym
import numpy as np
from stable_baselines3 import PPO

from bh_gym.agents.classical.fast import FastJBSPO
from bh_gym.agents.classical.jbspo import JBSPO
from bh_gym.agents.learned.trained import ShippedGraphPPO
from bh_gym.train import GraphPolicy, compare, export_policy


class EqualPower(FastJBSPO):
    """`jbspo-fast` at equal power."""

    def __init__(self, env: gym.Env) -> None:
        super().__init__(env)
        self.power = "equal"


class ExactPower(FastJBSPO):
    """`jbspo-fast` with the exact power solver."""

    def __init__(self, env: gym.Env) -> None:
        super().__init__(env)
        self.power = "optimized"


class NoCaution(FastJBSPO):
    """`jbspo-fast` with interference counted once, as if there were no far cells."""

    def select(self, observation: dict) -> np.ndarray:
        """Choose the cells."""
        return super().select(observation | {"far_gain": 0 * observation["far_gain"]})


class CautiousJBSPO(JBSPO):
    """`jbspo` on all gains, with interference counted twice."""

    def select(self, observation: dict) -> np.ndarray:
        """Choose the cells."""
        gain = 2 * observation["gain"]
        gain[:: self.scenario.n_cells + 1] /= 2
        return super().select(observation | {"gain": gain})


class GraphOnAllGains(ShippedGraphPPO):
    """`ppo-graph` on the observation without neighbours."""

    def __init__(self, env: gym.Env) -> None:
        super().__init__(env)
        self.needs_all_gains = True


def main(folder: Path) -> None:
    """Measure and print."""
    export_policy(PPO(GraphPolicy, gym.make("BeamHopping-v0"), seed=0), untrained := folder / "untrained.npz")
    variants = EqualPower, ExactPower, NoCaution, CautiousJBSPO, GraphOnAllGains
    agents = {name: name for name in ("jbspo", "jbspo-fast", "ppo-graph", "spaced-greedy", "greedy")}
    agents |= {"untrained graph": str(untrained)} | {
        kind.__name__: f"full_size_scores:{kind.__name__}" for kind in variants
    }
    print(compare(agents, "full-size", seeds=20, workers=2))
    print(compare(["jbspo-fast"], "paper", seeds=20))
    print("With 331 cells and 33 beams:")
    medium = {"n_cells": 331, "n_beams": 33, "max_power_w": 1031}
    for sweep in ({"neighbours": [18, 36, 60]}, {"tx_pattern": ["bessel", "s1528"]}):
        print(compare(["jbspo-fast"], "full-size", seeds=20, sweep=sweep, workers=2, **medium))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
