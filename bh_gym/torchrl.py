"""Multi-agent envs as one batch for TorchRL."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from bh_gym.envs.unwrap import layout_of, space_of
from bh_gym.errors import InputError, require_extra

require_extra("baselines", "bh_gym.torchrl", "torchrl")

import torch  # noqa: E402
from tensordict import TensorDict, TensorDictBase  # noqa: E402
from torchrl.data import Categorical, Composite, MultiCategorical, Unbounded  # noqa: E402
from torchrl.envs import EnvBase  # noqa: E402

__all__ = ["TorchRLEnv"]


class TorchRLEnv(EnvBase):
    """Step several envs from `parallel_env(per="beam")` together, as one env of TorchRL.

    It has the keys that TorchRL's multi-agent losses expect. In their shapes, B is the number of envs. Each env has
    M satellites and A beams in all, and a beam's observation has D numbers.

    | Key | Shape | Meaning |
    |---|---|---|
    | `("agents", "observation")` | B, A, D | What each beam sees |
    | `("agents", "action")` | B, A | The cell of each beam |
    | `"state"` | B, M·D | What the M satellites see, joined. A critic or a mixer may use it in training |
    | `"reward"` | B, 1 | The reward of the whole team |

    With `power="agent"`, the action has the shape B, A, 2, and holds each beam's cell and its level of power. With
    `band_parts`, the band follows as a third number. If the env sets the power, the cell and the band are one number
    instead, as in `DiscreteActions`: for N cells, b · N + n means cell n on row b of `bands`.

    An episode ends with `truncated`, and never with `terminated`. An env that TorchRL's mask `"_step"` leaves out
    pauses. It keeps its observation, and its reward is 0.

    Args:
        envs: The envs, which must all have the same spaces.
        seed: Env i plays its first episode with the seed `seed + i`, and its later episodes follow from that.
    """

    def __init__(self, envs: Sequence[Any], seed: int | None = None) -> None:
        _check(envs)
        super().__init__(batch_size=torch.Size([len(envs)]))
        self._envs, self._beams = list(envs), list(envs[0].possible_agents)
        scenario, (size,) = envs[0].scenario, envs[0].observation_space(self._beams[0]).shape
        self._beams_per_satellite = scenario.n_beams
        self._views = np.zeros((len(envs), len(self._beams), size), np.float32)
        self._has_ended = np.zeros((len(envs), 1), bool)
        batch, team = self.batch_size, self._views.shape[:2]
        self.observation_spec = Composite(
            agents=Composite(observation=Unbounded(self._views.shape), shape=team),
            state=Unbounded((*batch, scenario.n_satellites * size)),
            shape=batch,
        )
        self._n_cells, self._joins_bands = scenario.n_cells, list(layout_of(envs[0]).n_values) == ["cell", "band"]
        of_beam = space_of(envs[0], "action")
        choice = _action_spec(spaces.Discrete(of_beam.nvec.prod()) if self._joins_bands else of_beam, team)
        self.action_spec = Composite(agents=Composite(action=choice, shape=team), shape=batch)
        self.reward_spec = Unbounded((*batch, 1))
        flags = {name: Categorical(2, (*batch, 1), dtype=torch.bool) for name in ("done", "terminated", "truncated")}
        self.done_spec = Composite(flags, shape=batch)
        self._set_seed(seed)

    def _set_seed(self, seed: int | None) -> None:
        self._next_seeds = [None if seed is None else seed + number for number in range(len(self._envs))]

    def _reset(self, tensordict: TensorDictBase | None = None, **kwargs: Any) -> TensorDictBase:
        for number in self._chosen(tensordict, "_reset"):
            observations, _ = self._envs[number].reset(seed=self._next_seeds[number])
            self._views[number], self._next_seeds[number] = [observations[beam] for beam in self._beams], None
            self._has_ended[number] = False
        return self._result(torch.zeros(len(self._envs), 1, dtype=torch.bool))

    def _step(self, tensordict: TensorDictBase) -> TensorDictBase:
        chosen, first = tensordict["agents", "action"], self._beams[0]
        if self._joins_bands:
            chosen = torch.stack([chosen % self._n_cells, chosen // self._n_cells], dim=-1)
        actions = chosen.tolist()
        rewards = np.zeros((len(self._envs), 1), np.float32)
        for number in self._chosen(tensordict, "_step"):
            of_beams = dict(zip(self._beams, actions[number], strict=True))
            observations, reward, _, truncated, _ = self._envs[number].step(of_beams)
            self._views[number] = [observations[beam] for beam in self._beams]
            rewards[number], self._has_ended[number] = reward[first], truncated[first]
        return self._result(torch.from_numpy(self._has_ended.copy())).set("reward", torch.from_numpy(rewards))

    def _chosen(self, tensordict: TensorDictBase | None, mask_key: str) -> Sequence[int]:
        """The envs that TorchRL's mask marks, or all of them if there is no mask."""
        mask = None if tensordict is None else tensordict.get(mask_key, None)
        return range(len(self._envs)) if mask is None else np.flatnonzero(mask.cpu()).tolist()

    def _result(self, truncated: torch.Tensor) -> TensorDictBase:
        views = torch.from_numpy(self._views.copy())
        shown = {
            "agents": TensorDict({"observation": views}, views.shape[:2]),
            "state": views[:, :: self._beams_per_satellite].flatten(1).clone(),
        }
        flags = {"done": truncated.clone(), "terminated": torch.zeros_like(truncated), "truncated": truncated}
        return TensorDict(shown | flags, self.batch_size)


def _action_spec(of_beam: spaces.Discrete | spaces.MultiDiscrete, team: tuple[int, ...]) -> Categorical:
    if isinstance(of_beam, spaces.Discrete):
        return Categorical(int(of_beam.n), team)
    return MultiCategorical(of_beam.nvec.tolist(), (*team, *of_beam.shape))


def _check(envs: Sequence[Any]) -> None:
    example = '[bh_gym.parallel_env("small", per="beam") for _ in range(16)]'
    if not isinstance(envs, Sequence) or not envs or not all(hasattr(env, "possible_agents") for env in envs):
        raise InputError(f"TorchRLEnv takes a list of multi-agent envs, such as {example}.")
    if len(set(map(id, envs))) < len(envs):
        raise InputError(f"The list holds the same env twice. Make each one anew, as in {example}.")
    kinds = [(env.possible_agents, space_of(env, "observation"), space_of(env, "action")) for env in envs]
    is_flat = isinstance(space_of(envs[0], "observation"), spaces.Box)
    if not is_flat or len(envs[0].possible_agents) != envs[0].scenario.all_beams:
        raise InputError('TorchRLEnv needs per="beam". For an agent per satellite, use TorchRL\'s PettingZooWrapper.')
    if any(kind != kinds[0] for kind in kinds):
        raise InputError("These envs differ in their agents or their spaces. Give each kind its own TorchRLEnv.")
