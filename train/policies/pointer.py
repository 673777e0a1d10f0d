"""Stable-Baselines3 policies for the beam hopping envs."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bh_gym.agents.learned.candidates import Candidates, candidates_of
from bh_gym.agents.learned.pointer import NO_NOISE, Layers, Weights, choose, pick_us
from bh_gym.agents.learned.pointer_features import (
    N_FEATURES,
    N_SUMMARY,
    describe_picks,
    summarise,
)
from bh_gym.compute.threads import Threads
from bh_gym.envs.observation import is_unscaled
from bh_gym.errors import InputError, require_extra, warn
from bh_gym.wrappers.observations import compact

require_extra("train", "A torch policy", "torch", "stable_baselines3")

import torch  # noqa: E402
from gymnasium import spaces  # noqa: E402
from stable_baselines3.common.policies import ActorCriticPolicy  # noqa: E402
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor  # noqa: E402
from stable_baselines3.common.type_aliases import Schedule  # noqa: E402
from torch import nn  # noqa: E402

PAPER_SLOT_MBIT = 0.1
NORMALISED = "This policy needs the env's own observation, and a demand is negative. Give VecNormalize norm_obs=False."
_CPU_CHUNK_ROWS = 16_384  # activations of this size stay in cache, which nearly halves an update's time
_EXCLUDED = -1e9  # finite, so that 0 · log 0 stays 0 in the entropy


def _to_numpy(observation: Any) -> dict[str, np.ndarray]:
    return {key: values.detach().cpu().numpy() for key, values in observation.items()}


class CompactExtractor(BaseFeaturesExtractor):
    """The stock MLP's input: the numbers of `CompactObservation`, centred on zero."""

    def __init__(self, observation_space: spaces.Dict, slot_mbit: float = PAPER_SLOT_MBIT) -> None:
        super().__init__(observation_space, 3 * spaces.flatdim(observation_space["demand"]) + 1)
        self.slot_mbit = slot_mbit

    def forward(self, observation: dict[str, torch.Tensor]) -> torch.Tensor:
        """(B, 3N + 1) in [-1, 1]."""
        features = 2 * compact(_to_numpy(observation), self.slot_mbit) - 1
        return torch.as_tensor(features, device=observation["demand"].device)


