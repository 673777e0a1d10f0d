"""QMIX from TorchRL: python qmix.py --scenario small

Each beam is an agent, and one shared network gives it a value for each cell. In training, a mixer joins the values of
the chosen cells into the team's value, which is fitted to the team's reward. docs/results.md has the results.
"""

import logging
import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Self

try:
    import numpy as np
    import torch
    from tensordict.nn import TensorDictModule, TensorDictSequential
    from torch import nn
    from torchrl.collectors import Collector
    from torchrl.data import LazyTensorStorage, ReplayBuffer
    from torchrl.modules import MLP, EGreedyModule, QMixer, QValueModule
    from torchrl.objectives import QMixerLoss, SoftUpdate
except ImportError as error:
    sys.exit(f'{error}. In the bh-gym checkout, run: pip install ".[baselines]"')

from bh_gym import InputError, Scenario, parallel_env
from bh_gym.torchrl import TorchRLEnv
from bh_gym.train import ExperimentArgs, run_experiment
from bh_gym.wrappers import TrainingReward

FORMAT = "qmix, version 1"  # of a saved model
N_ENVS = 32
ROLLOUT_STEPS = 8 * N_ENVS  # a rollout is the steps that are played before the networks are updated
UPDATES_PER_ROLLOUT = 4
WIDTH = 128  # of each of the two hidden layers
OBSERVATION, ACTION = ("agents", "observation"), ("agents", "action")
VALUES, CHOSEN_VALUE = ("agents", "action_value"), ("agents", "chosen_action_value")


