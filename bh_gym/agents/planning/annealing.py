"""Simulated annealing of a time plan.

The search tries one small change after another. It keeps every change that lowers the plan's cost. It also keeps some
that raise it, so that it does not get stuck, and such steps back become rarer as a *temperature* falls.
"""

import math
from typing import NamedTuple

import numpy as np

from bh_gym.agents.classical.choices import random_below
from bh_gym.agents.planning.draft import (
    Draft,
    Effects,
    Forecast,
    draft_of,
    keep,
    late_slots,
    list_effects,
    move_beam,
    sod_rise,
)
from bh_gym.compute.jit import kernel, kernel_inline
from bh_gym.engine.state import NONE

_LONGEST_CHANGE_SLOTS = 6
_CHANCE_STEPS = 1 << 24
# How often each kind of change is tried. These shares were set on the seeds 900 to 905.
_PROLONGS_A_VISIT = 0.5  # the new cell is lit in the slot before or after, so it needs no further switch
_REPLACES_THE_LOUDEST = 0.75  # the new cell takes the beam that would disturb it most, and not a random one
_SPANS_THE_VISIT = 0.35  # it takes that beam for all the slots in a row that the old cell has it
_IS_A_TRADE = 0.4  # the old cell gets as many slots of the new one in return


class _Change(NamedTuple):
    """The cell `new` takes the beam of `old` for `length` slots from `first`."""

    old: int
    new: int
    first: int
    length: int
    trade_slot: int  # from this slot `old` takes the beam of `new` for as long, unless it is NONE


@kernel
def anneal(plan: np.ndarray, forecast: Forecast, temperatures: np.ndarray, stream: np.ndarray) -> float:
    """Improve `plan` (W, K) in place, with W · K trials at each temperature. Returns the change of its cost.

    `stream` is a `random_stream`.
    """
    n_slots, n_beams = plan.shape
    draft, capacity = draft_of(plan, forecast), 2 * (_LONGEST_CHANGE_SLOTS + 1) * (n_beams + 1)
    effects = Effects(
        np.empty(capacity, np.int64), np.empty(capacity, np.int64), np.empty(capacity), np.zeros(len(forecast.gain))
    )
    total_rise = 0.0
    for temperature in temperatures:
        for _ in range(n_slots * n_beams):
            change = _random_change(draft, forecast, stream)
            if _is_possible(draft, change):
                total_rise += _try(draft, forecast, change, effects, -temperature * math.log(_uniform(stream)))
    return total_rise


@kernel_inline
def _uniform(stream: np.ndarray) -> float:
    return (1 + random_below(stream, _CHANCE_STEPS)) / _CHANCE_STEPS


@kernel_inline
def _random_change(draft: Draft, forecast: Forecast, stream: np.ndarray) -> _Change:
    n_slots, n_beams = draft.cell.shape
    first, length, trade_slot = random_below(stream, n_slots), 1, NONE
    beside = first + 2 * random_below(stream, 2) - 1
    if 0 <= beside < n_slots and _uniform(stream) < _PROLONGS_A_VISIT:
        new = draft.cell[beside, random_below(stream, n_beams)]
    else:
        new = random_below(stream, len(forecast.gain))
    old = draft.cell[first, random_below(stream, n_beams)]
    if _uniform(stream) < _REPLACES_THE_LOUDEST:
        for lit in draft.cell[first]:
            old = lit if forecast.gain[new, lit] > forecast.gain[new, old] else old
    if _uniform(stream) < _SPANS_THE_VISIT:
        while length < _LONGEST_CHANGE_SLOTS and _can_move(draft, first - 1, old, new):
            first, length = first - 1, length + 1
        while length < _LONGEST_CHANGE_SLOTS and _can_move(draft, first + length, old, new):
            length += 1
    if _uniform(stream) < _IS_A_TRADE:
        trade_slot = random_below(stream, n_slots)
        for _ in range(n_slots):
            if draft.beam_on[new, trade_slot] != NONE:
                break
            trade_slot = trade_slot + 1 if trade_slot + 1 < n_slots else 0
    return _Change(old, new, first, length, trade_slot)


@kernel_inline
def _can_move(draft: Draft, slot: int, old: int, new: int) -> bool:
    return 0 <= slot < len(draft.cell) and draft.beam_on[old, slot] != NONE and draft.beam_on[new, slot] == NONE


@kernel_inline
def _is_possible(draft: Draft, change: _Change) -> bool:
    old, new, first, length, trade_slot = change
    for step in range(length):
        if not _can_move(draft, first + step, old, new):
            return False
        if trade_slot != NONE and not _can_move(draft, trade_slot + step, new, old):
            return False
    return True


@kernel_inline
def _make(draft: Draft, forecast: Forecast, change: _Change) -> None:
    old, new, first, length, trade_slot = change
    for step in range(length):
        move_beam(draft, forecast, first + step, old, new)
        if trade_slot != NONE:
            move_beam(draft, forecast, trade_slot + step, new, old)


@kernel_inline
def _try(draft: Draft, forecast: Forecast, change: _Change, effects: Effects, tolerance: float) -> float:
    """Keep the change if the cost rises by less than `tolerance`. Returns the rise, or 0 if the change is undone."""
    old, new, first, length, trade_slot = change
    _make(draft, forecast, change)
    second = first if trade_slot == NONE else trade_slot
    earlier, later, count = min(first, second), max(first, second), 0
    # The slot after a change is affected too, because a beam there may now switch, or no longer need to.
    for slot in range(earlier, min(earlier + length + 1, later)):
        count = list_effects(draft, forecast, slot, effects, count)
    for slot in range(later, min(later + length + 1, len(draft.cell))):
        count = list_effects(draft, forecast, slot, effects, count)
    rise = sod_rise(draft, effects, count) - forecast.late_penalty * (draft.late_slots[old] + draft.late_slots[new])
    if rise < tolerance:  # otherwise the new penalties need not be counted
        changed = earlier, later, length
        late = late_slots(draft, forecast, old, changed, False) + late_slots(draft, forecast, new, changed, False)
        rise += forecast.late_penalty * late
        if rise < tolerance:
            for cell in (old, new):
                draft.late_slots[cell] = late_slots(draft, forecast, cell, changed, True)
            keep(draft, effects, count)
            return rise
    _make(draft, forecast, _Change(new, old, first, length, trade_slot))
    return 0.0
