"""A time plan while it is being changed, and what each change does to its cost.

The plan holds the cell of each of K beams in each of W slots. Its cost is the SOD that a `Forecast` predicts at equal
power, plus a penalty for each slot by which a revisit is late.
"""

import math
from typing import NamedTuple

import numpy as np

from bh_gym.compute.jit import kernel, kernel_inline
from bh_gym.engine.state import NONE

_ROUNDING_MBIT = 1e-12
_BLOCK_BITS = 6  # a block has 2 to this power slots


class Forecast(NamedTuple):
    """What the planner expects of the next W slots."""

    demand_mbit: np.ndarray  # (N, W) each cell's demand in each slot, if nothing were delivered
    slot_weight: np.ndarray  # (W,) what each slot's SOD counts for
    gain: np.ndarray  # (N, N) as in the observation
    visit_limit_mbit: np.ndarray  # (N,) the most that one visit delivers, since it serves only one sink's queue
    mbit_per_nat: float  # this and `gap` are those of the `RateCurve`
    gap: float
    share_after_switch: float  # of the slot, for a beam on a cell that was just dark
    dark_slots: np.ndarray  # (N,) for how long each cell has been dark when the plan begins
    revisit_slots: np.ndarray  # (N,) the most slots in a row that it may be dark
    late_penalty: float


class Draft(NamedTuple):
    """The first three fields follow each change at once. The others follow it only when it is kept."""

    cell: np.ndarray  # (W, K)
    beam_on: np.ndarray  # (N, W) the beam that lights a cell, or NONE
    disturbance: np.ndarray  # (W, K) the noise and the interference at each beam's sink, over the noise
    kept_cell: np.ndarray  # (W, K)
    delivered_mbit: np.ndarray  # (W, N) this order and the short integers keep a long plan within the caches
    dark_slots: np.ndarray  # (N, W) for how long a cell has been dark after each slot
    late_slots: np.ndarray  # (N,) in how many slots it stays dark although its revisit is due
    weight_ahead: np.ndarray  # (W,) the sum of the weights, from each slot to the last
    # `_unmet_ahead` is unmet_ahead − before_block_mbit · weight_ahead − after_block. It is split by blocks of slots, so
    # that a change to a long plan does not have to touch every slot.
    unmet_ahead: np.ndarray  # (N, W) as if only the deliveries in the slot's own block counted
    before_block_mbit: np.ndarray  # (N, blocks) the deliveries in the earlier blocks
    after_block: np.ndarray  # (N, blocks) those in the later blocks, each times its `weight_ahead`


class Effects(NamedTuple):
    """Room for a list of the deliveries that a change alters, in order of time."""

    cell: np.ndarray
    slot: np.ndarray
    extra_mbit: np.ndarray
    earlier_mbit: np.ndarray  # (N,) scratch for `sod_rise`, which leaves it at 0


@kernel
def draft_of(plan: np.ndarray, forecast: Forecast) -> Draft:
    """The draft that changes `plan` (W, K) in place. No slot of the plan may name a cell twice."""
    (n_slots, n_beams), n_cells = plan.shape, len(forecast.gain)
    draft = Draft(
        cell=plan,
        beam_on=np.full((n_cells, n_slots), NONE, np.int16),
        disturbance=np.empty(plan.shape),
        kept_cell=plan.copy(),
        delivered_mbit=np.zeros((n_slots, n_cells)),
        dark_slots=np.zeros((n_cells, n_slots), np.int32),
        late_slots=np.zeros(n_cells, np.int64),
        unmet_ahead=np.empty((n_cells, n_slots)),
        weight_ahead=np.empty(n_slots),
        before_block_mbit=np.zeros((n_cells, 1 + (n_slots >> _BLOCK_BITS))),
        after_block=np.zeros((n_cells, 1 + (n_slots >> _BLOCK_BITS))),
    )
    weight = 0.0
    for slot in range(n_slots - 1, -1, -1):
        draft.weight_ahead[slot] = weight = weight + forecast.slot_weight[slot]
        for beam in range(n_beams):
            draft.beam_on[plan[slot, beam], slot] = beam
            draft.disturbance[slot, beam] = _disturbance(draft, forecast, slot, beam)
    for cell in range(n_cells):
        draft.late_slots[cell], unmet = late_slots(draft, forecast, cell, (0, 0, n_slots), True), 0.0
        for slot in range(n_slots - 1, -1, -1):
            unmet += forecast.slot_weight[slot] * forecast.demand_mbit[cell, slot]
            draft.unmet_ahead[cell, slot] = unmet
    for slot in range(n_slots):
        for cell in plan[slot]:
            _add_delivery(draft, cell, slot, _delivery_mbit(draft, forecast, cell, slot))
    return draft


@kernel_inline
def move_beam(draft: Draft, forecast: Forecast, slot: int, old: int, new: int) -> None:
    """In one slot, move the beam from the cell `old` to the dark cell `new`."""
    beam = draft.beam_on[old, slot]
    draft.beam_on[old, slot], draft.beam_on[new, slot], draft.cell[slot, beam] = NONE, beam, new
    for other in range(draft.cell.shape[1]):
        hearer = draft.cell[slot, other]
        draft.disturbance[slot, other] += forecast.gain[hearer, new] - forecast.gain[hearer, old]
    draft.disturbance[slot, beam] = _disturbance(draft, forecast, slot, beam)


