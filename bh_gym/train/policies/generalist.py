"""The generalist as a policy for Stable-Baselines3."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.torch_layers import CombinedExtractor
from stable_baselines3.common.type_aliases import Schedule

from bh_gym.agents.generalist.columns import COLUMNS, columns_in
from bh_gym.agents.generalist.layers import Seen
from bh_gym.agents.generalist.network import choose_cells
from bh_gym.agents.generalist.view import NO_BEAM, cell_shapes
from bh_gym.agents.learned.weights_file import Weights
from bh_gym.errors import InputError, check_number
from bh_gym.train.policies.base import PickingPolicy, new_critic
from bh_gym.train.policies.generalist_torch import WIDTH, Network, new_layers

_INDEX_KEYS = "neighbours", "beam_satellite"


def _check_shapes(shapes: dict[str, tuple[int, ...]]) -> None:
    """Refuse keys whose sizes do not fit each other, because the kernel would read past their ends."""
    n_satellites, n_cells, n_neighbours = (*shapes["neighbour_gain"], 0, 0, 0)[:3]
    for key, shape in cell_shapes(n_cells, n_neighbours, n_satellites, math.prod(shapes["beam_satellite"])).items():
        if shapes[key] != shape:
            raise InputError(
                f"GeneralistPolicy needs the key {key} with the shape {shape}, as CellObservation gives it, and not "
                f"{shapes[key]}. Leave out the wrapper that changes it, or write a network of your own."
            )


class GeneralistPolicy(PickingPolicy):
    """The network of the agent `generalist`. One set of its weights fits every scenario that has cells as actions.

    It reads `CellObservation`, so use it as `PPO(GeneralistPolicy, CellObservation(env))`, or on
    `SB3VecEnv(mixed_batch(...))`. The cells exchange messages with their neighbours. The best of them
    get an eighth of the beams, and this is repeated until all beams are placed.

    Args:
        width: How many numbers the network keeps for each cell. Pass it as `policy_kwargs={"width": 24}`.
    """

    _size_option, _extractor = "width", CombinedExtractor
    columns_met: torch.Tensor  # marks the columns that were ever above 0 in training

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Space,
        lr_schedule: Schedule,
        width: int = WIDTH,
        **kwargs: Any,
    ) -> None:
        check_number("width", width, 1, 128, whole=True)
        self.width = int(width)
        super().__init__(observation_space, action_space, lr_schedule, None, **kwargs)

    def _check_spaces(self, observation_space: Any, action_space: Any) -> None:
        if not {*Seen._fields} <= getattr(observation_space, "spaces", {}).keys():
            raise InputError(
                "GeneralistPolicy reads the table of CellObservation, which holds the scenario's fields and means over "
                "the episode. Write PPO(GeneralistPolicy, CellObservation(env)), with bh_gym.wrappers.CellObservation."
            )
        _check_shapes({key: observation_space[key].shape for key in Seen._fields})
        (n_cells,), (n_beams,) = observation_space["mask"].shape, observation_space["beam_satellite"].shape
        if action_space != spaces.MultiDiscrete([n_cells] * n_beams):
            raise InputError(
                "GeneralistPolicy chooses a cell for each beam, and nothing else. Leave out the joint env, "
                'band_parts, power="agent" and any wrapper of the actions.'
            )

    def _build_networks(self) -> None:
        self.network = Network(new_layers(np.random.default_rng(int(torch.randint(2**62, ()))), self.width))
        self.critic = new_critic(2 * len(COLUMNS))
        self.register_buffer("columns_met", torch.zeros(len(COLUMNS), dtype=torch.bool))

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"width": self.width}

    def portable(self, env_id: str, power: str, slot_mbit: float, command: str) -> Weights:
        """The policy without torch. It has no use for `slot_mbit`, since all its inputs are ratios."""
        columns = columns_in(self.columns_met.tolist())
        return Weights(self.network.layers(), env_id, power, 1.0, command, columns=columns)

    def _read(self, observation: Any) -> Seen:
        """The arrays for the kernel, which does not check its indices. SB3 may have turned those into floats."""
        types = {key: np.int32 if key in _INDEX_KEYS else np.float32 for key in Seen._fields}
        seen = Seen.of({key: np.ascontiguousarray(observation[key].detach().cpu(), types[key]) for key in types})
        _check_shapes({key: values.shape[1:] for key, values in seen._asdict().items()})
        n_cells, n_satellites = seen.mask.sum(axis=1), seen.beam_satellite.max(axis=1) + 1
        all_beams = (seen.beam_satellite != NO_BEAM).sum(axis=1)
        is_whole = (
            np.array_equal(seen.mask, np.arange(seen.mask.shape[1]) < n_cells[:, None])
            and min(n_cells.min(), n_satellites.min(), seen.neighbours.min(initial=0) + 1) > 0
            and (seen.neighbours.max(axis=(1, 2), initial=0) < n_cells).all()
            and (n_satellites <= np.minimum(all_beams, seen.own_gain.shape[1])).all()
        )
        if not is_whole:
            raise InputError(
                "GeneralistPolicy needs the keys mask, neighbours and beam_satellite as CellObservation gives them, "
                "and something has changed them. If you use VecNormalize, give it norm_obs=False."
            )
        return seen

    def _candidates(self, seen: Seen) -> np.ndarray:
        return seen.mask

    def _chooser(self) -> Callable[[Any, np.ndarray], tuple[np.ndarray, np.ndarray]]:
        return functools.partial(choose_cells, self.network.layers())

    def _tensors(self, seen: Seen) -> dict[str, torch.Tensor]:
        tensors = {key: torch.as_tensor(values, device=self.device) for key, values in seen._asdict().items()}
        if torch.is_grad_enabled():
            self.columns_met |= tensors["cells"].flatten(0, 1).any(0)
        return tensors

    def _log_probabilities(self, seen: Seen, actions: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.network.log_probabilities(self._tensors(seen), actions)

    def imitation_loss(self, observation: Any, actions: torch.Tensor) -> torch.Tensor:
        """How badly the policy predicts the teacher's `actions`, whose beams have no order."""
        return self.network.imitation_loss(self._tensors(self._read(observation)), actions)

    def _values(self, seen: Seen) -> torch.Tensor:
        is_real = seen.mask[..., None] > 0
        summary = np.concatenate([pool(seen.cells, axis=1, where=is_real) for pool in (np.mean, np.std)], axis=-1)
        return self.critic(torch.as_tensor(summary, dtype=torch.float32, device=self.device))
