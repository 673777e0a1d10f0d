"""The graph policy without torch. `bh_gym.train.GraphPolicy` gives its equations."""

import math
from typing import NamedTuple

import numpy as np

from bh_gym.agents.learned.graph_inputs import N_BASE_INPUTS, N_INPUTS_PER_KEY, Graph
from bh_gym.compute.jit import kernel, kernel_noalloc, kernel_simd
from bh_gym.compute.quick import simd_lanes

N_EDGE_INPUTS = 4
SIMD_BLOCK = 32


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
def multiply(matrix: np.ndarray, inputs: np.ndarray, bias: float, lowest: float, outputs: np.ndarray) -> None:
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


@kernel
def embed(layers: GraphLayers, graph: Graph, env: int, satellite: int, cell: np.ndarray, roles: np.ndarray) -> None:
    """Fill in each of one satellite's candidates: its `cell` (C,) and its `roles` (3 W, lanes)."""
    (_, _, n_inputs, count), width, lanes = graph.inputs.shape, len(layers.first), roles.shape[1]
    inputs = np.zeros((n_inputs, lanes), np.float32)
    hidden, embedding = np.empty((width, lanes), np.float32), np.empty((width, lanes), np.float32)
    for c in range(count):
        cell[c] = graph.cell[env, satellite, c]
        for index in range(n_inputs):
            inputs[index, c] = graph.inputs[env, satellite, index, c]
    multiply(layers.first, inputs, 1.0, 0.0, hidden)
    multiply(layers.second, hidden, 1.0, 0.0, embedding)
    multiply(layers.roles, embedding, 1.0, -1e30, roles)


@kernel_simd
def send(edge: np.ndarray, roles: np.ndarray, as_sender: np.ndarray, edges: np.ndarray, received: np.ndarray) -> None:
    """Add a pick's message to what each candidate has `received`. `roles` starts with their parts as receivers."""
    for unit in range(len(received)):
        a, b, c, d = edge[unit, 0], edge[unit, 1], edge[unit, 2], edge[unit, 3]
        sender = as_sender[unit]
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


@kernel_noalloc
def _meet(graph: Graph, env: int, satellite: int, sender: int, pick: int, cell: np.ndarray, edges: np.ndarray) -> None:
    """Take the `pick` of satellite `sender` from the free ones in `cell`, and write its edges to the rest."""
    lit, theirs, ours = graph.cell[env, sender, pick], graph.gain[env, sender], graph.gain[env, satellite, pick]
    towards_them, towards_us = graph.rejection[env, satellite, sender], graph.rejection[env, sender, satellite, pick]
    for c in range(len(cell)):
        if cell[c] == lit:
            cell[c] = -1
        elif cell[c] >= 0:
            heard = math.log(np.float32(1) + theirs[c, lit] * towards_them[c])
            caused = math.log(np.float32(1) + ours[cell[c]] * towards_us)
            edges[0, c], edges[1, c], edges[2, c], edges[3, c] = heard, caused, math.sqrt(heard), math.sqrt(caused)


@kernel_noalloc
def draw(scores: np.ndarray, cell: np.ndarray, noise: np.ndarray, env: int, beam: int) -> tuple[int, float]:
    """The free candidate with the highest noisy score, or −1, and with noise its log-probability."""
    best, pick, total = -math.inf, -1, 0.0
    for c in range(len(cell)):
        score = scores[c] + (noise[env, beam, c] if len(noise) else 0.0)
        if cell[c] >= 0 and score > best:
            best, pick = score, c
    if pick < 0 or len(noise) == 0:
        return pick, 0.0
    for c in range(len(cell)):
        total += math.exp(scores[c] - scores[pick]) if cell[c] >= 0 else 0.0
    return pick, -math.log(total)


@kernel
def choose(
    layers: GraphLayers, graph: Graph, n_beams: int, decentral: bool, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each satellite's K picks in turn (B, M·K), each the highest score among the free candidates.

    With Gumbel `noise` (B, M·K, C) the picks are samples of the softmax, and come with their log-probability; with
    none (0, 0, 0), they are its mode. A `decentral` satellite knows only its own earlier picks.
    """
    (n_envs, n_satellites, _, count), width = graph.inputs.shape, len(layers.first)
    lanes = simd_lanes(count, SIMD_BLOCK)
    edges = np.zeros((N_EDGE_INPUTS, lanes), np.float32)
    mixed, received = np.zeros((width, lanes), np.float32), np.zeros((width, lanes), np.float32)
    roles, senders = np.zeros((3 * width, lanes), np.float32), np.zeros((n_satellites * n_beams, width), np.float32)
    scores, cell, picks = np.zeros(lanes, np.float32), np.empty(count, np.int64), np.empty(len(senders), np.int64)
    actions, log_probability = np.zeros((n_envs, len(picks)), np.int64), np.zeros(n_envs, np.float32)
    for env in range(n_envs):
        for satellite in range(n_satellites):
            embed(layers, graph, env, satellite, cell, roles)
            received.fill(0.0)
            first, stop = satellite * n_beams, (satellite + 1) * n_beams
            for beam in range(first if decentral else 0, stop):
                if beam >= first:
                    multiply(layers.mix, received, (beam - first) / n_beams, -1e30, mixed)
                    _score(layers.out, roles, mixed, scores)
                    picks[beam], log_share = draw(scores, cell, noise, env, beam)
                    log_probability[env] += log_share
                    actions[env, beam] = picks[beam] if picks[beam] >= 0 else actions[env, first]  # a repeat stays dark
                    for unit in range(width):
                        senders[beam, unit] = roles[width + unit, picks[beam]]
                if picks[beam] >= 0 and beam + 1 < stop:
                    _meet(graph, env, satellite, beam // n_beams, picks[beam], cell, edges)
                    send(layers.edge, roles, senders[beam], edges, received)
    return actions, log_probability
