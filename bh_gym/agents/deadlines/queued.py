"""What waits in each cell, as the rules for deadlines and the guided policy read it from an observation."""

from typing import NamedTuple

import numpy as np

from bh_gym.envs.observation import Observation, own_gains
from bh_gym.physics.link import shannon_bits_per_hz
from bh_gym.scenario import Scenario

_CRUMB = 1e-6  # of a backlog; a bulk part below this is the rounding of float32


class Queued(NamedTuple):
    """Arrays (B, N) about each cell's served sink, for a batch of B envs."""

    due_mbit: np.ndarray  # (B, N, R): entry d is the real-time Mbit that must go within d + 1 slots
    realtime_mbit: np.ndarray
    bulk_mbit: np.ndarray
    age_slots: np.ndarray  # of the cell's oldest bit; 0 if the observation does not show it
    was_lit: np.ndarray  # in the last slot; false if the observation does not show it
    slot_share: np.ndarray  # what `switch_loss` would leave to a beam
    lone_mbit: np.ndarray  # what a beam from the strongest satellite carries in a slot, at Shannon's rate and alone


def queued_in(batch: Observation, scenario: Scenario) -> Queued:
    """Read a batch of observations. With one class, R is 0 and all bits are bulk."""
    backlog_mbit = batch["sink_demand"].astype(float)
    nothing = np.zeros(backlog_mbit.shape)
    due_mbit = batch.get("realtime_backlog", nothing[:, :0]).astype(float).reshape(*nothing.shape, -1)
    realtime_mbit = due_mbit @ np.ones(due_mbit.shape[-1])
    bulk_mbit = backlog_mbit - realtime_mbit
    bulk_mbit[bulk_mbit < _CRUMB * backlog_mbit] = 0
    was_lit = batch["dark_slots"] == 0 if "dark_slots" in batch else nothing > 0
    return Queued(
        due_mbit=due_mbit,
        realtime_mbit=realtime_mbit,
        bulk_mbit=bulk_mbit,
        age_slots=(nothing + batch.get("age", 0)) / scenario.slot_ms,
        was_lit=was_lit,
        slot_share=1 - scenario.switch_loss * ~was_lit,
        lone_mbit=scenario.slot_mbit * shannon_bits_per_hz(own_gains(batch).max(axis=-2).astype(float)),
    )
