"""One slot: light the beams, set their power, deliver bits and charge the SOD."""

from typing import NamedTuple

import numpy as np

from bh_gym.jit import kernel, kernel_noalloc
from bh_gym.link import RateCurve, beam_sinr, rate_mbit
from bh_gym.power.stage import optimise_power
from bh_gym.queues import NO_SINK, Queues, refresh_cell

EQUAL, OPTIMIZED = 0, 1
DELIVERED_BITS, POWER_W, SINR = 0, 1, 2
SOD, STATUS, SOD_TOTAL = 0, 1, 2


class Outcome(NamedTuple):
    """What the last slot did. Few arrays, as each one adds to the cost of a kernel call."""

    per_cell: np.ndarray  # (3, B, N) indexed by DELIVERED_BITS, POWER_W and SINR
    per_env: np.ndarray  # (3, B) indexed by SOD, STATUS and SOD_TOTAL
    beam_sink: np.ndarray  # (B, K) the sink each beam served, or NO_SINK


def empty_outcome(n_envs: int, n_cells: int, n_beams: int) -> Outcome:
    """The outcome before any slot."""
    return Outcome(np.zeros((3, n_envs, n_cells)), np.zeros((3, n_envs)), np.full((n_envs, n_beams), NO_SINK))


class _Beams(NamedTuple):
    """Working space for one env's lit beams."""

    cell: np.ndarray
    sink: np.ndarray
    demand: np.ndarray
    cap: np.ndarray
    power: np.ndarray  # in units of P_max / K
    gain: np.ndarray


@kernel
def run_slot(
    queues: Queues, outcome: Outcome, actions: np.ndarray, power_rule: int, beam_w: float, curve: RateCurve
) -> bool:
    """Serve one slot in every env. Returns False, with nothing changed, if an action is out of range.

    `actions` (B, K) holds each beam's cell. SOD = Σ_n (delivered_n − demand_n)², in Mbit².
    """
    n_envs, n_cells = queues.demand.shape
    size = outcome.beam_sink.shape[1]
    for env in range(n_envs):
        for beam in range(size):
            if not 0 <= actions[env, beam] < n_cells:
                return False
    cell, sink = np.empty(size, np.int64), np.empty(size, np.int64)
    beams = _Beams(cell, sink, np.empty(size), np.empty(size), np.empty(size), np.empty((size, size)))
    _serve(queues, outcome, actions, power_rule, beam_w, curve, beams)
    return True


@kernel_noalloc
def _serve(
    queues: Queues,
    outcome: Outcome,
    actions: np.ndarray,
    power_rule: int,
    beam_w: float,
    curve: RateCurve,
    beams: _Beams,
) -> None:
    n_envs, n_cells = queues.demand.shape
    for env in range(n_envs):
        n_lit = _light(queues, env, actions[env], beams, outcome.beam_sink[env])
        if power_rule == OPTIMIZED:
            budget = float(len(beams.power))
            report = optimise_power(beams.gain, beams.demand, beams.cap, n_lit, budget, curve, beams.power)
            outcome.per_env[STATUS, env] = report[0]
        for quantity in range(3):
            for cell in range(n_cells):
                outcome.per_cell[quantity, env, cell] = 0.0
        for k in range(n_lit):
            cell, sink = beams.cell[k], beams.sink[k]
            sinr = beam_sinr(beams.gain, beams.power, k, n_lit)
            delivered = min(rate_mbit(sinr, curve), beams.cap[k])
            outcome.per_cell[DELIVERED_BITS, env, cell] = delivered * 1e6
            outcome.per_cell[POWER_W, env, cell] = beams.power[k] * beam_w
            outcome.per_cell[SINR, env, cell] = sinr
            if delivered > 0:
                queues.backlog[env, sink] -= delivered
                queues.delivered[env, sink] += delivered
                refresh_cell(queues, env, cell)
        sod = 0.0
        for cell in range(n_cells):
            sod += queues.demand[env, cell] ** 2
        outcome.per_env[SOD, env] = sod
        outcome.per_env[SOD_TOTAL, env] += sod


@kernel_noalloc
def _light(queues: Queues, env: int, action: np.ndarray, beams: _Beams, beam_sink: np.ndarray) -> int:
    """Fill `beams` with the distinct cells of the action that see the satellite, and count them."""
    n_lit = 0
    for beam in range(len(beam_sink)):
        cell = action[beam]
        sink = queues.served[env, cell]
        lit = queues.in_view[env, cell]
        for k in range(n_lit):
            lit &= beams.cell[k] != cell
        beam_sink[beam] = sink if lit else NO_SINK
        if lit:
            beams.cell[n_lit], beams.sink[n_lit], beams.power[n_lit] = cell, sink, 1.0
            n_lit += 1
    for k in range(n_lit):
        sink = beams.sink[k]
        beams.demand[k] = queues.demand[env, beams.cell[k]]
        beams.cap[k] = queues.backlog[env, sink] if sink != NO_SINK else 0.0
        for other in range(n_lit):
            beams.gain[k, other] = queues.sink_gain[env, sink, beams.cell[other]]
    return n_lit