@dataclass(frozen=True, kw_only=True)
class Args(ExperimentArgs):
    """Train QMIX, and score it beside its untrained self, `random` and the scenario's reference."""

    steps: int = 1_200_000
    """How many env steps to train for. In each step, all beams act for one slot."""
    network: Literal["mlp", "per-cell"] = "mlp"
    """`mlp` is the usual network. `per-cell` rates all cells with the same weights, which suits many cells."""
    learning_rate: float = 2e-3
    """The learning rate of Adam at the start. It falls to 0 by the end."""
    gamma: float = 0.0
    """The discount per slot. At 0, the beams learn to make the most of the present slot."""
    batch_size: int = 256
    """How many remembered steps each update learns from."""
    buffer_size: int = 10_000
    """How many of the latest steps are remembered. Old steps mislead, because the other beams have changed since."""
    epsilon: float = 0.02
    """A beam's chance of a random cell. It starts at 1, and falls to this value in the first tenth of the steps."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.check_ranges(learning_rate=(1e-6, 1), gamma=(0, 0.999), epsilon=(0, 1))
        self.check_ranges(batch_size=(1, 10_000), buffer_size=(ROLLOUT_STEPS, 100_000))


class PerCellNetwork(nn.Module):
    """One small network rates every cell, and each beam adds its own learned preference for that cell and each band."""

    def __init__(self, n_cells: int, n_beams: int, n_bands: int) -> None:
        super().__init__()
        self.n_cells, self.n_beams, self.n_bands = n_cells, n_beams, n_bands
        self.rating = nn.Sequential(nn.Linear(3, 16), nn.Tanh(), nn.Linear(16, 1))
        self.preference = nn.Parameter(0.1 * torch.randn(n_beams, n_bands * n_cells))

    def forward(self, observation: torch.Tensor) -> torch.Tensor:
        # The observation begins with all demands, all backlogs and all rates. It ends with the mark of this beam.
        row_per_cell = observation[..., : 3 * self.n_cells].unflatten(-1, (3, self.n_cells)).mT
        rating = self.rating(4 * row_per_cell - 1).squeeze(-1)  # inputs that spread around 0 speed up learning
        # The factor 0.3 keeps the first values near one beam's share of the reward.
        return 0.3 * (rating.tile(self.n_bands) + observation[..., -self.n_beams :] @ self.preference)


class Beam(nn.Module):
    """The agent of one beam. All beams share its weights, and only their number in the observation sets them apart."""

    per = "beam"  # bh-gym scores a copy for each beam, and shows it only that beam's observation

    def __init__(self, network: str, n_inputs: int, n_cells: int, n_beams: int, power: str, n_bands: int = 1) -> None:
        super().__init__()
        self.settings = network, n_inputs, n_cells, n_beams, power, n_bands
        self.n_inputs, self.n_cells, self.n_bands, self.power = n_inputs, n_cells, n_bands, power
        if network == "mlp":
            layers = MLP(n_inputs, n_bands * n_cells, num_cells=[WIDTH, WIDTH], activation_class=nn.ReLU)
            self.network = nn.Sequential(nn.LayerNorm(n_inputs), layers)
        else:
            self.network = PerCellNetwork(n_cells, n_beams, n_bands)

    @torch.no_grad()
    def predict(self, observation: np.ndarray) -> int | list[int]:
        """The cell with the highest value, and with `band_parts` its band."""
        if len(observation) != self.n_inputs:
            raise InputError("This model does not fit the scenario's observation. Train a new one on this scenario.")
        band, cell = divmod(int(self.network(torch.as_tensor(observation)).argmax()), self.n_cells)
        return [cell, band] if self.n_bands > 1 else cell

    def save(self, path: Path) -> None:
        torch.save({"format": FORMAT, "settings": self.settings, "weights": self.state_dict()}, path)

    @classmethod
    def load(cls, path: Path | str) -> Self:
        saved = torch.load(path, weights_only=True)
        if saved.get("format") != FORMAT:
            raise InputError(f"{path} is not a model of this script. Load it with the script that trained it.")
        beam = cls(*saved["settings"])
        beam.load_state_dict(saved["weights"])
        return beam


def train(args: Args, scenario: Scenario, report: Callable[[int, Beam], None]) -> None:
    torch.set_num_threads(1)  # more threads only slow down so small a network
    torch.manual_seed(args.seed)
    # We do not pass --gamma to TrainingReward, because the beams learn far less from the reward that it then gives.
    teams = [parallel_env(scenario, "beam", reward_wrapper=TrainingReward, power=args.power) for _ in range(N_ENVS)]
    env = TorchRLEnv(teams, seed=args.env_seed)
    _, n_beams, n_inputs = env.observation_spec[OBSERVATION].shape
    _, state_size = env.observation_spec["state"].shape
    n_bands = env.action_spec[ACTION].n // scenario.n_cells  # a beam has an action for each cell on each band
    beam = Beam(args.network, n_inputs, scenario.n_cells, n_beams, args.power, n_bands)

    # The team picks each beam's best cell. While it explores, a beam sometimes takes a random cell instead.
    team = TensorDictSequential(
        TensorDictModule(beam.network, [OBSERVATION], [VALUES]),
        QValueModule("categorical", action_value_key=VALUES, out_keys=[ACTION, VALUES, CHOSEN_VALUE]),
    )
    explore = EGreedyModule(
        env.action_spec,
        eps_init=1.0,
        eps_end=args.epsilon,
        annealing_num_steps=math.ceil(args.steps / 10),
        action_key=ACTION,
    )
    # The mixer's result never falls when a beam's value rises, so each beam can choose alone. Only training uses it.
    mixing = QMixer((state_size,), mixing_embed_dim=32, n_agents=n_beams, device="cpu")
    mixer = TensorDictModule(mixing, [CHOSEN_VALUE, "state"], ["chosen_action_value"])
    loss = QMixerLoss(team, mixer, action_space="categorical")
    loss.make_value_estimator(gamma=args.gamma)
    target_networks = SoftUpdate(loss, tau=0.01)
    optimizer = torch.optim.Adam(loss.parameters(), args.learning_rate, fused=True)
    n_rollouts = math.ceil(args.steps / ROLLOUT_STEPS)
    schedule = torch.optim.lr_scheduler.LinearLR(optimizer, start_factor=1, end_factor=0, total_iters=n_rollouts)
    memory = ReplayBuffer(storage=LazyTensorStorage(args.buffer_size), batch_size=args.batch_size)

    report(0, beam)
    rollouts = Collector(
        env,
        TensorDictSequential(team, explore),
        frames_per_batch=ROLLOUT_STEPS,
        total_frames=n_rollouts * ROLLOUT_STEPS,
        auto_register_policy_transforms=False,
    )
    for number, rollout in enumerate(rollouts, start=1):
        memory.extend(rollout.exclude("collector", VALUES, CHOSEN_VALUE).reshape(-1))
        for _ in range(UPDATES_PER_ROLLOUT):
            optimizer.zero_grad()
            loss(memory.sample())["loss"].backward()
            nn.utils.clip_grad_norm_(loss.parameters(), 10.0)
            optimizer.step()
            target_networks.step()
        schedule.step()
        explore.step(ROLLOUT_STEPS)
        report(number * ROLLOUT_STEPS, beam)


if __name__ == "__main__":
    logging.getLogger("torchrl").setLevel(logging.WARNING)
    run_experiment(Args, train, suffix=".pt")
