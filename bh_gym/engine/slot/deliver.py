"""The steps that turn power into rates, and rates into delivered bits."""

import math

import numpy as np

from bh_gym.compute.jit import Switch, kernel_inline
from bh_gym.engine.queues.bulk import Moment, take_oldest
from bh_gym.engine.queues.cells import copy_served_gain, prefetch_served_gain, refresh_cell
from bh_gym.engine.queues.realtime import settle_backlog, take_realtime
from bh_gym.engine.state import LOWEST_SINR_DB, N_SINR_BINS, SINR_BIN_DB, State
from bh_gym.physics.link import RateCurve, beam_sinr, rate_mbit

_BINS_PER_LN, _BIN_OF_0_DB = 10 / math.log(10) / SINR_BIN_DB, -LOWEST_SINR_DB / SINR_BIN_DB


@kernel_inline
def compute_rates(state: State, env: int, curve: RateCurve) -> None:
    """Each serving beam's SINR (eq. 5), and the Mbit that it can carry in a whole slot (eq. 6)."""
    for k in range(state.n_serving[env]):
        state.beam_sinr[env, k] = beam_sinr(state.beam_gain[env], state.beam_power[env], k, state.n_lit[env])
    for k in range(state.n_serving[env]):  # in a loop of their own, the logarithms need not wait for the sums
        state.beam_rate_mbit[env, k] = rate_mbit(state.beam_sinr[env, k], curve)


@kernel_inline
def count_sinrs(state: State, env: int) -> None:
    """Add to the histogram. A beam without power or without a sink has an SINR of 0, and is left out."""
    for k in range(state.n_serving[env]):
        sinr = np.float32(state.beam_sinr[env, k])  # its logarithm is then faster
        if sinr > 0:
            place = int(_BIN_OF_0_DB + _BINS_PER_LN * math.log(sinr))
            state.sinr_bins[env, min(max(place, 0), N_SINR_BINS - 1)] += 1


@kernel_inline
def deliver(state: State, env: int, now: Moment, extras: Switch) -> None:
    """Each serving beam delivers its rate for its share of the slot, but no more than its sink has queued."""
    for k in range(state.n_serving[env]):
        state.beam_delivered_mbit[env, k] = state.beam_realtime_mbit[env, k] = 0.0
        room_mbit = state.beam_share[env, k] * state.beam_rate_mbit[env, k]
        deliver_to(state, env, k, state.beam_sink[env, k], room_mbit, now, extras)


@kernel_inline
def deliver_to(state: State, env: int, k: int, sink: int, room_mbit: float, now: Moment, extras: Switch) -> float:
    """Let beam k deliver up to `room_mbit` to a sink of its cell, the real-time bits first. Returns the Mbit."""
    mbit = min(room_mbit, state.backlog_mbit[env, sink])
    state.beam_delivered_mbit[env, k] += mbit
    if mbit > 0:
        cell = state.beam_cell[env, k]
        state.backlog_mbit[env, sink] -= mbit
        state.delivered_mbit[env, sink] += mbit
        bulk_mbit = reported_mbit = mbit * 1e6 * 1e-6  # this round trip keeps the released results to the last bit
        if extras is not None:
            realtime_mbit = take_realtime(state, env, cell, sink, reported_mbit, now.bin_slots)
            state.beam_realtime_mbit[env, k] += realtime_mbit
            bulk_mbit = max(reported_mbit - realtime_mbit, 0.0)
        take_oldest(state, env, cell, sink, bulk_mbit, now, extras)
        if extras is not None:
            settle_backlog(state, env, sink, now.cycle)
        refresh_cell(state, env, cell, extras)
        prefetch_served_gain(state, env, cell)
        state.satellite_mbit[env, state.beam_satellite[env, k]] += reported_mbit
    return mbit


@kernel_inline
def follow_served_sinks(state: State, env: int) -> None:
    """After a delivery, another sink may be the one that its cell serves. Show that sink's gains."""
    for k in range(state.n_serving[env]):
        copy_served_gain(state, env, state.beam_cell[env, k])
