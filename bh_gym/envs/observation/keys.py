"""The table of the observation's keys. The spaces, wrappers, multi-agent views, policies and the manual all read it."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from gymnasium import spaces

from bh_gym.engine.measures.metrics import satisfaction
from bh_gym.engine.rules.table import RULES, rules_on, rules_showing
from bh_gym.engine.simulator import Simulator
from bh_gym.envs.observation import readings
from bh_gym.envs.observation.scales import UNBOUNDED, Scale

Observation = dict[str, np.ndarray]


class Shown(NamedTuple):
    """When a key is part of the observation, in words and as a test."""

    words: str
    test: Callable[[Simulator], object]


ALWAYS = Shown("always", lambda sim: True)
BY_RULES = Shown("", lambda sim: False)  # only while a rule that lists the key is on
JOINT = Shown("in the joint env", lambda sim: sim.kind == "joint")
CONSTELLATION = Shown("in the constellation env", lambda sim: sim.kind == "constellation")
ALL_GAINS = Shown("without neighbours", lambda sim: not sim.scenario.neighbours)
NEAR_GAINS = Shown("with neighbours", lambda sim: sim.scenario.neighbours)
STEERED = Shown("with precoding", lambda sim: sim.scenario._steers)
JOINT_STEERED = Shown("in the joint env, with precoding", lambda sim: JOINT.test(sim) and STEERED.test(sim))
AGES = Shown(
    "with observe_age=true, lifetime_ms, realtime_share, or the reward delay, loss or packets",
    lambda sim: sim.scenario.shows_age,
)


class Key(NamedTuple):
    """One key of the observation. Its values are flattened row by row, as float32."""

    meaning: str
    axes: str  # of one env's values, as `State` names them; PettingZoo splits a first axis M among the satellites
    source: str | Callable[[Simulator], np.ndarray]  # a field of `State`, or a function with a row for each env
    shown: Shown = ALWAYS
    bounds: tuple[float, float | str] = (0, UNBOUNDED)  # the upper one may be the name of an axis
    amount_scale: Scale = Scale.SQUASHED  # how it is scaled if it has no upper bound
    is_delayed: bool = True  # whether `state_delay_slots` holds it back; the scheduler knows its own clock and beams
    is_shareable: bool = False  # whether a batch with copy=False may show the state's own array

    def read(self, simulator: Simulator) -> np.ndarray:
        """Its present values, with a row for each env."""
        return getattr(simulator.state, self.source) if isinstance(self.source, str) else self.source(simulator)

    def box(self, sizes: Mapping[str, int]) -> spaces.Box:
        """The space of one env's values."""
        low, high = (np.float32(sizes[end] if isinstance(end, str) else end) for end in self.bounds)
        return spaces.Box(low, high, (math.prod(sizes[axis] for axis in self.axes.split()),), np.float32)

    @property
    def scale(self) -> Scale:
        """How it is brought into the range from 0 to 1."""
        return self.amount_scale if UNBOUNDED in self.bounds else Scale.BY_BOUNDS

    @property
    def is_extra_for_cells(self) -> bool:
        """Whether it says more about the cells than every env does. Policies add such keys to their inputs."""
        return self.axes.endswith(("N", "N R")) and self.shown not in (ALWAYS, JOINT, ALL_GAINS, NEAR_GAINS, STEERED)