@kernel_inline
def list_effects(draft: Draft, forecast: Forecast, slot: int, effects: Effects, count: int) -> int:
    """Add this slot's altered deliveries to the `count` that are listed. Returns the new count."""
    for beam in range(draft.cell.shape[1]):
        cell, kept = draft.cell[slot, beam], draft.kept_cell[slot, beam]
        extra_mbit = _delivery_mbit(draft, forecast, cell, slot) - draft.delivered_mbit[slot, cell]
        if abs(extra_mbit) > _ROUNDING_MBIT:
            effects.cell[count], effects.slot[count], effects.extra_mbit[count] = cell, slot, extra_mbit
            count += 1
        if kept != cell:
            lost_mbit = draft.delivered_mbit[slot, kept]
            effects.cell[count], effects.slot[count], effects.extra_mbit[count] = kept, slot, -lost_mbit
            count += 1
    return count


@kernel_inline
def sod_rise(draft: Draft, effects: Effects, count: int) -> float:
    """What the listed effects add to the weighted SOD.

    An extra delivery x lowers the cell's unmet demand d in that slot and in all later ones, and (d − x)² − d² is
    x · (x − 2d).
    """
    rise = 0.0
    for i in range(count):
        cell, slot, extra_mbit = effects.cell[i], effects.slot[i], effects.extra_mbit[i]
        unmet_ahead = _unmet_ahead(draft, cell, slot) - draft.weight_ahead[slot] * effects.earlier_mbit[cell]
        rise += extra_mbit * (draft.weight_ahead[slot] * extra_mbit - 2 * unmet_ahead)
        effects.earlier_mbit[cell] += extra_mbit
    for i in range(count):
        effects.earlier_mbit[effects.cell[i]] = 0.0
    return rise


@kernel_inline
def keep(draft: Draft, effects: Effects, count: int) -> None:
    """Make the change with these effects a part of the plan."""
    for i in range(count):
        cell, slot = effects.cell[i], effects.slot[i]
        _add_delivery(draft, cell, slot, effects.extra_mbit[i])
        for beam in range(draft.cell.shape[1]):
            draft.kept_cell[slot, beam] = draft.cell[slot, beam]


@kernel_inline
def late_slots(draft: Draft, forecast: Forecast, cell: int, changed: tuple[int, int, int], commits: bool) -> int:
    """The cell's `late_slots` after a change. If it `commits` the change, the cell's `dark_slots` follow it.

    The change covers two stretches of slots, and `changed` holds the earlier start, the later one, and their length.
    """
    (slot, later, length), before, limit = changed, draft.dark_slots[cell], forecast.revisit_slots[cell]
    first_end, late = slot + length, draft.late_slots[cell]
    dark = before[slot - 1] if slot else forecast.dark_slots[cell]
    while slot < len(before):
        dark = dark + 1 if draft.beam_on[cell, slot] == NONE else 0
        if dark == before[slot] and slot >= later + length:
            break
        if dark == before[slot] and first_end <= slot < later:  # nothing else has changed before the later stretch
            slot, dark = later - 1, before[later - 1]
        late += int(dark > limit) - int(before[slot] > limit)
        if commits:
            before[slot] = dark
        slot += 1
    return late


@kernel_inline
def _unmet_ahead(draft: Draft, cell: int, slot: int) -> float:
    """The weighted sum of a cell's unmet demands, from this slot to the last."""
    block = slot >> _BLOCK_BITS
    elsewhere = draft.before_block_mbit[cell, block] * draft.weight_ahead[slot] + draft.after_block[cell, block]
    return draft.unmet_ahead[cell, slot] - elsewhere


@kernel_inline
def _add_delivery(draft: Draft, cell: int, slot: int, extra_mbit: float) -> None:
    draft.delivered_mbit[slot, cell] += extra_mbit
    weight, block = draft.weight_ahead[slot], slot >> _BLOCK_BITS
    own_block = slice(block << _BLOCK_BITS, (block + 1) << _BLOCK_BITS)
    unmet_ahead, weight_ahead = draft.unmet_ahead[cell, own_block], draft.weight_ahead[own_block]
    for each in range(len(weight_ahead)):
        unmet_ahead[each] -= extra_mbit * min(weight_ahead[each], weight)
    earlier, later = draft.after_block[cell, :block], draft.before_block_mbit[cell, block + 1 :]
    for each in range(len(earlier)):
        earlier[each] += extra_mbit * weight
    for each in range(len(later)):
        later[each] += extra_mbit


@kernel_inline
def _disturbance(draft: Draft, forecast: Forecast, slot: int, beam: int) -> float:
    total = 1.0
    for other in range(draft.cell.shape[1]):
        total += forecast.gain[draft.cell[slot, beam], draft.cell[slot, other]] * (other != beam)
    return total


@kernel_inline
def _delivery_mbit(draft: Draft, forecast: Forecast, cell: int, slot: int) -> float:
    sinr = forecast.gain[cell, cell] / draft.disturbance[slot, draft.beam_on[cell, slot]]
    was_lit = draft.beam_on[cell, slot - 1] != NONE if slot else forecast.dark_slots[cell] == 0
    share = 1.0 if was_lit else forecast.share_after_switch
    return min(share * forecast.mbit_per_nat * math.log(1 + sinr / forecast.gap), forecast.visit_limit_mbit[cell])
