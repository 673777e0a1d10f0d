"""The graph policy, which learns from the raw observation."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.type_aliases import Schedule
from torch import nn

from bh_gym.agents.learned.graph import GraphLayers, layer_shapes
from bh_gym.agents.learned.graph_inputs import Graph, further_keys, graph_of
from bh_gym.agents.learned.near_graph import Contacts, choose_cells, contacts_from
from bh_gym.agents.learned.weights_file import Weights
from bh_gym.envs.observation.gains import attached_neighbours, needs_all_gains
from bh_gym.errors import InputError, check_number
from bh_gym.train.policies.base import EXCLUDED, PAPER_SLOT_MBIT, PickingPolicy, new_critic, to_numpy
from bh_gym.train.policies.near_graph import Embedded, Messaging, free_cells, near_scores

_CPU_CHUNK_PAIRS = 16_384  # of a pick and a candidate; activations of this size stay in cache
_CPU_CHUNK_CELLS = 4096  # with neighbours, a chunk of envs has about this many cells, for the same reason
_SHARPNESS = 4.0  # multiplies the scores: higher reaches firm choices in fewer updates, and explores less


def _affine(matrix: torch.Tensor, inputs: torch.Tensor) -> torch.Tensor:
    return nn.functional.linear(inputs, matrix[:, :-1], matrix[:, -1])


def _contacts_in(space: Any) -> Contacts | None:
    if "gain" in space.spaces:
        return None
    if space["own_gain"].shape != space["demand"].shape:
        raise needs_all_gains("With several satellites, GraphPolicy")
    if (neighbours := attached_neighbours(space)) is None:
        raise InputError(
            "GraphPolicy finds each cell's neighbours in the env's own observation space, and a wrapper has replaced "
            "that. Leave the wrapper out, or let it keep the env's box for neighbour_gain."
        )
    return contacts_from(neighbours)


class GraphPolicy(PickingPolicy):
    """A policy that picks one beam's cell after another, and learns how the picks disturb each other.

    Use it as `PPO(GraphPolicy, env)`. In the joint env it picks sinks. The same weights fit any number of cells and
    beams.

    Each candidate c has an embedding h_c of its own inputs. Each earlier pick p sends it the message m_pc = (E e_pc) ⊙
    relu(A h_c + B h_p), where e_pc holds ln(1 + gain) in both directions and the roots of those. For K beams, the
    candidate's score is w · relu(C h_c + D Σ_p m_pc + d · picks / K). A, B, C, D, E, d and w are learned. Any further
    key of the observation with a value for each cell becomes an input too.

    If the env has the field `neighbours`, only neighbours send each other messages. The term picks / K is then updated
    at most 8 times in a decision. The same weights fit an env with that field and one without.

    Pass the options below through PPO, as in `policy_kwargs={"slot_mbit": scenario.slot_mbit}`.

    Args:
        slot_mbit: The unit in which the policy measures backlogs. Set it to the scenario's `slot_mbit` if your
            bandwidth times slot length is far from the paper's.
        width: The size of the embeddings.
        decentral: Several satellites pick one after another. With this option, none is told the others' picks.
    """

    _needs_all_gains = False
    _size_option = "width"

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Space,
        lr_schedule: Schedule,
        slot_mbit: float = PAPER_SLOT_MBIT,
        width: int = 16,
        decentral: bool = False,
        **kwargs: Any,
    ) -> None:
        check_number("width", width, 1, 512, whole=True)
        self.width, self.decentral = int(width), bool(decentral)
        super().__init__(observation_space, action_space, lr_schedule, slot_mbit, **kwargs)

    def _build_networks(self) -> None:
        self.keys, self.contacts = further_keys(self.observation_space), _contacts_in(self.observation_space)
        shapes = layer_shapes(self.width, len(self.keys))
        self.matrices = nn.ParameterList((2 * torch.rand(shape) - 1) * shape[1] ** -0.5 for shape in shapes)
        with torch.no_grad():
            self.matrices[-1] *= 0.01  # so that it starts out choosing at random
        self.critic = new_critic(3 * (shapes[0][1] - 1))

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {
            name: getattr(self, name) for name in ("slot_mbit", "width", "decentral")
        }

    def layers(self) -> GraphLayers:
        """The current weights, for the torch-free kernel."""
        *others, out = (matrix.detach().cpu().numpy().copy() for matrix in self.matrices)
        return GraphLayers._make([*others, _SHARPNESS * out])

    def portable(self, env_id: str, power: str, slot_mbit: float, command: str) -> Weights:
        """The policy without torch, given the terms that it was trained on."""
        return Weights(self.layers(), env_id, power, self.slot_mbit / slot_mbit, command, self.keys, self.decentral)

    def _read(self, observation: Any) -> Graph:
        if missing := [key for key in self.keys if key not in observation]:
            raise InputError(f"This policy reads the key {missing[0]}, which this observation lacks.")
        return graph_of(to_numpy(observation), self.by_sink, self.keys, self.slot_mbit)

    def _chooser(self) -> Callable[[Any, np.ndarray], tuple[np.ndarray, np.ndarray]]:
        layers = self.layers()
        return lambda seen, noise: self._choose_with(layers, seen, noise)

    def _choose_with(self, layers: GraphLayers, seen: Graph, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The picks that these weights make in this policy's env, and their log-probability."""
        return choose_cells(layers, seen, self.contacts, self.n_beams // seen.cell.shape[1], self.decentral, noise)

    def _log_probabilities(self, seen: Graph, actions: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        cell, inputs, gain, rejection = (torch.as_tensor(part, device=self.device) for part in seen)
        (n_envs, n_satellites, count), own_beams = cell.shape, self.n_beams // cell.shape[1]
        first, second, roles = self.matrices[0], self.matrices[1], self.matrices[2]
        parts = _affine(roles, _affine(second, _affine(first, inputs.transpose(2, 3)).relu()).relu())
        if self.contacts is not None:
            size = max(_CPU_CHUNK_CELLS // count, 1) if self.device.type == "cpu" else n_envs
            chunks = zip(*(each.split(size) for each in (parts.squeeze(1), cell, gain, actions)), strict=True)
            log_probabilities, real = zip(*(self._near_log_probabilities(*chunk) for chunk in chunks), strict=True)
            return torch.cat(log_probabilities), torch.cat(real)
        receivers, senders, owns = parts.chunk(3, -1)
        envs, beams = torch.arange(n_envs, device=self.device)[:, None], torch.arange(self.n_beams, device=self.device)
        all_real, all_scores = torch.zeros_like(actions, dtype=torch.bool), []
        for satellite in range(n_satellites):
            own = slice(satellite * own_beams, (satellite + 1) * own_beams)
            known = slice(own.start if self.decentral else 0, own.stop)
            picks, sender = actions[:, known], beams[known] // own_beams
            lit, to_cell = cell[envs, sender, picks], cell[:, satellite, None]
            is_earlier = (beams[known] < beams[own, None]).float()
            is_free = (to_cell >= 0) & (is_earlier @ (lit[..., None] == to_cell).float() == 0)
            all_real[:, own] = is_free.gather(2, actions[:, own, None])[..., 0]

            heard = gain.transpose(2, 3)[envs, sender, lit.clamp(min=0)] * rejection[:, satellite, sender]
            caused = gain[envs, satellite, picks].gather(2, to_cell.clamp(min=0).expand(heard.shape))
            caused = caused * rejection[envs, sender, satellite, picks][..., None]
            levels = torch.stack([heard, caused], -1).log1p() * all_real[:, known, None, None]
            edges = torch.cat([levels, levels.sqrt()], -1)
            size = max(_CPU_CHUNK_PAIRS // (len(sender) * count), 1) if self.device.type == "cpu" else n_envs
            per_env = receivers[:, satellite], senders[envs, sender, picks], owns[:, satellite], edges
            chunks = zip(*(each.split(size) for each in per_env), strict=True)
            scores = torch.cat([self._scores(is_earlier, *chunk) for chunk in chunks])
            all_scores.append(scores.masked_fill(~is_free, EXCLUDED))
        return torch.cat(all_scores, 1).log_softmax(-1), all_real

    def _near_log_probabilities(
        self, roles: torch.Tensor, cell: torch.Tensor, gain: torch.Tensor, actions: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor]:
        assert self.contacts is not None
        cells, is_free = Embedded._make(roles.chunk(3, -1)), free_cells(cell.squeeze(1) >= 0, actions)
        layers = Messaging._make(list(self.matrices)[-len(Messaging._fields) :])
        is_real = is_free.gather(2, actions[..., None])[..., 0]
        scores = _SHARPNESS * near_scores(layers, cells, gain.flatten(1), self.contacts, actions, is_real)
        return scores.masked_fill(~is_free, EXCLUDED).log_softmax(-1), is_real

    def _scores(
        self,
        is_earlier: torch.Tensor,
        receiver: torch.Tensor,
        sender: torch.Tensor,
        own: torch.Tensor,
        edges: torch.Tensor,
    ) -> torch.Tensor:
        """One satellite's scores (B, K, C). `is_earlier` (K, P) says which known picks each of its own hears."""
        edge, mix, out, n_beams = self.matrices[3], self.matrices[4], self.matrices[5], len(is_earlier)
        messages = (edges @ edge.T) * (receiver[:, None] + sender[:, :, None]).relu_()
        received = (is_earlier @ messages.flatten(2)).unflatten(2, messages.shape[2:])
        aimed = torch.arange(n_beams, device=self.device)[:, None, None] / n_beams
        return ((received @ mix[:, :-1].T).add_(own[:, None]).add_(aimed * mix[:, -1]).relu_() @ out[0]) * _SHARPNESS

    def _values(self, seen: Graph) -> torch.Tensor:
        summary = np.concatenate([pool(seen.inputs, axis=(1, 3)) for pool in (np.mean, np.std, np.max)], -1)
        return self.critic(torch.as_tensor(summary, device=self.device))
