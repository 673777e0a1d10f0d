"""Search for the constants of deadline-game: python train/shipped/tune_deadline_game.py SCENARIO [STEPS]

It uses the evolution strategies, the kind of seeds and by default the number of env steps that trained
guided-deadlines. It starts from the present constants, and prints new ones.
"""

import sys

import gymnasium as gym
import numpy as np

from bh_gym import load_scenario
from bh_gym.agents import make_agent
from bh_gym.agents.deadlines.rules import Tuning, power_for_deadlines
from bh_gym.train.learning.mirrored import episode_returns, ranked_direction, training_seed

PAIRS, NOISE, STEP = 16, 0.12, 1.5


def main(name: str, steps: str = "20e6") -> None:
    """Search, and print the constants from time to time."""
    scenario, rng = load_scenario(name), np.random.default_rng(0)
    envs = gym.make_vec("BeamHopping-v0", 2 * PAIRS, scenario=scenario, power=power_for_deadlines(scenario), threads=1)
    agent = make_agent("deadline-game", envs)
    constants, generations = np.array(agent._tuning), round(float(steps) / (2 * PAIRS * scenario.episode_slots))
    for generation in range(generations):
        offsets = NOISE * rng.standard_normal((PAIRS, len(constants)))
        agent._tuning = Tuning(*(constants + np.concatenate([offsets, -offsets])).T[..., None])  # a row for each env
        seeds = [training_seed(rng)] * envs.num_envs
        returns = episode_returns(envs, lambda observation: agent.predict(observation)[0], seeds)
        constants += STEP * (1 - generation / generations) * ranked_direction(offsets, returns) / PAIRS
        if generation % 100 == 0 or generation + 1 == generations:
            print(f"Generation {generation + 1}: {Tuning(*constants.round(2).tolist())}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
