"""What a rule knows of each cell, its `Outlook`, and what it then says that the bits there are `Worth`."""

from typing import NamedTuple

import numpy as np

from bh_gym.compute.jit import kernel
from bh_gym.engine.rules.forecast import RuleForecast, visits_in
from bh_gym.envs.observation import Observation, own_gains
from bh_gym.errors import InputError, warn
from bh_gym.physics.link import shannon_bits_per_hz
from bh_gym.scenario import Scenario

_CRUMB = 1e-6  # of a backlog; a bulk part below this is the rounding of float32
_ROUNDING_PACKETS = 1e-3
_LEAST_PACKET = 0.01  # of a whole one; the demand includes dropped bits, which must not look like countless crumbs


class Worth(NamedTuple):
    """What a beam can earn in each cell. Every search takes this. The arrays are (B, N), or (N,) within a kernel."""

    slot_share: np.ndarray  # a beam's rate is multiplied by this
    realtime_mbit: np.ndarray  # the queued real-time bits, which a beam sends before the bulk
    realtime: np.ndarray  # the worth of one real-time Mbit
    bulk_mbit: np.ndarray
    bulk: np.ndarray  # the worth of one bulk Mbit


@kernel
def worth_of_env(worth: Worth, env: int) -> Worth:
    """One env's row of each array."""
    slot_share, realtime_mbit, realtime, bulk_mbit, bulk = worth
    return Worth(slot_share[env], realtime_mbit[env], realtime[env], bulk_mbit[env], bulk[env])


class Past(NamedTuple):
    """What a rule with a memory knows of each cell (B, N) beyond the present observation."""

    slot: np.ndarray  # (B, 1)
    demand_mbit: np.ndarray  # the present one, which under a delay is an estimate
    usual_rate_mbit: np.ndarray  # the mean of `Outlook.lone_mbit` so far
    cycle_mbit: np.ndarray  # what usually arrives in a cycle


class Outlook(NamedTuple):
    """Arrays (B, N) about each cell's served sink, for a batch of B envs."""

    due_mbit: np.ndarray  # (B, N, R): entry d is the real-time Mbit that must go within d + 1 slots
    realtime_mbit: np.ndarray
    bulk_mbit: np.ndarray
    age_slots: np.ndarray  # of the cell's oldest bit; 0 if the observation does not show it
    was_lit: np.ndarray  # in the last slot; false if the observation does not show it
    slot_share: np.ndarray  # what the rules would leave to a beam
    lone_mbit: np.ndarray  # what a beam from the strongest satellite carries in a slot, at Shannon's rate and alone
    past: Past  # without a memory, this is filled from the present observation

    def worth(self, bulk: np.ndarray, realtime: np.ndarray) -> Worth:
        """The queued bits, at this worth for a Mbit of each class."""
        return Worth(self.slot_share, self.realtime_mbit, realtime, self.bulk_mbit, bulk)


def outlook_in(batch: Observation, scenario: Scenario, rules: RuleForecast) -> Outlook:
    """Read a batch of observations. With one class, R is 0 and all bits are bulk."""
    backlog_mbit = batch["sink_demand"].astype(float)
    nothing = np.zeros(backlog_mbit.shape)
    due_mbit = batch.get("realtime_backlog", nothing[:, :0]).astype(float).reshape(*nothing.shape, -1)
    realtime_mbit = due_mbit @ np.ones(due_mbit.shape[-1])
    bulk_mbit = backlog_mbit - realtime_mbit
    bulk_mbit[bulk_mbit < _CRUMB * backlog_mbit] = 0
    lone_mbit = scenario.slot_mbit * shannon_bits_per_hz(own_gains(batch).max(axis=-2).astype(float))
    return Outlook(
        due_mbit=due_mbit,
        realtime_mbit=realtime_mbit,
        bulk_mbit=bulk_mbit,
        age_slots=(nothing + batch.get("age", 0)) / scenario.slot_ms,
        was_lit=batch["dark_slots"] == 0 if "dark_slots" in batch else nothing > 0,
        slot_share=rules.slot_shares(visits_in(batch)),
        lone_mbit=lone_mbit,
        past=Past(np.zeros((len(nothing), 1), np.int64), batch["demand"], lone_mbit, nothing),
    )


@kernel
def waiting_packets(
    demand_mbit: np.ndarray, served_mbit: np.ndarray, packet_mbit: float
) -> tuple[np.ndarray, np.ndarray]:
    """The fewest unfinished packets that each cell (B, N) can have, and the mean share that is then left of them.

    The served sink has the longest queue, so no other sink's packet has more left than that. An idle cell gets zeros.
    """
    n_envs, n_cells = demand_mbit.shape
    count, left = np.zeros((n_envs, n_cells)), np.zeros((n_envs, n_cells))
    for env in range(n_envs):
        for cell in range(n_cells):
            served = served_mbit[env, cell] / packet_mbit
            if served > 0:
                others = max(demand_mbit[env, cell] / packet_mbit - served, 0.0)
                n_others = np.ceil(others / min(max(served, _LEAST_PACKET), 1.0) - _ROUNDING_PACKETS)
                count[env, cell] = np.ceil(served * (1 - _CRUMB)) + n_others
                left[env, cell] = min((served + others) / count[env, cell], 1.0)
    return count, left


def check_deadline(observation: Observation, scenario: Scenario) -> None:
    """Refuse an observation whose real-time deadline is not the scenario's."""
    n_shown = np.size(observation["realtime_backlog"]) if "realtime_backlog" in observation else 0
    if n_shown != observation["demand"].size * scenario.deadline_slots:
        raise InputError(
            f"This agent was made for a real-time deadline of {scenario.deadline_slots} slots, and the observation has "
            "another. Make the agent from the env it drives."
        )


def warn_if_without_age(scenario: Scenario, reader: str) -> None:
    """Tell the user if the agent of this name will not find the key `age`."""
    if not scenario.shows_age:
        warn(f"{reader} reads age, which this env does not show. Make it with observe_age=True.")