# An observation lists its keys in this order, so a new key goes at the end.
KEYS = {
    "cycle_phase": Key(
        meaning="The share of the cycle that has passed. Packets arrive at 0",
        axes="",
        source="cycle_phase",
        bounds=(0, 1),
        is_delayed=False,
    ),
    "demand": Key(
        meaning="The cell's unmet demand in Mbit: what is queued, and normally also what has been dropped",
        axes="N",
        source="demand_mbit",
        amount_scale=Scale.BY_LARGEST,
    ),
    "gain": Key(
        meaning="Entry a, n, m is the linear SNR at cell n's served sink from satellite a's beam of P_max/K on cell m",
        axes="M N N",
        source="served_gain",
        shown=ALL_GAINS,
        is_shareable=True,
    ),
    "sink_demand": Key(
        meaning="The backlog of the cell's served sink, in Mbit",
        axes="N",
        source="served_backlog_mbit",
        amount_scale=Scale.SQUASHED_MBIT,
    ),
    "served_sink": Key(
        meaning="The cell's served sink, or −1 in a cell without sinks",
        axes="N",
        source="served_sink",
        shown=JOINT,
        bounds=(-1, "S"),
    ),
    "sink_backlog": Key(
        meaning="The sink's queue, in Mbit",
        axes="S",
        source="backlog_mbit",
        shown=JOINT,
        amount_scale=Scale.SQUASHED_MBIT,
    ),
    "sink_cell": Key(
        meaning="The sink's cell, or −1 for padding",
        axes="S",
        source="sink_cell",
        shown=JOINT,
        bounds=(-1, "N"),
    ),
    "sink_gain": Key(
        meaning="Entry s, m is the linear SNR at sink s from a beam of P_max/K on cell m",
        axes="S N",
        source="sink_gain",
        shown=JOINT,
        is_shareable=True,
    ),
    "sink_offered": Key(
        meaning="The sink's mean arrivals per cycle so far, in Mbit",
        axes="S",
        source=lambda sim: sim.state.arrived_mbit / (sim.state.cycle + 1),
        shown=JOINT,
        amount_scale=Scale.SQUASHED_MBIT,
    ),
    "sink_satisfaction": Key(
        meaning="The share of the sink's arrivals that has been delivered",
        axes="S",
        source=lambda sim: satisfaction(sim.state.delivered_mbit, sim.state.arrived_mbit),
        shown=JOINT,
        bounds=(0, 1),
    ),
    "age": Key(
        meaning="How long the cell's oldest bit has waited, in ms", axes="N", source=readings.age_ms, shown=AGES
    ),
    "sink_age": Key(
        meaning="How long the sink's oldest bit has waited, in ms",
        axes="S",
        source=readings.sink_age_ms,
        shown=Shown("in the joint env, beside age", lambda sim: JOINT.test(sim) and AGES.test(sim)),
    ),
    "rejection": Key(
        meaning="Entry a, b, n is the relative gain towards satellite b of cell n's served sink, while it points at a",
        axes="M M N",
        source=readings.rejection,
        shown=CONSTELLATION,
    ),
    "lit_since": Key(
        meaning="How often the cell has been lit since the state that is shown",
        axes="N",
        source="recent_visits",
        shown=BY_RULES,
        is_delayed=False,
    ),
    "serving": Key(
        meaning="The satellite that served the cell last. It is −1 if none has, and M if that one has been replaced",
        axes="N",
        source="last_satellite",
        shown=CONSTELLATION._replace(words="in the constellation env, and wherever handover_loss has an effect"),
        bounds=(-1, "M"),
        is_delayed=False,
    ),
    "dark_slots": Key(
        meaning="The slots since the cell was lit: 0 if it just was, and 1 at a reset",
        axes="N",
        source="dark_slots",
        shown=BY_RULES,
        is_delayed=False,
    ),
    "realtime_backlog": Key(
        meaning="Entry n, d is the real-time Mbit of cell n's served sink that can wait for d more slots",
        axes="N R",
        source="served_realtime_mbit",
        shown=Shown("with realtime_share", lambda sim: sim.scenario.has_classes),
        amount_scale=Scale.SQUASHED_MBIT,
    ),
    "own_gain": Key(
        meaning="Entry a, n is the linear SNR at cell n's served sink from satellite a's beam of P_max/K on that cell",
        axes="M N",
        source="served_own_gain",
        shown=NEAR_GAINS,
        is_shareable=True,
    ),
    "neighbour_gain": Key(
        meaning="Entry a, n, j is the linear SNR at cell n's served sink from satellite a's beam on n's j-th neighbour",
        axes="M N J",
        source="served_neighbour_gain",
        shown=NEAR_GAINS,
        is_shareable=True,
    ),
    "far_gain": Key(
        meaning="Entry a, n is the sum of the linear SNRs at cell n's served sink from satellite a's beams on all "
        "cells beyond n's neighbours",
        axes="M N",
        source="served_far_gain",
        shown=NEAR_GAINS,
        is_shareable=True,
    ),
    "sync_cells": Key(
        meaning="1 if the sweep lights the cell in the coming slot, and otherwise 0",
        axes="N",
        source=readings.sync_cells,
        shown=Shown("with sync_period_ms", lambda sim: sim.scenario.sync_period_ms),
        bounds=(0, 1),
        is_delayed=False,
    ),
    "replaced": Key(
        meaning="1 if the satellite's place has changed hands just before the coming slot, and otherwise 0",
        axes="M",
        source=lambda sim: sim.state.is_replaced & (sim.state.sky_slot == sim.state.slot)[:, None],
        shown=Shown("with replace_satellites", lambda sim: sim.scenario.replace_satellites),
        bounds=(0, 1),
        is_delayed=False,
    ),
    "steered_gain": Key(
        meaning="Entry a, n is the linear SNR at cell n's served sink on the axis of satellite a's beam of P_max/K",
        axes="M N",
        source=lambda sim: readings.of_served_sinks(sim.state, sim.state.sink_steered_gain[..., None]),
        shown=STEERED,
        is_shareable=True,
    ),
    "direction": Key(
        meaning="Entry a, n is the east and north parts of the unit vector that satellite a aims at that sink",
        axes="M N UV",
        source=lambda sim: readings.of_served_sinks(sim.state, sim.state.sink_direction),
        shown=STEERED,
        bounds=(-1, 1),
    ),
    "sink_steered_gain": Key(
        meaning="The same as `steered_gain`, for every sink",
        axes="S",
        source="sink_steered_gain",
        shown=JOINT_STEERED,
        is_shareable=True,
    ),
    "sink_direction": Key(
        meaning="The same as `direction`, for every sink",
        axes="S UV",
        source="sink_direction",
        shown=JOINT_STEERED,
        bounds=(-1, 1),
    ),
}


def shown_keys(simulator: Simulator) -> list[str]:
    """The keys of an env's observation."""
    of_rules = {name for rule in rules_on(simulator.scenario) for name in RULES[rule].keys}
    return [name for name, key in KEYS.items() if key.shown.test(simulator) or name in of_rules]


def when_shown(name: str) -> str:
    """In which envs the observation has this key, in words."""
    rules = " or ".join(rules_showing(name))
    return KEYS[name].shown.words or f"with {rules}"


def single_observations(batch: Observation) -> list[Observation]:
    """The observation of each env of a batch."""
    return [{key: rows[env] for key, rows in batch.items()} for env in range(len(next(iter(batch.values()))))]
