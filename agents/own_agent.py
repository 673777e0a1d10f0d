"""Write a scheduler and score it beside JBSPO. The tutorial explains it line by line.

From this folder it also joins a table: bh-gym compare --agents own_agent:BestWorth jbspo
"""

import numpy as np

from bh_gym.agents import Agent
from bh_gym.train import evaluate


class BestWorth(Agent):
    """Give each beam in turn the cell with the largest demand times rate."""

    def select(self, observation: dict[str, np.ndarray]) -> np.ndarray:
        scenario = self.scenario
        demand = observation["demand"].copy()
        gains = observation["gain"].reshape(-1, scenario.n_cells, scenario.n_cells)
        interference = np.zeros(scenario.n_cells)
        cells = []
        for gain in gains:  # one table for each satellite
            for _ in range(scenario.n_beams):
                rate = np.log2(1 + gain.diagonal() / (1 + interference))
                cell = np.argmax(demand * rate)
                cells.append(cell)
                demand[cell] = 0  # so that no other beam takes it
                interference += gain[:, cell]
        return np.array(cells)


if __name__ == "__main__":
    for name, agent in {"BestWorth": BestWorth, "jbspo": "jbspo"}.items():
        print(f"{name}: SOD {evaluate(agent, seed=1000)['sod']:.0f}")
