"""The last step of a slot: its cost, the visits to the cells, and the totals behind the metrics."""

from bh_gym.compute.jit import kernel_inline
from bh_gym.engine.rules.bands import band_share
from bh_gym.engine.rules.rule import visit_of
from bh_gym.engine.state import State


@kernel_inline
def account(state: State, env: int, slot: int, cycle_slots: int, switch_loss: float, revisit_slots: float) -> None:
    """Record the slot. Without `revisit_ms`, `revisit_slots` is infinite."""
    state.slots_run[env] = slot + 1
    state.cycle_phase[env] = (slot + 1) % cycle_slots / cycle_slots
    _charge_sod(state, env)
    _add_up_beams(state, env, switch_loss)
    _record_visits(state, env, revisit_slots)


@kernel_inline
def _charge_sod(state: State, env: int) -> None:
    """Eq. 8: SOD = Σ (delivered − demand before the slot)², which is Σ (demand after the slot)².

    Dropped bits count as demand here, even if the agent does not see them.
    """
    sod, unmet, hides_drops = 0.0, 0.0, state.hides_drops[env]
    for cell, shown in enumerate(state.demand_mbit[env]):
        demand = shown + state.dropped_mbit[env, cell] if hides_drops else shown
        sod += demand**2
        unmet += demand
    state.sod[env], state.unmet_mbit[env] = sod, unmet
    state.total_sod[env] += sod


@kernel_inline
def _add_up_beams(state: State, env: int, switch_loss: float) -> None:
    power = capacity = unused = switched_away = 0.0
    peak = state.peak_power[env]
    for k in range(state.n_lit[env]):
        power += state.beam_power[env, k]
        peak = max(peak, state.beam_power[env, k])
    for k in range(state.n_serving[env]):
        rate = state.beam_rate_mbit[env, k] * band_share(state, env, k)
        capacity += rate
        unused += state.beam_share[env, k] * state.beam_rate_mbit[env, k] - state.beam_delivered_mbit[env, k]
        if state.dark_slots[env, state.beam_cell[env, k]] > 0:
            switched_away += rate * switch_loss
    state.peak_power[env] = peak
    state.total_power_w[env] += power * state.unit_w[env]
    state.capacity_mbit[env] += capacity
    state.unused_mbit[env] += unused
    state.switched_away_mbit[env] += switched_away


@kernel_inline
def _record_visits(state: State, env: int, revisit_slots: float) -> None:
    """A cell counts as lit whenever a beam serves it, even with no power."""
    dark_slots, longest_gap = state.dark_slots[env], 0
    switches = relocks = handovers = 0
    for k in range(state.n_serving[env]):
        cell, visit = state.beam_cell[env, k], visit_of(state, env, k)
        switches += visit.dark_slots > 0
        relocks += visit.dark_slots > revisit_slots
        handovers += visit.is_handover
        longest_gap = max(longest_gap, visit.dark_slots)
        state.last_satellite[env, cell] = state.beam_satellite[env, k]
        dark_slots[cell] = -1  # so that the loop below brings it to 0
    for cell in range(len(dark_slots)):
        dark_slots[cell] += 1
    state.switches[env] += switches
    state.relocks[env] += relocks
    state.handovers[env] += handovers
    state.longest_gap_slots[env] = max(state.longest_gap_slots[env], longest_gap)
