"""JBSPO in plain NumPy and SciPy, to read beside the paper and to change: python plain_jbspo.py [SLOTS]

The paper is Zheng, Zhang, Wang and Wang, arXiv 2312.01292. The built-in `jbspo` does the same in compiled code, and is
hundreds of times faster. From this folder, the two can be compared:

    bh-gym compare --agents plain_jbspo:PlainJBSPO jbspo --scenario small --set episode_slots=80 --seeds 2

The env runs the loops of the paper's Algorithm 2: it moves the satellite, adds packets, picks each cell's sink and
delivers. `PlainJBSPO.select` is what the algorithm decides in each slot. Amounts are in Mbit. Powers are in units of
P_max / K, because the observation's gains are the SNRs at that power.
"""

import sys
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, minimize

from bh_gym import InputError
from bh_gym.agents import Agent
from bh_gym.train import evaluate

MAX_ITERATIONS = 100
ONE_BIT = 1e-6  # in Mbit
MOST_BITS_PER_HZ = 100  # beyond any real rate, and small enough not to overflow


class PlainJBSPO(Agent):
    """Chooses the cells by a potential game, and then their powers by an interior-point method."""

    power = "agent"  # so the action holds a level of power for each beam
    power_levels = 1_000_000  # it is scored with so many that rounding to them does not matter

    def __init__(self, env: Any, seed: int | None = None) -> None:
        super().__init__(env, seed)
        scenario, space = self.scenario, getattr(env, "single_action_space", env.action_space)
        if scenario.n_satellites > 1 or scenario.rate_model != "shannon" or scenario.switch_loss or scenario.revisit_ms:
            raise InputError("PlainJBSPO is for one satellite at Shannon's rate, with no operator's rules. Try jbspo.")
        if space.shape != (2 * scenario.n_beams,):
            raise InputError('PlainJBSPO chooses the power. Make the env with power="agent".')
        self.top_level = space.nvec[-1] - 1  # this level asks for all the power

    def select(self, observation: dict[str, np.ndarray]) -> np.ndarray:
        """One slot of Algorithm 2. The action is the cell of each beam, followed by each beam's level of power."""
        n_cells, n_beams = self.scenario.n_cells, self.scenario.n_beams
        gain = observation["gain"].reshape(n_cells, n_cells).astype(float)
        demand, backlog = observation["demand"].astype(float), observation["sink_demand"].astype(float)

        cells = np.flatnonzero((backlog >= ONE_BIT) & (gain.diagonal() > 0))  # the paper's preselected set
        if len(cells) > n_beams:
            cells = self.play_game(cells, gain, demand)
        power = self.optimize_power(gain[np.ix_(cells, cells)], demand[cells], backlog[cells]) if len(cells) else []

        levels = np.ceil(np.divide(power, n_beams) * self.top_level)
        spare = np.zeros(n_beams - len(cells))  # these beams point at cell 0, with no power
        return np.concatenate([cells, spare, levels, spare]).astype(int)

    def rates(self, gain: np.ndarray, power: np.ndarray) -> np.ndarray:
        """Eqs. 5 and 6: what each beam can carry in a slot. `gain[k, j]` is what beam k's sink hears of beam j."""
        signal = gain.diagonal() * power
        interference = gain @ power - signal
        return self.scenario.slot_mbit * np.log2(1 + signal / (1 + interference))

    def utility(self, cells: np.ndarray, gain: np.ndarray, demand: np.ndarray) -> float:
        """Eq. 12: by how much lighting these cells at equal power changes the SOD. Lower is better."""
        rate = self.rates(gain[np.ix_(cells, cells)], np.ones(len(cells)))
        return np.sum(rate**2 - 2 * demand[cells] * rate)

    def play_game(self, waiting: np.ndarray, gain: np.ndarray, demand: np.ndarray) -> np.ndarray:
        """Algorithm 1: from a random start, the beams take turns to move to their best cell, until none moves."""
        cells = self.rng.choice(waiting, self.scenario.n_beams, replace=False)
        for _ in range(MAX_ITERATIONS):
            before = cells.copy()
            for beam in range(len(cells)):
                options = [cells[beam], *np.setdiff1d(waiting, cells)]  # in a tie, the beam stays
                trials = np.tile(cells, (len(options), 1))
                trials[:, beam] = options
                cells = min(trials, key=lambda trial: self.utility(trial, gain, demand))
            if np.array_equal(cells, before):
                break
        return cells

    def optimize_power(self, gain: np.ndarray, demand: np.ndarray, backlog: np.ndarray) -> np.ndarray:
        """Eq. 14: the powers of the lit beams that give the lowest SOD. SciPy's "trust-constr" is a barrier method."""
        scenario, own = self.scenario, gain.diagonal()
        cross = gain - np.diag(own)
        scale = np.sum(demand) * scenario.slot_mbit  # dividing by this keeps the objective near 1 at every load

        def sod_and_slope(power: np.ndarray) -> tuple[float, np.ndarray]:
            rate = self.rates(gain, power)
            rate_slopes = gain / (1 + gain @ power)[:, None] - cross / (1 + cross @ power)[:, None]
            slope = 2 * (rate - demand) @ rate_slopes * scenario.slot_mbit / np.log(2)
            return np.sum(rate**2 - 2 * demand * rate) / scale, slope / scale

        # The powers add up to at most P_max, and each lies between 0 and any limit that the scenario sets.
        total = LinearConstraint(np.ones(len(own)), ub=scenario.n_beams)
        beam_limit = scenario.n_beams * min((scenario.max_beam_power_w or np.inf) / scenario.max_power_w, 1)
        # No beam carries more than its sink has queued. That is a limit on its SINR, which is linear in the powers p:
        # own · p / enough_sinr − cross · p ≤ 1.
        enough_sinr = 2 ** np.minimum(backlog / scenario.slot_mbit, MOST_BITS_PER_HZ) - 1
        queues = LinearConstraint(np.diag(own / enough_sinr) - cross, ub=1)

        start = 0.9 * np.minimum(min(beam_limit, 1), enough_sinr / own)  # a little inside every constraint
        limits = {"bounds": Bounds(0, beam_limit, keep_feasible=True), "constraints": [total, queues]}
        # With its default barrier, the solver stops further from the constraints, and leaves more bits in the queues.
        options = {"initial_barrier_parameter": 1e-3, "initial_barrier_tolerance": 1e-3}
        return minimize(sod_and_slope, start, jac=True, method="trust-constr", options=options, **limits).x


if __name__ == "__main__":
    n_slots = int(sys.argv[1]) if sys.argv[1:] else 80
    for name, agent in {"PlainJBSPO": PlainJBSPO, "jbspo": "jbspo"}.items():
        print(f"{name}: SOD {evaluate(agent, seed=1000, episode_slots=n_slots)['sod']:.0f}")
