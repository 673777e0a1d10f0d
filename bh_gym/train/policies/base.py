"""What our own policies share: K picks, one after another, from any number of candidates."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.type_aliases import Schedule
from torch import nn

from bh_gym.agents.learned.pointer import NO_NOISE, pick_us
from bh_gym.compute.threads import Threads
from bh_gym.envs.observation import is_unscaled
from bh_gym.envs.observation.gains import needs_all_gains
from bh_gym.errors import InputError, warn
from bh_gym.wrappers.observations import compact

PAPER_SLOT_MBIT = 0.1
EXCLUDED = -1e9  # finite, so that 0 · log 0 stays 0 in the entropy
_USED_OPTIONS = {"optimizer_class", "optimizer_kwargs"}  # of those that SB3's own policies take


def to_numpy(observation: Any) -> dict[str, np.ndarray]:
    """The observation as the env gave it."""
    arrays = {key: values.detach().cpu().numpy() for key, values in observation.items()}
    if arrays["demand"].min() < 0:
        warn("This policy needs the env's own observation, and a demand is negative. Give VecNormalize norm_obs=False.")
    return arrays


def new_critic(n_inputs: int) -> nn.Module:
    """A value network on a summary of the state."""
    return nn.Sequential(nn.Linear(n_inputs, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, 1))


class CompactExtractor(BaseFeaturesExtractor):
    """The stock MLP's input: the numbers of `CompactObservation`, centred on zero."""

    def __init__(self, observation_space: spaces.Dict, slot_mbit: float = PAPER_SLOT_MBIT) -> None:
        super().__init__(observation_space, 3 * spaces.flatdim(observation_space["demand"]) + 1)
        self.slot_mbit = slot_mbit

    def forward(self, observation: dict[str, torch.Tensor]) -> torch.Tensor:
        """(B, 3N + 1) in [-1, 1]."""
        features = 2 * compact(to_numpy(observation), self.slot_mbit) - 1
        return torch.as_tensor(features, device=observation["demand"].device)