class PointerPolicy(ActorCriticPolicy):
    """Picks the K cells (or, in the joint env, sinks) one by one: `PPO(PointerPolicy, env)`.

    One small MLP scores every free candidate, so the weights do not depend on N or K. Pass
    `policy_kwargs={"slot_mbit": scenario.slot_mbit}` if B · T_b is not the paper's.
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
        is_ours = isinstance(observation_space, spaces.Dict) and "gain" in observation_space.spaces
        if not (is_ours and isinstance(action_space, spaces.MultiDiscrete) and len(set(action_space.nvec)) == 1):
            raise InputError(
                "PointerPolicy needs the env's own observation and one pick per beam. "
                'Leave out CompactObservation, ScoreActions and power="agent".'
            )
        assert isinstance(observation_space, spaces.Dict)
        if not is_unscaled(observation_space):
            warn("PointerPolicy needs the env's own observation, and this one is rescaled. Leave that wrapper out.")
        self.slot_mbit, self.hidden = slot_mbit, hidden
        self.by_sink, self.n_beams = "sink_gain" in observation_space.spaces, len(action_space.nvec)
        kwargs.setdefault("features_extractor_class", CompactExtractor)  # SB3 wants one; it has no weights
        super().__init__(observation_space, action_space, lr_schedule, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        first, second = self.hidden
        self.scorer = nn.Sequential(
            nn.Linear(N_FEATURES, first),
            nn.ReLU(inplace=True),
            nn.Linear(first, second),
            nn.ReLU(inplace=True),
            nn.Linear(second, 1, bias=False),
        )
        self.critic = nn.Sequential(nn.Linear(N_SUMMARY, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, 1))
        options: dict[str, Any] = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"slot_mbit": self.slot_mbit, "hidden": self.hidden}

    def layers(self) -> Layers:
        """The scorer's current weights, for the torch-free kernels."""
        *others, last = (parameter.detach().cpu().numpy() for parameter in self.scorer.parameters())
        return Layers._make([*others, last[0]])

    def _candidates(self, observation: Any) -> Candidates:
        candidates = candidates_of(_to_numpy(observation), self.by_sink)
        if candidates.demand.min() < 0:
            warn(NORMALISED)
        return candidates

    def portable(self, env_id: str, power: str, slot_mbit: float, command: str) -> Weights:
        """The policy without torch, given the terms that it was trained on."""
        return Weights(self.layers(), env_id, power, self.slot_mbit / slot_mbit, command)

    def _share(self, work: Callable[[int, int], Any], candidates: Candidates) -> list[Any]:
        n_envs, width = candidates.cell.shape
        return Threads().share(work, n_envs, pick_us(width, self.n_beams))

    def _pick(self, observation: Any, deterministic: bool) -> tuple[torch.Tensor, torch.Tensor]:
        """Picking is sequential, which the kernel does many times faster than K rounds of torch."""
        candidates, noise = self._candidates(observation), NO_NOISE
        if not deterministic:
            n_envs, width = candidates.cell.shape
            noise = torch.rand(n_envs, self.n_beams, width).clamp_(min=1e-30).log_().neg_().log_().neg_().numpy()
        layers = self.layers()
        parts = self._share(
            lambda first, stop: choose(
                layers, candidates.rows(first, stop), self.slot_mbit, self.n_beams, noise[first:stop]
            ),
            candidates,
        )
        actions, log_probability = map(np.concatenate, zip(*parts, strict=True))
        return torch.as_tensor(actions, device=self.device), torch.as_tensor(log_probability, device=self.device)

    def _predict(self, observation: Any, deterministic: bool = False) -> torch.Tensor:
        return self._pick(observation, deterministic)[0]

    def pick_log_probabilities(self, observation: Any, actions: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """log P(candidate | the earlier picks of `actions`) (B, K, C), and which picks (B, K) are real."""
        candidates = self._candidates(observation)
        picks = np.ascontiguousarray(actions.cpu().numpy(), np.int64)

        def describe(first: int, stop: int) -> tuple[np.ndarray, ...]:
            features, places, real = describe_picks(candidates.rows(first, stop), picks[first:stop], self.slot_mbit)
            return features, places + first * picks.shape[1] * candidates.cell.shape[1], real

        parts = zip(*self._share(describe, candidates), strict=True)
        features, places, real = (
            torch.as_tensor(np.concatenate(part) if part[1:] else part[0], device=self.device) for part in parts
        )
        logits = features.new_full((picks.size * candidates.cell.shape[1],), _EXCLUDED)
        chunks = features.split(_CPU_CHUNK_ROWS) if self.device.type == "cpu" else [features]
        logits = logits.scatter(0, places, torch.cat([self.scorer(chunk) for chunk in chunks])[:, 0])
        return logits.view(*picks.shape, -1).log_softmax(-1), real

    def evaluate_actions(self, obs: Any, actions: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """Value, log-probability and entropy, with all K picks scored in one pass."""
        log_probabilities, real = self.pick_log_probabilities(obs, actions)
        chosen = log_probabilities.gather(-1, actions.long()[..., None])[..., 0]
        entropy = -(log_probabilities.exp() * log_probabilities).sum(-1)
        return self.predict_values(obs), (chosen * real).sum(-1), (entropy * real).sum(-1)

    def forward(self, obs: Any, deterministic: bool = False) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """Actions, values and log-probabilities, for rollouts. Gradients come from `evaluate_actions`."""
        actions, log_probability = self._pick(obs, deterministic)
        return actions, self.predict_values(obs), log_probability

    def predict_values(self, obs: Any) -> torch.Tensor:
        """The critic, on a summary of the state that no action changes."""
        summary = summarise(self._candidates(obs), self.slot_mbit, self.n_beams)
        return self.critic(torch.as_tensor(summary, device=self.device))
