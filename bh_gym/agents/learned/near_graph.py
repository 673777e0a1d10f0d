"""The graph policy on the gains from the neighbours, at a cost that grows with N·J, for J neighbours.

It differs from `graph.py` in two ways. First, a pick sends its message only to its *contacts*. Second, the picks are
divided into a few *stages*. Every cell's score depends on how many beams have been placed, and here that count is
brought up to date only when a stage begins.
"""

import math
from typing import NamedTuple

import numpy as np

from bh_gym.agents.learned.graph import N_EDGE_INPUTS, SIMD_BLOCK, GraphLayers, choose, draw, embed, multiply, send
from bh_gym.agents.learned.graph_inputs import Graph
from bh_gym.compute.jit import kernel, kernel_inline, kernel_simd
from bh_gym.compute.quick import quick_argmin, quick_log, simd_lanes
from bh_gym.engine.state import NONE

_MOST_STAGES = 8  # more stages come closer to `graph.py`, but each one scores all cells anew


class Contacts(NamedTuple):
    """Arrays (N, U) about each cell's contacts: its neighbours, and the cells whose neighbour it is.

    A row with fewer than U contacts ends in NONE. The other two arrays hold indices into the flat `neighbour_gain`, or
    NONE for a gain that the observation does not show.
    """

    cell: np.ndarray
    heard_at: np.ndarray  # of what the contact's sink hears from a beam on this cell
    caused_at: np.ndarray  # of what this cell's sink hears from a beam on the contact


def contacts_from(neighbours: np.ndarray) -> Contacts:
    """Work out the contacts from the (N, J) array of each cell's neighbours."""
    n_cells = len(neighbours)
    place = np.full((n_cells, n_cells), NONE, np.int32)
    np.put_along_axis(place, neighbours, np.arange(neighbours.size).reshape(neighbours.shape), axis=1)
    cell, contact = np.nonzero((place != NONE) | (place.T != NONE))
    column = np.arange(len(cell)) - cell.searchsorted(cell)
    contacts = Contacts._make(np.full((n_cells, column.max() + 1), NONE) for _ in Contacts._fields)
    for table, values in zip(contacts, (contact, place[contact, cell], place[cell, contact]), strict=True):
        table[cell, column] = values
    return contacts


def stage_beams(n_beams: int) -> int:
    """How many picks a stage has."""
    return math.ceil(n_beams / _MOST_STAGES)


def choose_cells(
    layers: GraphLayers, graph: Graph, contacts: Contacts | None, n_beams: int, decentral: bool, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Make the picks as `graph.choose` does. A graph with only the gains from the neighbours needs `contacts`."""
    if contacts is None or graph.gain.shape[-1] == len(contacts.cell):
        return choose(layers, graph, n_beams, decentral, noise)
    return _choose(layers, graph, contacts, n_beams, stage_beams(n_beams), noise)


class _Visit(NamedTuple):
    """Working space for the U contacts of one pick, with the contacts along the last axis."""

    edges: np.ndarray  # (4, U)
    receivers: np.ndarray  # (W, U) their part in a message's gate
    messages: np.ndarray  # (W, U)
    summed: np.ndarray  # (W, U) their own parts in the score, plus all the mixed messages that they have received
    scores: np.ndarray  # (U,)


@kernel
def _choose(
    layers: GraphLayers, graph: Graph, contacts: Contacts, n_beams: int, stage_beams: int, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    (n_envs, _, _, n_cells), width = graph.inputs.shape, len(layers.first)
    lanes = simd_lanes(n_cells, SIMD_BLOCK)
    roles, scores = np.zeros((3 * width, lanes), np.float32), np.zeros(lanes, np.float32)
    # A cell's own part in its score, to which its messages are added once they are mixed.
    summed, cell, sender = roles[2 * width :], np.empty(n_cells, np.int64), np.empty(width, np.float32)
    barred = np.empty(n_cells)  # infinity for a cell that is taken or cannot see the satellite
    per_unit = width, simd_lanes(contacts.cell.shape[1], SIMD_BLOCK)
    visit = _Visit(
        edges=np.zeros((N_EDGE_INPUTS, per_unit[1]), np.float32),
        receivers=np.zeros(per_unit, np.float32),
        messages=np.zeros(per_unit, np.float32),
        summed=np.zeros(per_unit, np.float32),
        scores=np.zeros(per_unit[1], np.float32),
    )
    actions, log_probability = np.zeros((n_envs, n_beams), np.int64), np.zeros(n_envs, np.float32)
    for env in range(n_envs):
        embed(layers, graph, env, 0, cell, roles)
        for c in range(n_cells):
            barred[c] = np.inf if cell[c] == NONE else 0.0
        for beam in range(n_beams):
            aimed_share = beam // stage_beams * stage_beams / n_beams
            if beam % stage_beams == 0:
                _score(layers, summed, aimed_share, scores)
            if len(noise):
                pick, log_share = draw(scores, cell, noise, env, beam)
                log_probability[env] += log_share
            else:
                best = quick_argmin(barred, -1.0, scores)
                pick = NONE if barred[best] else best
            actions[env, beam] = pick if pick != NONE else actions[env, 0]  # a repeat stays dark
            if pick == NONE:
                continue
            cell[pick], barred[pick] = NONE, np.inf
            for unit in range(width):
                sender[unit] = roles[width + unit, pick]
            _describe(graph.gain[env, 0], contacts, pick, roles, visit)
            send(layers.edge, visit.receivers, sender, visit.edges, visit.messages)
            multiply(layers.mix, visit.messages, 0.0, -1e30, visit.summed)
            _take_in(contacts.cell[pick], visit.summed, summed)
            _score(layers, visit.summed, aimed_share, visit.scores)
            for column, contact in enumerate(contacts.cell[pick]):
                if contact != NONE:
                    scores[contact] = visit.scores[column]
    return actions, log_probability


@kernel_inline
def _describe(gain: np.ndarray, contacts: Contacts, pick: int, roles: np.ndarray, visit: _Visit) -> None:
    """Prepare the visit to the contacts of a pick."""
    visit.messages.fill(0.0)
    for column, contact in enumerate(contacts.cell[pick]):
        if contact == NONE:
            break
        heard, caused = _level(gain, contacts.heard_at[pick, column]), _level(gain, contacts.caused_at[pick, column])
        for index, value in enumerate((heard, caused, np.sqrt(heard), np.sqrt(caused))):
            visit.edges[index, column] = value
        for unit in range(len(visit.receivers)):
            visit.receivers[unit, column] = roles[unit, np.uint64(contact)]


@kernel_simd
def _level(gain: np.ndarray, index: int) -> np.float32:
    return quick_log(np.float32(1) + gain.flat[index]) if index != NONE else np.float32(0)


@kernel_inline
def _take_in(contacts: np.ndarray, mixed: np.ndarray, summed: np.ndarray) -> None:
    """Add the contacts' `mixed` messages to their columns of `summed`, and leave the totals in both."""
    for column, contact in enumerate(contacts):
        if contact == NONE:
            break
        for unit in range(len(mixed)):
            summed[unit, np.uint64(contact)] += mixed[unit, column]
            mixed[unit, column] = summed[unit, np.uint64(contact)]


@kernel_simd
def _score(layers: GraphLayers, summed: np.ndarray, aimed_share: float, scores: np.ndarray) -> None:
    scores.fill(0.0)
    for unit in range(len(summed)):
        weight, bias, row = layers.out[0, unit], np.float32(layers.mix[unit, -1] * aimed_share), summed[unit]
        for c in range(len(scores)):
            scores[c] += weight * max(row[c] + bias, np.float32(0))
