"""DQN from Stable-Baselines3: python dqn.py --scenario small

One agent places the beams one after another, so a slot with K beams takes K steps. docs/results.md has the results.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

try:
    import gymnasium as gym
    import torch
    from stable_baselines3 import DQN
    from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
    from torch import nn
except ImportError as error:
    sys.exit(f'{error}. In the bh-gym checkout, run: pip install ".[baselines]"')

from bh_gym import Scenario
from bh_gym.sb3 import SB3VecEnv
from bh_gym.train import ExperimentArgs, run_experiment
from bh_gym.wrappers import (
    CompactObservation,
    DiscreteActions,
    VectorCompactObservation,
    VectorDiscreteActions,
    VectorTrainingReward,
)

N_ENVS = 32  # the network is updated once for each step of all these envs
WIDTH = 128  # of each of the two hidden layers


@dataclass(frozen=True, kw_only=True)
class Args(ExperimentArgs):
    """Train DQN, and score it beside its untrained self, `random` and the scenario's reference."""

    steps: int = 1_500_000
    """How many env steps to train for. Each step places one beam."""
    network: Literal["mlp", "per-cell"] = "mlp"
    """`mlp` is the usual network. `per-cell` rates all cells with the same weights, which suits many cells."""
    learning_rate: float = 1e-3
    """The learning rate of Adam at the start. It falls to 0 by the end."""
    gamma: float = 0.8
    """The discount per step. Only a slot's last beam earns a reward, so many beams need a discount nearer to 1."""
    batch_size: int = 256
    """How many remembered steps each update learns from."""
    buffer_size: int = 100_000
    """How many of the latest steps are remembered."""
    epsilon: float = 0.05
    """The chance of a random cell. It starts at 1, and falls to this value in the first 30 percent of the steps."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.check_ranges(learning_rate=(1e-6, 1), gamma=(0.01, 0.999), epsilon=(0, 1))
        self.check_ranges(batch_size=(1, 10_000), buffer_size=(N_ENVS, 1_000_000))


def view(env: gym.Env) -> gym.Env:
    """The env as the model sees it. Pass this as `wrappers` whenever you score a saved model."""
    return DiscreteActions(CompactObservation(env, further_keys=True))


class PerCellValues(nn.Module):
    """A cell's value is that of the whole state, plus a rating by one small network that all cells share."""

    def __init__(self, n_inputs: int, n_cells: int, n_satellites: int, band_parts: int = 1) -> None:
        super().__init__()
        self.n_cells, self.n_marks = n_cells, n_satellites * n_cells
        # With band_parts, each part of the band has marks of its own, and a cell has a value for each run of parts.
        self.n_sets, n_bands = 1 + band_parts * (band_parts > 1), band_parts * (band_parts + 1) // 2
        self.state_value = nn.Sequential(
            nn.Linear(n_inputs, 64), nn.ReLU(), nn.Linear(64, 64), nn.ReLU(), nn.Linear(64, 1)
        )
        self.crowding = nn.Linear(self.n_marks, n_cells)  # how much each picked cell disturbs every other cell
        nn.init.zeros_(self.crowding.weight)
        self.rating = nn.Sequential(nn.Linear(3 + n_satellites + self.n_sets, 16), nn.ReLU(), nn.Linear(16, n_bands))

    def forward(self, observation: torch.Tensor) -> torch.Tensor:
        # The observation begins with all demands, all backlogs and all rates. It ends with a 1 for each picked cell.
        amounts, marks = observation[:, : 3 * self.n_cells], observation[:, -self.n_marks :]
        crowding = self.crowding(observation[:, -self.n_sets * self.n_marks :].unflatten(1, (self.n_sets, -1)))
        # The constants spread the inputs around 0 and keep the first ratings small, which speeds up learning.
        inputs = torch.cat([4 * amounts - 1, 4 * marks - 1, 3 * crowding.flatten(1)], dim=1)
        # A cell's row holds its demand, backlog and rate, a mark for each satellite, and its crowding.
        row_per_cell = inputs.unflatten(1, (-1, self.n_cells)).mT
        return self.state_value(observation) + 0.3 * self.rating(row_per_cell).mT.flatten(1)


def per_cell_policy(scenario: Scenario) -> type[DQNPolicy]:
    """SB3's policy, with `PerCellValues` in place of its usual network."""
    sizes = scenario.n_cells, scenario.n_satellites, scenario.band_parts

    class PerCellPolicy(DQNPolicy):
        def make_q_net(self) -> QNetwork:
            network = super().make_q_net()
            network.q_net = PerCellValues(network.features_dim, *sizes)
            return network

    return PerCellPolicy


def train(args: Args, scenario: Scenario, report: Callable[[int, DQN], None]) -> None:
    torch.set_num_threads(1)  # more threads only slow down so small a network
    env_id = "BeamHoppingConstellation-v0" if scenario.n_satellites > 1 else "BeamHopping-v0"
    envs = gym.make_vec(env_id, N_ENVS, scenario=scenario, power=args.power, threads=1)
    # We do not pass --gamma to the reward. Here the discount mainly credits a slot's reward to its earlier beams.
    envs = VectorDiscreteActions(VectorCompactObservation(VectorTrainingReward(envs), further_keys=True))

    model = DQN(
        "MlpPolicy" if args.network == "mlp" else per_cell_policy(scenario),
        SB3VecEnv(envs),
        policy_kwargs={"net_arch": [WIDTH, WIDTH], "optimizer_kwargs": {"fused": True}},
        learning_rate=lambda share_left: args.learning_rate * max(share_left, 0),
        gamma=args.gamma,
        batch_size=args.batch_size,
        buffer_size=args.buffer_size,
        learning_starts=min(2000, args.steps // 10),
        train_freq=1,
        target_update_interval=4000,
        exploration_fraction=0.3,
        exploration_final_eps=args.epsilon,
        seed=args.seed,
        device="cpu",
    )
    model.env.seed(args.env_seed)  # SB3 would use --seed, and so might train on an episode that is scored later
    model.env_id, model.power = env_id, args.power  # these are saved, and tell bh-gym how to run the model

    def after_step(*_: object) -> bool:
        report(model.num_timesteps, model)
        return True

    report(0, model)
    model.learn(args.steps, callback=after_step)


if __name__ == "__main__":
    run_experiment(Args, train, wrappers=view)
