"""The `info` of a slot. A batch gets a row per env, and a single env gets its own row alone."""

from typing import Any

import numpy as np

from bh_gym.compute.jit import kernel_step
from bh_gym.engine.simulator import Simulator
from bh_gym.engine.state import BULK, REALTIME, State


def handed_out(rows: np.ndarray, is_batch: bool) -> Any:
    """A copy of an array with a row per env. For a single env it is that env's row, or a plain number."""
    if is_batch:
        return rows.copy()
    return rows.item() if rows.ndim == 1 else rows[0].copy()


def slot_info(simulator: Simulator, is_batch: bool) -> dict[str, Any]:
    """What the last slot did. After a reset, all of that is zero."""
    state = simulator.state
    size = state.demand_mbit.size
    bits, power_w, sinr = np.zeros(size), np.zeros(size), np.zeros(size)
    _spread_over_cells(state, bits, power_w, sinr)
    sod = state.sod.copy() if is_batch else state.sod.item()
    status = state.power_status.copy() if is_batch else state.power_status.item()
    info = {"sod": sod, "delivered_bits": bits, "power_w": power_w, "sinr": sinr, "power_status": status}
    if simulator.measures_loss:
        dropped, realtime_dropped, realtime_delivered = np.empty(size), np.empty(size), np.zeros(size)
        _spread_classes(state, dropped, realtime_dropped, realtime_delivered)
        info["dropped_bits"], info["realtime_dropped_bits"] = dropped, realtime_dropped
        info["realtime_delivered_bits"] = realtime_delivered
    if is_batch:
        info |= {name: info[name].reshape(state.demand_mbit.shape) for name in info.keys() - {"sod", "power_status"}}
    if state.reports:
        info["demand"] = state.reports[-1]["demand"].copy()
    if simulator.kind == "constellation" or simulator.scenario.replace_satellites:
        beam_power_w, satellite_bits = np.zeros(state.beam_power.shape), np.zeros(state.satellite_mbit.shape)
        _spread_over_action(state, beam_power_w, satellite_bits)
        info["beam_power_w"] = handed_out(beam_power_w, is_batch)
        info["satellite_bits"] = handed_out(satellite_bits, is_batch)
    return info


def batch_reset_info(simulator: Simulator) -> dict[str, np.ndarray]:
    """A batch's reset gives only the present demand, and only under a delay."""
    return {name: rows for name, rows in slot_info(simulator, is_batch=True).items() if name == "demand"}


@kernel_step
def _spread_over_cells(state: State, bits: np.ndarray, power_w: np.ndarray, sinr: np.ndarray) -> None:
    """Write each serving beam's results at its cell, in flat arrays of B · N zeros."""
    n_envs, n_cells = state.demand_mbit.shape
    for env in range(n_envs):
        for k in range(state.n_serving[env]):
            place = env * n_cells + state.beam_cell[env, k]
            bits[place], sinr[place] = state.beam_delivered_mbit[env, k] * 1e6, state.beam_sinr[env, k]
            power_w[place] = state.beam_power[env, k] * state.unit_w[env]


@kernel_step
def _spread_classes(state: State, dropped: np.ndarray, realtime_dropped: np.ndarray, delivered: np.ndarray) -> None:
    """Write each cell's dropped bits, and the real-time bits that it was `delivered`, in flat arrays of B · N."""
    n_envs, n_cells = state.demand_mbit.shape
    for env in range(n_envs):
        for cell in range(n_cells):
            drops_mbit = state.slot_drops_mbit[env, cell]
            dropped[env * n_cells + cell] = (drops_mbit[BULK] + drops_mbit[REALTIME]) * 1e6
            realtime_dropped[env * n_cells + cell] = drops_mbit[REALTIME] * 1e6
        for k in range(state.n_serving[env]):
            delivered[env * n_cells + state.beam_cell[env, k]] = state.beam_realtime_mbit[env, k] * 1e6


@kernel_step
def _spread_over_action(state: State, power_w: np.ndarray, satellite_bits: np.ndarray) -> None:
    """Write each lit beam's power at its place in the action, and add up the bits, in zeros of (B, L) and (B, M)."""
    for env in range(len(power_w)):
        for k in range(state.n_lit[env]):
            power_w[env, state.beam_number[env, k]] = state.beam_power[env, k] * state.unit_w[env]
        for k in range(state.n_serving[env]):
            satellite_bits[env, state.beam_satellite[env, k]] += state.beam_delivered_mbit[env, k] * 1e6
