"""The pointer policy, which learns to weigh hand-made features of the link."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.type_aliases import Schedule
from torch import nn

from bh_gym.agents.learned.candidates import Candidates, candidates_of
from bh_gym.agents.learned.pointer import Layers, choose
from bh_gym.agents.learned.pointer_features import N_FEATURES, N_SUMMARY, describe_picks, summarise
from bh_gym.agents.learned.weights_file import Weights
from bh_gym.errors import InputError
from bh_gym.train.policies.base import EXCLUDED, PAPER_SLOT_MBIT, PickingPolicy, new_critic, to_numpy

_CPU_CHUNK_ROWS = 16_384  # activations of this size stay in cache, which nearly halves an update's time


class PointerPolicy(PickingPolicy):
    """A policy that picks one beam's cell after another, from hand-made features of the link.

    Use it as `PPO(PointerPolicy, env)`. In the joint env it picks sinks. One small network scores every free candidate,
    so the same weights fit any number of cells and beams.

    Pass the options below through PPO, as in `policy_kwargs={"slot_mbit": scenario.slot_mbit}`.

    Args:
        slot_mbit: The Mbit that a beam carries in a slot at 1 bit/s/Hz. Set it to the scenario's `slot_mbit` if your
            bandwidth times slot length is not the paper's.
        hidden: The sizes of the network's two hidden layers.
    """

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Space,
        lr_schedule: Schedule,
        slot_mbit: float = PAPER_SLOT_MBIT,
        hidden: tuple[int, int] = (16, 8),
        **kwargs: Any,
    ) -> None:
        self.hidden = hidden
        super().__init__(observation_space, action_space, lr_schedule, slot_mbit, **kwargs)

    def _build_networks(self) -> None:
        if "rejection" in getattr(self.observation_space, "spaces", ()):
            raise InputError("PointerPolicy is for one satellite. Use GraphPolicy (--policy graph).")
        first, second = self.hidden
        self.scorer = nn.Sequential(
            nn.Linear(N_FEATURES, first),
            nn.ReLU(inplace=True),
            nn.Linear(first, second),
            nn.ReLU(inplace=True),
            nn.Linear(second, 1, bias=False),
        )
        self.critic = new_critic(N_SUMMARY)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"slot_mbit": self.slot_mbit, "hidden": self.hidden}

    def layers(self) -> Layers:
        """The scorer's current weights, for the torch-free kernels."""
        *others, last = (parameter.detach().cpu().numpy() for parameter in self.scorer.parameters())
        return Layers._make([*others, last[0]])

    def portable(self, env_id: str, power: str, slot_mbit: float, command: str) -> Weights:
        """The policy without torch, given the terms that it was trained on."""
        return Weights(self.layers(), env_id, power, self.slot_mbit / slot_mbit, command)

    def _read(self, observation: Any) -> Candidates:
        return candidates_of(to_numpy(observation), self.by_sink)

    def _chooser(self) -> Callable[[Any, np.ndarray], tuple[np.ndarray, np.ndarray]]:
        layers = self.layers()
        return lambda seen, noise: choose(layers, seen, self.slot_mbit, self.n_beams, noise)

    def _log_probabilities(self, seen: Candidates, actions: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        picks, width = np.ascontiguousarray(actions.cpu().numpy()), seen.cell.shape[1]

        def describe(first: int, stop: int) -> tuple[np.ndarray, ...]:
            features, places, real = describe_picks(seen.rows(first, stop), picks[first:stop], self.slot_mbit)
            return features, places + first * picks.shape[1] * width, real

        features, places, real = self._share(describe, seen)
        logits = features.new_full((picks.size * width,), EXCLUDED)
        chunks = features.split(_CPU_CHUNK_ROWS) if self.device.type == "cpu" else [features]
        logits = logits.scatter(0, places, torch.cat([self.scorer(chunk) for chunk in chunks])[:, 0])
        return logits.view(*picks.shape, -1).log_softmax(-1), real

    def _values(self, seen: Candidates) -> torch.Tensor:
        return self.critic(torch.as_tensor(summarise(seen, self.slot_mbit, self.n_beams), device=self.device))
