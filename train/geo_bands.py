"""A learner that chooses cells and bands for a geostationary satellite: python geo_bands.py

The study is of the kind in Lin et al., IEEE Transactions on Vehicular Technology 71(4), 2022. We know only that paper's
abstract, so this reproduces neither its numbers nor its method. docs/results.md has the results.
"""

import copy
import sys
from dataclasses import dataclass
from typing import Any

try:
    import gymnasium as gym
    import numpy as np
    import torch
    import tyro
    from torch import nn
except ImportError as error:
    sys.exit(f'{error}. In the bh-gym checkout, run: pip install ".[train]"')

from bh_gym import InputError, Scenario, load_scenario
from bh_gym.train import compare

N_CELLS, N_BEAMS, LIFETIME_MS = 19, 8, 40
PACKET_BITS, PACKET_RATE, SLOT_MS = 100_000, 4000, 2
OFFERED_BITS = N_CELLS * PACKET_RATE * PACKET_BITS * SLOT_MS / 1000  # in a slot, on average
RULES = "reference", "deadline-tuned", "weighted-delay", "jbspo", "longest-delay", "greedy", "round-robin"
N_FORKS, FORK_SLOTS = 32, 6  # each update tries the same few slots so many times
COLUMNS = "return", "throughput_gbps", "delay_ms", "delay_p95_ms", "dropped_percent", "jain"
N_INPUTS, N_HIDDEN = 9, 24  # of the network that rates a choice
SHARPNESS = 5  # a factor on the ratings, so that small weights can already make a clear choice
FRESH_URGENCY = 0.3  # how much a cell with new bits is wanted; one whose bits are about to be dropped has 1 more
FIRST_TRAINING_SEED = 2**32  # far above the seeds on which `compare` scores


@dataclass(frozen=True)
class Args:
    """Train one learner on the whole band and one with bands, and score both beside the hand-made rules."""

    updates: int = 600
    """How often each learner's weights are updated."""
    band_parts: int = 4
    """The number of equal parts of the band, for the second learner."""
    seed: int = 0
    """The seed of the first weights and of the training episodes."""
    episodes: int = 20
    """The number of episodes in the final score."""


def reward(info: dict[str, Any]) -> float:
    """Throughput, less the cells' delay. The square makes one long delay cost more than several short ones."""
    return info["delivered_bits"].sum() / OFFERED_BITS - np.sqrt(np.mean((info["age_ms"] / LIFETIME_MS) ** 2))


def scenario_with(band_parts: int) -> Scenario:
    """3GPP's geostationary link over 19 cells. Each cell has one queue, and each episode draws their loads anew."""
    sizes = {"n_cells": N_CELLS, "n_beams": N_BEAMS, "sinks_per_cell": 1, "band_parts": band_parts}
    times = {"slot_ms": SLOT_MS, "cycle_ms": SLOT_MS, "lifetime_ms": LIFETIME_MS, "episode_slots": 200}
    traffic = {"packet_bits": PACKET_BITS, "packet_rate": PACKET_RATE, "load_spread": 0.5}
    return load_scenario("ntn-geo", reward=reward, demand_counts_drops=False, **sizes, **times, **traffic)


