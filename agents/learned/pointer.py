"""The trained pointer policy without torch, and its weights file."""

import functools
import json
import math
import zipfile
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bh_gym.agents.base import JOINT_ENV, Agent
from bh_gym.agents.learned.candidates import Candidates, candidates_of
from bh_gym.agents.learned.pointer_features import N_FEATURES, describe, new_board, take
from bh_gym.compute.jit import kernel, kernel_simd
from bh_gym.envs.observation import Observation
from bh_gym.errors import InputError
from bh_gym.files import atomic

FORMAT_VERSION = 1
MAX_FILE_BYTES = 10_000_000


class Layers(NamedTuple):
    """The float32 scorer, F → H₁ → H₂ → 1 with ReLUs, in torch's layout."""

    weight1: np.ndarray
    bias1: np.ndarray
    weight2: np.ndarray
    bias2: np.ndarray
    weight3: np.ndarray  # (H₂,); a last bias would not change any choice


class Weights(NamedTuple):
    """A trained policy: its layers, and the terms it was trained on."""

    layers: Layers
    env_id: str
    power: str
    slot_scale: float  # the policy's unit of data over its training scenario's B · T_b
    command: str

    def save(self, path: Path) -> None:
        """Write an .npz file that holds no pickle."""
        about: dict[str, Any] = {"format_version": FORMAT_VERSION} | self._asdict()
        arrays = about.pop("layers")._asdict()
        with atomic(path) as partial, partial.open("wb") as file:
            np.savez(file, about=json.dumps(about), **arrays)


def load_weights(path: Path) -> Weights:
    """Read what `Weights.save` wrote."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
                raise ValueError(f"it unpacks to more than {MAX_FILE_BYTES / 1e6:g} MB")
        with np.load(path, allow_pickle=False) as arrays:
            about = json.loads(str(arrays["about"]))
            if (version := about.pop("format_version")) != FORMAT_VERSION:
                raise InputError(f"{path} has format version {version}, which needs a newer bh-gym. Upgrade it.")
            layers = Layers(*(np.ascontiguousarray(arrays[name], np.float32) for name in Layers._fields))
        first, second = len(layers.bias1), len(layers.bias2)
        shapes = [(first, N_FEATURES), (first,), (second, first), (second,), (second,)]
        if [array.shape for array in layers] != shapes or not all(np.isfinite(array).all() for array in layers):
            raise ValueError("its arrays do not form a pointer policy")
        return Weights(layers, **about)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"Cannot read the weights in {path} ({error}). If it is truncated or damaged, copy it again "
            "or write it anew with `bh-gym export`."
        ) from None


@kernel_simd
def _score(layers: Layers, features: np.ndarray, count: int, hidden: np.ndarray, scores: np.ndarray) -> None:
    """Score the first `count` columns of `features`. Candidates are the inner loop, so that it vectorises."""
    first, zero = len(layers.bias1), np.float32(0)
    for unit in range(first):
        for row in range(count):
            total = layers.bias1[unit]
            for feature in range(N_FEATURES):
                total += layers.weight1[unit, feature] * features[feature, row]
            hidden[unit, row] = max(total, zero)
    scores.fill(0.0)
    for unit in range(len(layers.bias2)):
        hidden[first].fill(layers.bias2[unit])
        for source in range(first):
            weight = layers.weight2[unit, source]
            for row in range(count):
                hidden[first, row] += weight * hidden[source, row]
        for row in range(count):
            scores[row] += layers.weight3[unit] * max(hidden[first, row], zero)


@kernel
def choose(
    layers: Layers, candidates: Candidates, slot_mbit: float, n_beams: int, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """K picks for each env (B, K), each the highest score among the free candidates, and their log-probability.

    With Gumbel `noise` (B, K, C) the picks are samples of the softmax; with none (0, 0, 0), its mode.
    """
    n_envs, width = candidates.cell.shape
    lanes = -(-width // 32) * 32  # whole SIMD blocks: a scalar tail would cost more than the padding
    features, rows = np.zeros((N_FEATURES, lanes), np.float32), np.empty(width, np.int64)
    hidden, scores = np.empty((len(layers.bias1) + 1, lanes), np.float32), np.empty(lanes, np.float32)
    actions, log_probability = np.zeros((n_envs, n_beams), np.int64), np.zeros(n_envs, np.float32)
    for env in range(n_envs):
        board, picks = new_board(candidates, env, slot_mbit), actions[env]
        for beam in range(n_beams):
            count = describe(board, picks, beam, features, rows)
            if count == 0:
                picks[beam:].fill(picks[0])
                break
            _score(layers, features, -(-count // 32) * 32, hidden, scores)
            best, chosen, total = -math.inf, scores[0], 0.0
            for row in range(count):
                score = scores[row] + (noise[env, beam, rows[row]] if len(noise) else 0.0)
                if score > best:
                    best, chosen, picks[beam] = score, scores[row], rows[row]
            for row in range(count):
                total += math.exp(scores[row] - chosen)
            log_probability[env] -= math.log(total)
            take(board, picks[beam])
    return actions, log_probability


NO_NOISE = np.zeros((0, 0, 0), np.float32)


def pick_us(n_candidates: int, n_beams: int) -> float:
    """Roughly what `choose` takes per env."""
    return 0.15 * n_candidates * n_beams


class PointerAgent(Agent):
    """A trained pointer policy. It always takes its most likely picks, for any N and K."""

    def __init__(self, env: Any, seed: int | None = None, *, weights: Weights) -> None:
        self.env_id, self.power = weights.env_id, weights.power
        super().__init__(env, seed)
        self._layers, self._slot_mbit = weights.layers, weights.slot_scale * self.scenario.slot_mbit
        self._decision_us = pick_us(self.scenario.n_cells, self.scenario.n_beams)

    def select(self, observation: Observation) -> np.ndarray:
        """The K picks, in order."""
        return self._choose_all(observation)[0]

    def _choose_all(self, batch: Observation, starts: np.ndarray | None = None) -> np.ndarray:
        candidates = candidates_of(batch, self._picks_sinks)
        return choose(self._layers, candidates, self._slot_mbit, self.scenario.n_beams, NO_NOISE)[0]


@functools.cache
def _shipped(name: str) -> Weights:
    return load_weights(Path(__file__).with_name("weights") / f"{name}.npz")


class ShippedPPO(PointerAgent):
    """The `ppo` agent."""

    def __init__(self, env: Any, seed: int | None = None) -> None:
        super().__init__(env, seed, weights=_shipped("ppo"))


class ShippedJointPPO(PointerAgent):
    """The `ppo-joint` agent."""

    env_id = JOINT_ENV

    def __init__(self, env: Any, seed: int | None = None) -> None:
        super().__init__(env, seed, weights=_shipped("ppo-joint"))
