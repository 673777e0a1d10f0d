"""The trained pointer policy without torch."""

import math
from typing import NamedTuple

import numpy as np

from bh_gym.agents.learned.candidates import Candidates
from bh_gym.agents.learned.pointer_features import N_FEATURES, describe, new_board, take
from bh_gym.compute.jit import kernel, kernel_simd


class Layers(NamedTuple):
    """The float32 scorer, F → H₁ → H₂ → 1 with ReLUs, in torch's layout."""

    weight1: np.ndarray
    bias1: np.ndarray
    weight2: np.ndarray
    bias2: np.ndarray
    weight3: np.ndarray  # (H₂,); a last bias would not change any choice

    def is_whole(self, keys: tuple[str, ...]) -> bool:
        """Whether the arrays fit each other."""
        first, second = len(self.bias1), len(self.bias2)
        return [array.shape for array in self] == [(first, N_FEATURES), (first,), (second, first), (second,), (second,)]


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