class Learner(nn.Module):
    """It places one beam after another. One small network rates each pair of a band and a cell for the next beam."""

    power = "equal"

    def __init__(self, env: Any) -> None:
        super().__init__()
        self.rating = nn.Sequential(nn.Linear(N_INPUTS, N_HIDDEN), nn.ReLU(), nn.Linear(N_HIDDEN, 1))
        first, stop = torch.tensor(env.bands / env.scenario.band_parts, dtype=torch.float32).T
        overlap = (torch.minimum(stop, stop[:, None]) - torch.maximum(first, first[:, None])).clamp(min=0)
        self.width, self.slot_mbit = stop - first, env.scenario.slot_mbit
        self.widest = 1.0  # the largest share of the band that it may choose
        self.coupling = overlap / (self.width * self.width[:, None])  # the factor on an SNR, between any two bands

    def forward(self, observation: dict[str, np.ndarray], explores: bool) -> tuple[np.ndarray, torch.Tensor]:
        """The actions for a batch of B envs, and the logarithms of their probabilities."""
        gain = torch.as_tensor(observation["gain"]).view(-1, N_CELLS, N_CELLS)
        queue = torch.as_tensor(observation["sink_demand"])[:, None] / self.slot_mbit  # in slots at 1 bit/s/Hz
        age = torch.as_tensor(observation["age"])[:, None] / LIFETIME_MS
        envs, width, own_gain = torch.arange(len(gain)), self.width[:, None], gain.diagonal(dim1=1, dim2=2)
        leak = (gain / own_gain[..., None]).sqrt() * (1 - torch.eye(N_CELLS))  # from each beam into the other cells

        def delivered(width: torch.Tensor, sinr: torch.Tensor, queue: torch.Tensor) -> torch.Tensor:
            return torch.minimum(width * torch.log2(1 + sinr), queue)

        # These have the shape (B, bands, cells), with an entry for each choice that the next beam has.
        signal = own_gain[:, None] / width
        floor, is_free = torch.ones_like(signal), torch.ones_like(signal)  # the floor is noise plus interference
        bands, cells, log_probability = [], [], torch.zeros(len(gain))
        for beam in range(N_BEAMS):
            harm, harm_to_old = torch.zeros_like(signal), torch.zeros_like(signal)
            for band, cell in zip(bands, cells, strict=True):  # what the beams so far would lose
                own_signal, own_floor, own_width, own_queue, own_age = (
                    values.expand_as(signal)[envs, band, cell, None, None]
                    for values in (signal, floor, width, queue, age)
                )
                more = self.coupling[band][:, :, None] * gain[envs, cell][:, None]
                lost = delivered(own_width, own_signal / own_floor, own_queue)
                lost = lost - delivered(own_width, own_signal / (own_floor + more), own_queue)
                harm, harm_to_old = harm + lost, harm_to_old + lost * own_age
            gained = delivered(width, signal / floor, queue)
            later = torch.tensor(1 - (beam + 1) / N_BEAMS)  # the share of the beams that are still to come
            # How much those later beams would want the cells that this one disturbs
            crowd = later * (gained * (FRESH_URGENCY + age) * is_free) @ leak
            inputs = gained, gained * age, harm, harm_to_old, crowd, later, queue.log1p(), age, width
            choices = self.choices(inputs, is_free)
            choice = choices.sample() if explores else choices.logits.argmax(dim=1)
            log_probability = log_probability + choices.log_prob(choice)
            band, cell = choice // N_CELLS, choice % N_CELLS
            is_lit = is_free[envs, band, cell, None, None]
            reach = gain[envs, :, cell] * (torch.arange(N_CELLS) != cell[:, None])
            floor = floor + is_lit * self.coupling[band][:, :, None] * reach[:, None]
            is_free = is_free * (torch.arange(N_CELLS) != cell[:, None, None])
            bands.append(band)
            cells.append(cell)
        return torch.stack(cells + bands if len(self.width) > 1 else cells, dim=1).numpy(), log_probability

    def choices(self, inputs: tuple[torch.Tensor, ...], is_free: torch.Tensor) -> torch.distributions.Categorical:
        """The next beam's chance of each pair of a band and a cell."""
        ratings = SHARPNESS * self.rating(torch.stack(torch.broadcast_tensors(*inputs), dim=-1)).squeeze(-1)
        # A cell that is picked again leaves the beam dark. All such choices have the rating 0.
        ratings = (ratings * is_free).masked_fill(self.width[:, None] > self.widest, -1e9)
        return torch.distributions.Categorical(logits=ratings.flatten(1), validate_args=False)

    @torch.no_grad()
    def predict(self, observation: dict[str, np.ndarray]) -> np.ndarray:
        """The best rated action for one env."""
        actions, _ = self({key: values[None] for key, values in observation.items()}, explores=False)
        return actions[0]


def train(learner: Learner, env: Any, args: Args) -> None:
    """Policy gradient. Forks of the env share its state and their traffic, so only the learner's choices differ."""
    optimizer = torch.optim.Adam(learner.parameters(), 0.01)
    schedule = torch.optim.lr_scheduler.LinearLR(optimizer, start_factor=1, end_factor=0, total_iters=args.updates)
    observation, _ = env.reset(seed=FIRST_TRAINING_SEED + args.seed)
    for update in range(args.updates):
        # No beam gains by narrowing its band alone. So at first all must do so, and they learn to fit together.
        learner.widest = 0.5 if len(learner.width) > 1 and update < args.updates // 3 else 1.0
        if update % 20 == 0:  # new episodes show the learner other loads and places
            observation, _ = env.reset()
        for _ in range(3):
            observation, *_ = env.step(learner.predict(observation))
        forks = env.fork([update] * N_FORKS, N_FORKS)
        seen = {key: np.tile(values, (N_FORKS, 1)) for key, values in observation.items()}
        rewards, log_probabilities = [], []
        for _ in range(FORK_SLOTS):
            actions, log_probability = learner(seen, explores=True)
            seen, earned, *_ = forks.step(actions)
            rewards.append(torch.as_tensor(earned))
            log_probabilities.append(log_probability)
        # A choice is good if the rewards from then on were higher than in the other forks.
        to_come = torch.stack(rewards).flip(0).cumsum(0).flip(0)
        advantage = to_come - to_come.mean(dim=1, keepdim=True)
        optimizer.zero_grad()
        (-advantage / (advantage.std() + 1e-6) * torch.stack(log_probabilities)).mean().backward()
        optimizer.step()
        schedule.step()


def main(args: Args) -> None:
    if args.updates < 1 or args.band_parts < 2 or args.seed < 0 or args.episodes < 1:
        raise InputError("--updates and --episodes must be at least 1, --band-parts at least 2, and --seed at least 0.")
    torch.set_num_threads(1)  # more threads only slow down so small a network
    for scenario in (scenario_with(1), scenario_with(args.band_parts)):
        print(f"\nWith band_parts={scenario.band_parts}, training for {args.updates:,} updates.", flush=True)
        torch.manual_seed(args.seed)
        env = gym.make("BeamHopping-v0", scenario=scenario, power=Learner.power).unwrapped
        learner = Learner(env)
        agents = {"learner": learner, "untrained": copy.deepcopy(learner), **{rule: rule for rule in RULES}}
        train(learner, env, args)
        scores = compare(agents, scenario, seeds=args.episodes, power=Learner.power)["agents"]
        print(f"{'':<16}", *(f"{name:>16}" for name in COLUMNS))
        for agent, score in scores.items():
            print(f"{agent:<16}", *(f"{score[name]:>16.3f}" for name in COLUMNS))


if __name__ == "__main__":
    try:
        main(tyro.cli(Args))
    except InputError as error:
        sys.exit(f"geo_bands.py: error: {error}")
