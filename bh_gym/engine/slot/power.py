"""The step that sets `State.beam_power`. Its unit is P_max / K, so each satellite has a budget of K.

No beam gets more than its `beam_limit`. The step begins at equal power, which the rules have already lowered to that.
The sweep's beams stay there. The other beams share the rest of the budget, and take the sweep's interference as noise.

Optimized power solves the paper's eq. 14: it chooses the powers that minimise this slot's SOD. `stairs` is the rate
curve if that has DVB's steps, and otherwise None, in which case the search among the steps is not even compiled.
Sparse power approximates the same choice.
"""

import numpy as np

from bh_gym.compute.jit import kernel, kernel_inline, kernel_noalloc, kernel_step, kernel_step_alloc
from bh_gym.compute.memory import copy_into
from bh_gym.compute.quick import quick_sum
from bh_gym.engine.state import NONE, State
from bh_gym.physics.link import RateCurve, beam_sinr, rate_mbit, sod_change
from bh_gym.power.smooth import EQUAL_POWER_KEPT
from bh_gym.power.sparse import Coupling, optimise_sparse
from bh_gym.power.stage import optimise_power

_ROUNDS = 2  # in the second, each satellite sees the others' answers; a third adds little


@kernel_step
def grant_requests(state: State, first: int, stop: int, power_levels: int) -> None:
    """Give each beam the level that it asks for, up to its limit.

    If a satellite's beams then still ask for more than its budget, all are scaled down by the same factor.
    """
    _, n_satellites, n_beams = state.aimed_cell.shape
    for env in range(first, stop):
        power, limit, satellites = state.beam_power[env], state.beam_limit[env], state.beam_satellite[env]
        chosen, budget = range(state.n_sweeping[env], state.n_lit[env]), _budget(state, env)
        for satellite in range(n_satellites):
            requested = 0.0
            for k in chosen:
                if satellites[k] == satellite:
                    power[k] = min(state.beam_level[env, k], limit[k] * power_levels / n_beams)
                    requested += power[k]
            unit = budget / max(requested, power_levels * (budget / n_beams))
            for k in chosen:
                if satellites[k] == satellite:
                    power[k] = min(power[k] * unit, limit[k])  # against rounding


@kernel_inline
def _budget(state: State, env: int) -> float:
    """What the sweep leaves of a satellite's power."""
    _, _, n_beams = state.aimed_cell.shape
    budget = float(n_beams)
    for k in range(state.n_sweeping[env]):
        budget -= state.beam_power[env, k]
    return budget


@kernel_step
def optimise_alone(state: State, first: int, stop: int, curve: RateCurve, stairs: RateCurve | None) -> None:
    """Solve eq. 14 for a single satellite, which has no others to take turns with."""
    _, _, n_beams = state.aimed_cell.shape
    for env in range(first, stop):
        gain, share, power = state.beam_gain[env], state.beam_share[env], state.beam_power[env]
        demand, backlog = state.beam_demand_mbit[env], state.beam_backlog_mbit[env]
        state.power_status[env], _, _ = optimise_power(
            gain, demand, backlog, share, state.beam_limit[env], state.n_lit[env], float(n_beams), curve, stairs, power
        )


@kernel_step_alloc
def optimise_beside_sweep(state: State, first: int, stop: int, curve: RateCurve, stairs: RateCurve | None) -> None:
    """Solve eq. 14 for the beams that the agent has chosen."""
    for env in range(first, stop):
        state.power_status[env] = _take_turn(state, env, 0, curve, stairs)


@kernel_step_alloc
def optimise_among_neighbours(state: State, first: int, stop: int, curve: RateCurve, neighbours: np.ndarray) -> None:
    """Approximate eq. 14 for a single satellite, as `power.sparse` describes. `neighbours` is (N, J)."""
    for env in range(first, stop):
        chosen, budget = slice(state.n_sweeping[env], state.n_lit[env]), _budget(state, env)
        coupling, share = _coupling(state, env, neighbours), state.beam_share[env, chosen]
        demand, backlog = state.beam_demand_mbit[env, chosen], state.beam_backlog_mbit[env, chosen]
        power, limit = state.beam_power[env, chosen], state.beam_limit[env, chosen]
        state.power_status[env] = optimise_sparse(coupling, demand, backlog, share, limit, budget, curve, power)


