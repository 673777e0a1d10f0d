"""Write a scheduler and score it beside JBSPO.

From this folder it also joins a table: bh-gym compare --agents own_agent:BestWorth jbspo
"""

import gymnasium as gym
import numpy as np

from bh_gym.agents import Agent, make_agent


class BestWorth(Agent):
    """Light the cells with the largest demand times rate, blind to interference."""

    def select(self, observation: dict[str, np.ndarray]) -> np.ndarray:
        own_snr = observation["gain"].reshape(self.scenario.n_cells, -1).diagonal()
        worth = observation["demand"] * np.log2(1 + own_snr)
        return np.argsort(-worth)[: self.scenario.n_beams]


if __name__ == "__main__":
    env = gym.make("BeamHopping-v0")
    for agent in (BestWorth(env), make_agent("jbspo", env, seed=0)):
        observation, _ = env.reset(seed=1000)
        truncated = False
        while not truncated:
            action, _ = agent.predict(observation)
            observation, reward, terminated, truncated, info = env.step(action)
        print(f"{type(agent).__name__}: SOD {env.unwrapped.metrics()['sod']:.0f}")
