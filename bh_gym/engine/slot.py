"""One slot: light the beams, set their power, deliver bits and charge the SOD."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bh_gym.compute.jit import kernel, kernel_inline, kernel_noalloc, with_fixed_types
from bh_gym.compute.prefetch import prefetch
from bh_gym.engine.fleet import Fleet, hand_over, light_fleet, record_fleet, share_out_power
from bh_gym.engine.outcome import (
    CAPACITY,
    DARK_FROM,
    DELIVERED_BITS,
    LONGEST_GAP,
    POWER_W,
    RELOCKS,
    SINR,
    SLOTS,
    SOD,
    SOD_TOTAL,
    STATUS,
    SWITCHED_AWAY,
    SWITCHES,
    UNMET,
    UNUSED,
    VISITS,
    WATTS,
    Beams,
    Outcome,
)
from bh_gym.engine.queues import NO_SINK, Queues, copy_served_gain, refresh_cell
from bh_gym.physics.link import RateCurve, beam_sinr, rate_mbit
from bh_gym.power.stage import optimise_power


class Rules(NamedTuple):
    """What holds for every slot of an env."""

    by_sink: bool  # whether an action names sinks, not cells
    power_levels: int  # of P_max where the agent sets the power, or else 0
    beam_w: float
    switch_loss: float
    revisit_slots: float
    curve: RateCurve


@kernel
def _run_slot(
    queues: Queues,
    outcome: Outcome,
    actions: np.ndarray,
    first: int,
    stop: int,
    rules: Rules,
    budget: float | None,
    stairs: RateCurve | None,
    fleet: Fleet | None,
) -> bool:
    """Serve one slot in envs `first` to `stop`. Returns False, with nothing changed, if any action is out of range.

    `actions` (B, K) holds each beam's cell or sink. Where the agent sets the power, K more entries give each beam's
    level. With a `budget`, in units of P_max / K, the power is optimized. A `fleet` has M · K beams.
    SOD = Σ_n (delivered_n − demand_n)², in Mbit².
    """
    n_envs, n_cells = queues.demand.shape
    size = outcome.per_beam.shape[2]
    choices = queues.backlog.shape[1] if rules.by_sink else n_cells
    for env in range(n_envs):
        for entry in range(actions.shape[1]):
            if not 0 <= actions[env, entry] < (choices if entry < size else rules.power_levels + 1):
                return False
    cell, sink = np.empty(size, np.int64), np.empty(size, np.int64)
    room = np.empty((5, size))
    beams = Beams(cell, sink, room[0], room[1], room[2], room[3], room[4], np.empty((size, size)))
    _serve(queues, outcome, actions, first, stop, rules, budget, stairs, fleet, beams)
    return True


@functools.cache
def slot_kernel(*absent: bool) -> Callable[..., bool]:
    """The slot for one choice of which optional arguments are None. Numba compiles no branch that needs those."""
    return with_fixed_types(_run_slot)


@kernel_noalloc
def _serve(
    queues: Queues,
    outcome: Outcome,
    actions: np.ndarray,
    first: int,
    stop: int,
    rules: Rules,
    budget: float | None,
    stairs: RateCurve | None,
    fleet: Fleet | None,
    beams: Beams,
) -> None:
    by_sink, power_levels, beam_w, _, _, curve = rules
    n_cells = queues.demand.shape[1]
    for env in range(first, stop):
        if fleet is None:
            if not by_sink:
                _look_ahead(queues, outcome, actions, env, stop)
            n_serving = n_lit = _light(queues, env, actions[env], by_sink, beams, outcome.per_beam)
        if fleet is not None:
            source = fleet.source[env]
            n_serving, n_lit = light_fleet(queues, fleet, env, actions[env], beams, outcome.per_beam)
        _visit(outcome, env, rules, beams, n_serving)
        if fleet is not None:
            hand_over(fleet, outcome, env, beams, source, n_serving)
        if budget is not None:
            if fleet is None:
                outcome.per_env[env, STATUS] = optimise_power(
                    beams.gain, beams.demand, beams.cap, beams.share, n_lit, budget, curve, stairs, beams.power
                )[0]
            if fleet is not None:
                outcome.per_env[env, STATUS] = share_out_power(fleet, beams, source, n_lit, budget, curve, stairs)
        elif power_levels:
            requested = 0.0
            for k in range(n_lit):
                requested += beams.power[k]
            for k in range(n_lit):
                beams.power[k] *= len(beams.power) / max(requested, power_levels)
        for quantity in range(3):
            for cell in range(n_cells):
                outcome.per_cell[quantity, env, cell] = 0.0
        power = capacity = unused = switched = 0.0
        for k in range(n_lit):
            power += beams.power[k]
        for k in range(n_serving):
            cell, sink = beams.cell[k], beams.sink[k]
            sinr = beam_sinr(beams.gain, beams.power, k, n_lit)
            rate = rate_mbit(sinr, curve)
            delivered = min(beams.share[k] * rate, beams.cap[k])
            capacity += rate
            unused += beams.share[k] * rate - delivered
            switched += rate * beams.switched[k]
            outcome.per_cell[DELIVERED_BITS, env, cell] = delivered * 1e6
            outcome.per_cell[POWER_W, env, cell] = beams.power[k] * beam_w
            outcome.per_cell[SINR, env, cell] = sinr
            if delivered > 0:
                queues.backlog[env, sink] -= delivered
                queues.delivered[env, sink] += delivered
                refresh_cell(queues, env, cell)
                prefetch(queues.sink_gain[env, queues.served[env, cell]])
        for beam in range(len(beams.cell)):
            cell = outcome.per_beam[0, env, beam]
            outcome.beam_mbit[env, beam] = outcome.per_cell[DELIVERED_BITS, env, cell] * 1e-6 if cell >= 0 else 0.0
        if fleet is not None:
            record_fleet(fleet, outcome, env, beams, source, n_lit, beam_w)
        sod = unmet = 0.0
        for cell in range(n_cells):
            sod += queues.demand[env, cell] ** 2
            unmet += queues.demand[env, cell]
        outcome.per_env[env, SOD], outcome.per_env[env, UNMET] = sod, unmet
        outcome.per_env[env, SOD_TOTAL] += sod
        outcome.per_env[env, WATTS] += power * beam_w
        outcome.per_env[env, CAPACITY] += capacity
        outcome.per_env[env, UNUSED] += unused
        outcome.per_env[env, SWITCHED_AWAY] += switched
        if env > first:
            _copy_gains(queues, outcome.per_beam, env - 1)  # one env late, when the rows have arrived
    _copy_gains(queues, outcome.per_beam, stop - 1)


@kernel_inline
def _visit(outcome: Outcome, env: int, rules: Rules, beams: Beams, n_lit: int) -> None:
    """Set each beam's share of the slot by how long its cell was dark, and record the visit."""
    totals, slot, switches, longest = outcome.per_env, outcome.per_env[env, SLOTS], 0, 0.0
    for k in range(n_lit):
        history = outcome.history[env, beams.cell[k]]
        dark_slots = slot - history[DARK_FROM]
        history[DARK_FROM] = slot + 1
        history[VISITS] += 1
        beams.switched[k] = rules.switch_loss * (dark_slots > 0)
        beams.share[k] = 1 - beams.switched[k]
        if dark_slots > rules.revisit_slots:
            beams.share[k] = 0.0
            totals[env, RELOCKS] += 1
        switches, longest = switches + (dark_slots > 0), max(longest, dark_slots)
    totals[env, SWITCHES] += switches
    totals[env, SLOTS], totals[env, LONGEST_GAP] = slot + 1, max(totals[env, LONGEST_GAP], longest)