class PickingPolicy(ActorCriticPolicy):
    """A kernel picks, many times faster than K rounds of torch. Torch then scores all K picks in one pass."""

    _needs_all_gains = True
    _size_option = "hidden"
    _extractor: type[BaseFeaturesExtractor] = CompactExtractor  # SB3 wants one; it has no weights

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Space,
        lr_schedule: Schedule,
        slot_mbit: Any,
        **kwargs: Any,
    ) -> None:
        name = type(self).__name__
        self._check_spaces(observation_space, action_space)
        assert isinstance(observation_space, spaces.Dict) and isinstance(action_space, spaces.MultiDiscrete)
        self.slot_mbit = slot_mbit
        self.by_sink, self.n_beams = "sink_gain" in observation_space.spaces, len(action_space.nvec)
        defaults = {key: each.default for key, each in inspect.signature(ActorCriticPolicy).parameters.items()}
        defaults["features_extractor_class"] = self._extractor
        for option in sorted(kwargs.keys() & defaults.keys() - _USED_OPTIONS):
            if kwargs[option] not in (None, {}, defaults[option]):  # SB3 saves some of the defaults as None or {}
                warn(
                    f"{option} has no effect on {name}, which has its own network. To change the size of that "
                    f"network, set {self._size_option} in policy_kwargs."
                )
        kwargs.setdefault("features_extractor_class", self._extractor)
        super().__init__(observation_space, action_space, lr_schedule, **kwargs)
        self.net_arch = None  # type: ignore[assignment]  # or SB3 would save its default as if it had been asked for

    def _check_spaces(self, observation_space: Any, action_space: Any) -> None:
        name, keys = type(self).__name__, getattr(observation_space, "spaces", {}).keys()
        is_ours = isinstance(observation_space, spaces.Dict) and {"gain", "own_gain"} & keys and "cells" not in keys
        if not (is_ours and isinstance(action_space, spaces.MultiDiscrete) and len(set(action_space.nvec)) == 1):
            raise InputError(
                f"{name} needs the env's own observation and one pick per beam. "
                'Leave out CellObservation, CompactObservation, ScoreActions, band_parts and power="agent".'
            )
        if self._needs_all_gains and "gain" not in keys:
            raise needs_all_gains(name)
        if not is_unscaled(observation_space):
            warn(f"{name} needs the env's own observation, and this one is rescaled. Leave that wrapper out.")

    def _build(self, lr_schedule: Schedule) -> None:
        self._build_networks()
        options: dict[str, Any] = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    def _build_networks(self) -> None:
        raise NotImplementedError

    def _read(self, observation: Any) -> Any:
        """The observation as the kernel takes it, with the method `rows`."""
        raise NotImplementedError

    def _candidates(self, seen: Any) -> np.ndarray:
        """An array (B, ..., C) with an entry for each candidate."""
        return seen.cell

    def _chooser(self) -> Callable[[Any, np.ndarray], tuple[np.ndarray, np.ndarray]]:
        """From candidates and noise to the picks and their log-probability, with the present weights."""
        raise NotImplementedError

    def _log_probabilities(self, seen: Any, actions: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        raise NotImplementedError

    def _values(self, seen: Any) -> torch.Tensor:
        raise NotImplementedError

    def _share(self, work: Callable[[int, int], Any], seen: Any) -> list[torch.Tensor]:
        """The arrays that `work` gives for the whole batch, from as many threads as pay."""
        n_envs, *_, width = self._candidates(seen).shape
        parts = zip(*Threads().share(work, n_envs, pick_us(width, self.n_beams)), strict=True)
        return [torch.as_tensor(np.concatenate(part) if part[1:] else part[0], device=self.device) for part in parts]

    def _pick(self, seen: Any, deterministic: bool) -> list[torch.Tensor]:
        noise, choose = NO_NOISE, self._chooser()
        if not deterministic:
            n_envs, *_, width = self._candidates(seen).shape
            noise = torch.rand(n_envs, self.n_beams, width).clamp_(min=1e-30).log_().neg_().log_().neg_().numpy()
        return self._share(lambda first, stop: choose(seen.rows(first, stop), noise[first:stop]), seen)

    def _predict(self, observation: Any, deterministic: bool = False) -> torch.Tensor:
        return self._pick(self._read(observation), deterministic)[0]

    def pick_log_probabilities(self, observation: Any, actions: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """log P(candidate | the earlier picks of `actions`) (B, K, C), and which picks (B, K) are real."""
        return self._log_probabilities(self._read(observation), actions.long())

    def imitation_loss(self, observation: Any, actions: torch.Tensor) -> torch.Tensor:
        """How badly the policy predicts the teacher's `actions`. Any of their cells still to come is a right pick."""
        log_probabilities, real = self.pick_log_probabilities(observation, actions)
        of_teacher = log_probabilities.gather(-1, actions[:, None].expand(-1, actions.shape[1], -1))
        return -(of_teacher.logsumexp(-1) * real).sum(-1).mean()

    def evaluate_actions(self, obs: Any, actions: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """Value, log-probability and entropy."""
        seen = self._read(obs)
        log_probabilities, real = self._log_probabilities(seen, actions.long())
        chosen = log_probabilities.gather(-1, actions.long()[..., None])[..., 0]
        entropy = -(log_probabilities.exp() * log_probabilities).sum(-1)
        return self._values(seen), (chosen * real).sum(-1), (entropy * real).sum(-1)

    def forward(self, obs: Any, deterministic: bool = False) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """Actions, values and log-probabilities, for rollouts. Gradients come from `evaluate_actions`."""
        seen = self._read(obs)
        actions, log_probability = self._pick(seen, deterministic)
        if deterministic:  # without noise, a kernel may skip it
            log_probability = self.evaluate_actions(obs, actions)[1]
        return actions, self._values(seen), log_probability

    def predict_values(self, obs: Any) -> torch.Tensor:
        """The critic, on a summary of the state that no action changes."""
        return self._values(self._read(obs))
