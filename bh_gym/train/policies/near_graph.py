"""The scores of `agents.learned.near_graph` in torch, for all K picks of a known action at once.

An *event* is one pick's message to one of its contacts. Events are numbered from 1 in the order of the picks, and 0
stands for none. The network runs once for each event, and once for each cell in each stage.
"""

from typing import NamedTuple

import torch

from bh_gym.agents.learned.near_graph import Contacts, stage_beams
from bh_gym.engine.state import NONE


class Embedded(NamedTuple):
    """Three arrays (B, N, W) that follow from each cell's embedding: A h, B h and C h in `GraphPolicy`'s equations."""

    receiver: torch.Tensor
    sender: torch.Tensor
    own: torch.Tensor


class Messaging(NamedTuple):
    """The matrices of `GraphLayers` that come after the embedding."""

    edge: torch.Tensor
    mix: torch.Tensor
    out: torch.Tensor


def free_cells(in_view: torch.Tensor, picks: torch.Tensor) -> torch.Tensor:
    """(B, K, N): the cells that are `in_view` (B, N), and that no earlier one of the `picks` (B, K) has taken."""
    beams = torch.arange(picks.shape[1], device=picks.device)
    taken_by = torch.full_like(in_view, len(beams), dtype=torch.long)
    taken_by.scatter_reduce_(1, picks, beams.expand_as(picks), "amin")
    return in_view[:, None] & (beams[:, None] <= taken_by[:, None])


def near_scores(
    layers: Messaging,
    cells: Embedded,
    gain: torch.Tensor,
    contacts: Contacts,
    picks: torch.Tensor,
    is_real: torch.Tensor,
) -> torch.Tensor:
    """(B, K, N): each cell's score before each pick. `gain` is (B, N·J), and a pick that is not real sends nothing."""
    (n_envs, n_beams), n_cells, device = picks.shape, cells.own.shape[1], picks.device
    contact, *places = (torch.as_tensor(table, device=device)[picks] for table in contacts)  # each is (B, K, U)
    is_sent = (contact != NONE) & is_real[..., None]
    levels = torch.stack([_numbers_at(gain, place).log1p() * (place != NONE) for place in places], -1)
    gate = (_at(cells.receiver, contact) + _at(cells.sender, picks)[:, :, None]).relu()
    messages = (torch.cat([levels, levels.sqrt()], -1) @ layers.edge.T * gate) @ layers.mix[:, :-1].T

    # `latest` (B, K, N) is each cell's last event before each pick. Events that are not sent go to a spare column.
    column = contact.where(is_sent, n_cells)
    events = torch.arange(1, 1 + column[0].numel(), dtype=torch.int32, device=device).view(column.shape[1:])
    latest = torch.zeros(n_envs, n_beams + 1, n_cells + 1, dtype=torch.int32, device=device)
    latest[:, 1:].scatter_(2, column, events * is_sent)
    for beam in range(n_beams):  # this is several times as fast as `cummax`
        torch.maximum(latest[:, beam], latest[:, beam + 1], out=latest[:, beam + 1])
    received = _running_totals(messages.flatten(1, 2), latest.gather(2, column).flatten(1).long())
    latest = latest[:, :n_beams, :n_cells].long()

    per_stage = stage_beams(n_beams)
    stage = torch.arange(n_beams, device=device) // per_stage
    bias = (stage * per_stage / n_beams)[:, None] * layers.mix[:, -1]  # (K, W)
    at_starts = cells.own[:, None] + _at(received, latest[:, ::per_stage]) + bias[::per_stage, None]
    after_events = _at(cells.own, contact) + received[:, 1:].view_as(messages) + bias[:, None]
    start_scores, event_scores = (each.relu() @ layers.out[0] for each in (at_starts, after_events))
    is_newer = latest != latest[:, stage * per_stage]
    return _numbers_at(event_scores.flatten(1), latest - 1).where(is_newer, start_scores[:, stage])


def _at(rows: torch.Tensor, index: torch.Tensor) -> torch.Tensor:
    """(B, ..., W): the rows of each env's (R, W) that its `index` names. NONE reads the first."""
    first_rows = torch.arange(len(rows), device=rows.device)[:, None] * rows.shape[1]
    flat_index = (first_rows + index.clamp(min=0).flatten(1)).flatten()
    return rows.flatten(0, 1).index_select(0, flat_index).view(*index.shape, -1)


def _numbers_at(numbers: torch.Tensor, index: torch.Tensor) -> torch.Tensor:
    """`_at` for each env's (R,)."""
    return numbers.gather(1, index.clamp(min=0).flatten(1)).view_as(index)


def _running_totals(messages: torch.Tensor, previous: torch.Tensor) -> torch.Tensor:
    """(B, 1 + E, W): all that each event's cell has received up to it, given the cell's `previous` event (B, E)."""
    totals, previous = torch.nn.functional.pad(messages, (0, 0, 1, 0)), torch.nn.functional.pad(previous, (1, 0))
    while previous.any():  # each round doubles the number of events that a total covers
        totals, previous = totals + _at(totals, previous), previous.gather(1, previous)
    return totals