@kernel_inline
def _look_ahead(queues: Queues, outcome: Outcome, actions: np.ndarray, env: int, stop: int) -> None:
    """A large batch outgrows the cache, so ask for what the next two envs will touch."""
    if env + 2 < stop:
        prefetch(queues.served[env + 2])
        prefetch(outcome.per_env[env + 2])
    if env + 1 < stop:
        for cell in actions[env + 1]:
            sink = queues.served[env + 1, cell]
            prefetch(queues.served_gain[env + 1, cell])
            prefetch(outcome.history[env + 1, cell])
            prefetch(queues.backlog[env + 1, sink : sink + 1])
            prefetch(queues.delivered[env + 1, sink : sink + 1])


@kernel_inline
def _copy_gains(queues: Queues, per_beam: np.ndarray, env: int) -> None:
    for cell in per_beam[0, env]:
        if cell >= 0:
            copy_served_gain(queues, env, cell)


@kernel_noalloc
def _light(queues: Queues, env: int, action: np.ndarray, by_sink: bool, beams: Beams, per_beam: np.ndarray) -> int:
    """Fill `beams` with the distinct cells of the action that see the satellite, and count them."""
    n_lit, size = 0, len(beams.cell)
    for beam in range(size):
        cell = queues.sink_cell[env, action[beam]] if by_sink else action[beam]
        sink = action[beam] if by_sink else queues.served[env, cell]
        lit = cell >= 0 and queues.in_view[env, cell]
        for k in range(n_lit):
            lit &= beams.cell[k] != cell
        per_beam[0, env, beam], per_beam[1, env, beam] = (cell, sink) if lit else (-1, NO_SINK)
        if lit:
            beams.cell[n_lit], beams.sink[n_lit] = cell, sink
            beams.power[n_lit] = action[size + beam] if len(action) > size else 1.0
            n_lit += 1
    for k in range(n_lit):
        sink = beams.sink[k]
        beams.demand[k] = queues.demand[env, beams.cell[k]]
        beams.cap[k] = queues.backlog[env, sink] if sink != NO_SINK else 0.0
        gain = queues.sink_gain[env, sink] if by_sink else queues.served_gain[env, beams.cell[k]]
        for other in range(n_lit):
            beams.gain[k, other] = gain[beams.cell[other]]
    return n_lit
