"""The graph policy without torch. `bh_gym.train.GraphPolicy` gives its equations."""

import math
from typing import NamedTuple

import numpy as np

from bh_gym.agents.learned.graph_inputs import N_BASE_INPUTS, N_INPUTS_PER_KEY, Graph
from bh_gym.compute.jit import kernel, kernel_simd

N_EDGE_INPUTS = 4


class GraphLayers(NamedTuple):
    """Float32 matrices (outputs, inputs + 1) of width W, whose last column is the bias."""

    first: np.ndarray  # (W, F + 1)
    second: np.ndarray  # (W, W + 1) gives the embedding
    roles: np.ndarray  # (3 W, W + 1) its part in a message's gate as receiver and as sender, and in the score
    edge: np.ndarray  # (W, 4) with no bias, so that a pick far away sends nothing
    mix: np.ndarray  # (W, W + 1) from the sum of the messages; its bias is per share of the beams that is aimed
    out: np.ndarray  # (1, W)

    def is_whole(self, keys: tuple[str, ...]) -> bool:
        """Whether the arrays fit each other and these further keys."""
        return [array.shape for array in self] == layer_shapes(len(self.first), len(keys))


def layer_shapes(width: int, n_keys: int) -> list[tuple[int, int]]:
    """Those of `GraphLayers`."""
    n_inputs, square = N_BASE_INPUTS + N_INPUTS_PER_KEY * n_keys, (width, width + 1)
    return [(width, n_inputs + 1), square, (3 * width, width + 1), (width, N_EDGE_INPUTS), square, (1, width)]


@kernel_simd
def _product(matrix: np.ndarray, inputs: np.ndarray, bias: float, lowest: float, outputs: np.ndarray) -> None:
    """outputs = max(matrix · [inputs; bias], lowest). Candidates are the inner loop, so that it vectorises."""
    for unit in range(len(outputs)):
        row, start = outputs[unit], np.float32(matrix[unit, -1] * bias)
        for c in range(len(row)):
            row[c] = start
        for source in range(len(inputs)):
            weight, column = matrix[unit, source], inputs[source]
            for c in range(len(row)):
                row[c] += weight * column[c]
        for c in range(len(row)):
            row[c] = max(row[c], np.float32(lowest))


@kernel_simd
def _send(edge: np.ndarray, roles: np.ndarray, pick: int, edges: np.ndarray, received: np.ndarray) -> None:
    width = len(received)
    for unit in range(width):
        a, b, c, d = edge[unit, 0], edge[unit, 1], edge[unit, 2], edge[unit, 3]
        sender = roles[width + unit, pick]
        for i in range(received.shape[1]):
            strength = a * edges[0, i] + b * edges[1, i] + c * edges[2, i] + d * edges[3, i]
            received[unit, i] += strength * max(roles[unit, i] + sender, np.float32(0))


@kernel_simd
def _score(out: np.ndarray, roles: np.ndarray, mixed: np.ndarray, scores: np.ndarray) -> None:
    width = len(mixed)
    scores.fill(0.0)
    for unit in range(width):
        for c in range(len(scores)):
            scores[c] += out[0, unit] * max(roles[2 * width + unit, c] + mixed[unit, c], np.float32(0))


@kernel
def choose(layers: GraphLayers, graph: Graph, n_beams: int, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """K picks for each env (B, K), each the highest score among the free candidates, and their log-probability.

    With Gumbel `noise` (B, K, C) the picks are samples of the softmax; with none (0, 0, 0), its mode.
    """
    (n_envs, n_inputs, count), width = graph.inputs.shape, len(layers.first)
    lanes = -(-count // 32) * 32  # whole SIMD blocks: a scalar tail would cost more than the padding
    inputs, edges = np.zeros((n_inputs, lanes), np.float32), np.zeros((N_EDGE_INPUTS, lanes), np.float32)
    mixed, received = np.zeros((width, lanes), np.float32), np.zeros((width, lanes), np.float32)
    roles, scores, cell = (
        np.zeros((3 * width, lanes), np.float32),
        np.zeros(lanes, np.float32),
        np.empty(count, np.int64),
    )
    actions, log_probability = np.zeros((n_envs, n_beams), np.int64), np.zeros(n_envs, np.float32)
    for env in range(n_envs):
        gain = graph.gain[env]
        for c in range(count):
            cell[c] = graph.cell[env, c]
            for index in range(n_inputs):
                inputs[index, c] = graph.inputs[env, index, c]
        _product(layers.first, inputs, 1.0, 0.0, mixed)
        _product(layers.second, mixed, 1.0, 0.0, received)
        _product(layers.roles, received, 1.0, -1e30, roles)
        received.fill(0.0)
        for beam in range(n_beams):
            _product(layers.mix, received, beam / n_beams, -1e30, mixed)
            _score(layers.out, roles, mixed, scores)
            best, pick = -math.inf, -1
            for c in range(count):
                score = scores[c] + (noise[env, beam, c] if len(noise) else 0.0)
                if cell[c] >= 0 and score > best:
                    best, pick = score, c
            actions[env, beam] = pick if pick >= 0 else actions[env, 0]  # a repeat stays dark
            if pick < 0:
                continue
            if len(noise):
                total = 0.0
                for c in range(count):
                    total += math.exp(scores[c] - scores[pick]) if cell[c] >= 0 else 0.0
                log_probability[env] -= math.log(total)
            lit = cell[pick]
            for c in range(count if beam + 1 < n_beams else 0):
                if cell[c] == lit:
                    cell[c] = -1
                elif cell[c] >= 0:
                    heard, caused = (
                        math.log(np.float32(1) + gain[c, lit]),
                        math.log(np.float32(1) + gain[pick, cell[c]]),
                    )
                    edges[0, c], edges[1, c], edges[2, c], edges[3, c] = (
                        heard,
                        caused,
                        math.sqrt(heard),
                        math.sqrt(caused),
                    )
            _send(layers.edge, roles, pick, edges, received)
    return actions, log_probability
