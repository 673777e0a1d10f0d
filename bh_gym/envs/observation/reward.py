"""The reward of a slot: one of the built-in kinds, or a user's function."""

from typing import Any

import numpy as np

from bh_gym.engine.simulator import Simulator
from bh_gym.envs.observation import readings
from bh_gym.envs.observation.info import handed_out, slot_info
from bh_gym.physics.own_models import checked_reward


def collect_reward(simulator: Simulator, info: dict[str, Any], is_batch: bool) -> Any:
    """The last slot's reward, with one for each env in a batch. It is also added to the episode's return."""
    reward, state = _reward(simulator, info, is_batch), simulator.state
    if state.slot > state.first_counted_slot:
        state.total_reward = state.total_reward + reward
    return reward


def _reward(simulator: Simulator, info: dict[str, Any], is_batch: bool) -> Any:
    """docs/env.md defines each kind."""
    scenario, state = simulator.scenario, simulator.state
    if scenario.reward == "sod":
        return -info["sod"]
    if scenario.reward == "loss":
        return 0.0 - handed_out(state.slot_loss_mbit, is_batch)  # a plain minus would give −0.0
    if scenario.reward == "delay":
        return -handed_out(state.unmet_mbit, is_batch) * scenario.slot_ms
    if scenario.reward == "packets":
        return 0.0 - handed_out(state.waiting_packets, is_batch) * scenario.slot_ms
    if scenario.reward == "throughput":
        return info["delivered_bits"].sum(axis=-1) * 1e-6
    return handed_out(_own_rewards(simulator), is_batch)


def _own_rewards(simulator: Simulator) -> np.ndarray:
    """Call the user's function for each env. It gets arrays of its own, so it cannot change what `step` returns."""
    n_envs = simulator.state.sizes["B"]
    queues = {"backlog_bits": simulator.state.left_mbit * 1e6, "age_ms": readings.age_ms(simulator)}
    # Under a delay, a single env's `demand` has no axis for the env.
    rows = slot_info(simulator, is_batch=True) | queues
    rows |= {"demand": rows["demand"].reshape(n_envs, -1)} if "demand" in rows else {}
    infos = (
        {name: values[env] if values.ndim > 1 else values.item(env) for name, values in rows.items()}
        for env in range(n_envs)
    )
    return np.array(
        [checked_reward(own.reward, info) for own, info in zip(simulator.own_functions, infos, strict=True)]
    )