@kernel
def _coupling(state: State, env: int, neighbours: np.ndarray) -> Coupling:
    n_sweeping, n_lit = state.n_sweeping[env], state.n_lit[env]
    (n_cells, n_neighbours), cells = neighbours.shape, state.beam_cell[env, n_sweeping:n_lit]
    beam_at, n_pairs, room = np.empty(n_cells, np.int64), 0, len(cells) * n_neighbours + 1
    own, far = np.empty(len(cells)), np.empty(len(cells))
    hearer, speaker, gain = np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room)
    beam_at.fill(NONE)
    for k, cell in enumerate(cells):
        beam_at[cell] = k
    for k, cell in enumerate(cells):
        heard, first_pair = state.beam_gain[env, n_sweeping + k, n_sweeping:n_lit], n_pairs
        for neighbour in neighbours[cell]:
            speaker[n_pairs] = beam_at[neighbour]
            n_pairs += beam_at[neighbour] != NONE
        own[k], far[k] = heard[k], quick_sum(heard[:k]) + quick_sum(heard[k + 1 :])
        for pair in range(first_pair, n_pairs):
            hearer[pair], gain[pair] = k, heard[speaker[pair]]
            far[k] = max(far[k] - gain[pair], 0.0)
        noise = 1.0
        for other in range(n_sweeping):
            noise += state.beam_gain[env, n_sweeping + k, other] * state.beam_power[env, other]
        own[k], far[k] = own[k] / noise, far[k] / noise
        for pair in range(first_pair, n_pairs):
            gain[pair] /= noise
    return Coupling(own, far, hearer[:n_pairs], speaker[:n_pairs], gain[:n_pairs])


@kernel
def optimise_in_turns(state: State, first: int, stop: int, curve: RateCurve, stairs: RateCurve | None) -> None:
    """Let each satellite in turn solve eq. 14, for some rounds. Keep the best round, or equal power if it is better."""
    _, n_satellites, _ = state.aimed_cell.shape
    for env in range(first, stop):
        best_power, lowest = state.beam_power[env].copy(), _sod_change(state, env, curve)
        state.power_status[env] = EQUAL_POWER_KEPT
        for _ in range(_ROUNDS):
            worst_status = 0
            for satellite in range(n_satellites):
                worst_status = max(worst_status, _take_turn(state, env, satellite, curve, stairs))
            change = _sod_change(state, env, curve)
            if change <= lowest:
                lowest, state.power_status[env] = change, worst_status
                copy_into(best_power, state.beam_power[env])
        copy_into(state.beam_power[env], best_power)


@kernel
def _take_turn(state: State, env: int, satellite: int, curve: RateCurve, stairs: RateCurve | None) -> int:
    """Set one satellite's power, with the others' interference added to its noise. Returns the solver's status."""
    _, _, n_beams = state.aimed_cell.shape
    own, n_own, gain = np.empty(n_beams, np.int64), 0, np.empty((n_beams, n_beams))
    demand, backlog, share = np.empty(n_beams), np.empty(n_beams), np.empty(n_beams)
    limit, power = np.empty(n_beams), np.empty(n_beams)
    for k in range(state.n_sweeping[env], state.n_lit[env]):
        if state.beam_satellite[env, k] == satellite:
            own[n_own], share[n_own], limit[n_own] = k, state.beam_share[env, k], state.beam_limit[env, k]
            demand[n_own], backlog[n_own] = state.beam_demand_mbit[env, k], state.beam_backlog_mbit[env, k]
            state.beam_power[env, k] = 0.0
            n_own += 1
    for i in range(n_own):
        noise = 1.0
        for other in range(state.n_lit[env]):
            noise += state.beam_gain[env, own[i], other] * state.beam_power[env, other]
        for j in range(n_own):
            gain[i, j] = state.beam_gain[env, own[i], own[j]] / noise
    status, _, _ = optimise_power(gain, demand, backlog, share, limit, n_own, _budget(state, env), curve, stairs, power)
    for i in range(n_own):
        state.beam_power[env, own[i]] = power[i]
    return status


@kernel_noalloc
def _sod_change(state: State, env: int, curve: RateCurve) -> float:
    """What the slot would add to the SOD at the present powers. It is 0 or less."""
    total = 0.0
    for k in range(state.n_serving[env]):
        sinr = beam_sinr(state.beam_gain[env], state.beam_power[env], k, state.n_lit[env])
        mbit = min(state.beam_share[env, k] * rate_mbit(sinr, curve), state.beam_backlog_mbit[env, k])
        total += sod_change(mbit, state.beam_demand_mbit[env, k])
    return total
