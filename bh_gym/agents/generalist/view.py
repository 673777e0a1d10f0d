"""From the env's own observations to those of `CellObservation`, for the wrappers and for the generalist."""

import math
from collections.abc import Collection

import numpy as np
from gymnasium import spaces

from bh_gym.agents.clock import Now
from bh_gym.agents.generalist.columns import COLUMNS, Fields, Known, fill_columns
from bh_gym.agents.memory import Memory, mean_visit_share
from bh_gym.agents.references import cost_is_loss, cost_is_packet_time
from bh_gym.agents.worth import waiting_packets
from bh_gym.compute.jit import kernel, kernel_step
from bh_gym.engine.rules.forecast import RuleForecast, handovers_in
from bh_gym.engine.rules.rule import Visit
from bh_gym.engine.rules.table import rules_on, rules_showing
from bh_gym.engine.world import seen_places_of
from bh_gym.envs.observation import Observation
from bh_gym.envs.observation.gains import near_gains
from bh_gym.envs.observation.scales import UNBOUNDED
from bh_gym.physics.geometry import nearest_cells
from bh_gym.physics.link import rate_curve
from bh_gym.scenario import Scenario

NO_BEAM = -1  # in `beam_satellite`, for an entry of the action that is only padding
_VISIT_SHARE = 0.85  # of its rate without interference, which a beam delivers in a usual slot


def n_neighbours_of(scenario: Scenario) -> int:
    """With all the gains, every other cell is a neighbour."""
    return scenario.neighbours or scenario.n_cells - 1


def cell_shapes(n_cells: int, n_neighbours: int, n_satellites: int, all_beams: int) -> dict[str, tuple[int, ...]]:
    """The shape of each key, for one env. docs/wrappers.md describes the keys."""
    per_link = n_satellites, n_cells
    return {
        "beam_satellite": (all_beams,),
        "cells": (n_cells, len(COLUMNS)),
        "far_gain": per_link,
        "mask": (n_cells,),
        "neighbour_gain": (*per_link, n_neighbours),
        "neighbours": (n_cells, n_neighbours),
        "own_gain": per_link,
        "rejection": (n_satellites, *per_link),
        "slot_share": per_link,
    }


def cell_space(n_cells: int, n_neighbours: int, n_satellites: int, all_beams: int) -> spaces.Dict:
    """The space of one env's observations."""
    indices = {"beam_satellite": (NO_BEAM, n_satellites - 1), "neighbours": (0, max(n_cells - 1, 1))}
    boxes: dict[str, spaces.Space] = {}
    for key, shape in cell_shapes(n_cells, n_neighbours, n_satellites, all_beams).items():
        low, high = indices.get(key, (0, 1 if key in ("cells", "mask", "slot_share") else UNBOUNDED))
        boxes[key] = spaces.Box(low, high, shape, np.int32 if key in indices else np.float32)
    return spaces.Dict(boxes)


def _fields_of(scenario: Scenario) -> Fields:
    fields = Fields(
        all_beams=scenario.all_beams,
        n_satellites=scenario.n_satellites,
        slot_ms=scenario.slot_ms,
        slot_mbit=scenario.slot_mbit,
        cycle_slots=scenario.cycle_slots,
        episode_slots=scenario.episode_slots,
        lifetime_slots=scenario.lifetime_slots or math.inf,
        revisit_slots=math.inf if scenario.revisit_slots is None else scenario.revisit_slots,
        delay_slots=scenario.state_delay_slots,
        switch_loss=scenario.switch_loss,
        realtime_weight=scenario.realtime_weight,
        counts_loss=cost_is_loss(scenario),
        has_steps=scenario.rate_model != "shannon",
        is_clustered=bool(scenario.hotspots or scenario.sinks_file),
        counts_packets=cost_is_packet_time(scenario),
        sweep_share=min(scenario.n_cells / (scenario.sync_slots or math.inf) / scenario.n_beams, 1),
    )
    return Fields._make(map(float, fields))


def unmet_features(scenario: Scenario, columns: Collection[str]) -> list[str]:
    """In words, what a scenario has that is new to a network, if only these `columns` were above 0 in its training."""
    features = {
        "further_satellites": ("several satellites", scenario.is_fleet),
        "switch_loss": ("switch_loss", scenario.switch_loss),
        "revisit_pressure": ("revisit_ms", scenario.revisit_ms),
        "delay": ("state_delay_slots", scenario.state_delay_slots),
        "deadline": ("real-time traffic", scenario.has_classes),
        "used_lifetime": ("lifetime_ms", scenario.lifetime_ms),
        "counts_packets": ('reward="packets"', cost_is_packet_time(scenario)),
        "sweep_share": ("sync_period_ms", scenario.sync_period_ms),
    }
    return [words for column, (words, is_on) in features.items() if is_on and column not in columns]


class CellView:
    """Reads the observations of B envs of one scenario. It remembers the episode, so show it each slot once."""

    columns = COLUMNS

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._fields, self._curve = scenario, _fields_of(scenario), rate_curve(scenario)
        self._memory, self._rules = Memory(scenario), RuleForecast(scenario, ignored=["revisit_ms"])
        self._shows_dark = bool(rules_on(scenario).keys() & rules_showing("dark_slots"))
        self._neighbours = nearest_cells(seen_places_of(scenario), n_neighbours_of(scenario))
        self._set_up(n_envs=1)

    @property
    def space(self) -> spaces.Dict:
        """The space of one env's observations."""
        n_cells, n_neighbours = self._neighbours.shape
        return cell_space(n_cells, n_neighbours, self._scenario.n_satellites, self._scenario.all_beams)

    def __call__(self, batch: Observation, now: Now) -> Observation:
        """The new form of a batch. Copy its arrays to keep them, since the next call may reuse them."""
        if len(self._zeros) != len(now.slot):
            self._set_up(len(now.slot))
        seen = self._constant | self._gains(batch)
        rate_mbit = _best_rates_mbit(seen["own_gain"], self._curve.mbit_per_nat, self._curve.gap)
        self._memory.add(batch, now, rate_mbit)
        if self._scenario.state_delay_slots:
            seen |= self._mean_gains(seen)
        if self._shows_dark or self._scenario.handover_loss:
            seen["slot_share"] = self._slot_shares(batch)
        seen["cells"] = np.empty((*rate_mbit.shape, len(COLUMNS)), np.float32)
        fill_columns(self._known(batch, now, rate_mbit), self._fields, seen["cells"])
        return seen

    def _set_up(self, n_envs: int) -> None:
        """Make what is shown for the keys that a scenario leaves as they are."""
        scenario, space = self._scenario, self.space
        values = {"far_gain": 0, "mask": 1, "rejection": 1, "slot_share": 1, "neighbours": self._neighbours}
        values["beam_satellite"] = np.arange(scenario.all_beams) // scenario.n_beams
        self._constant = {
            key: np.full((n_envs, *(space[key].shape or ())), values[key], space[key].dtype) for key in values
        }
        self._zeros = np.zeros((n_envs, scenario.n_cells), np.float32)
        self._dark_not_shown = np.full_like(self._zeros, -1)
        self._nothing_due = np.zeros((n_envs, scenario.n_cells, 0), np.float32)

    def _gains(self, batch: Observation) -> Observation:
        per_link = self._constant["far_gain"].shape
        if "gain" in batch:
            own, near = np.empty(per_link, np.float32), np.empty((*per_link, self._neighbours.shape[1]), np.float32)
            _list_gains(_float32(batch["gain"]).reshape(*per_link, per_link[-1]), self._neighbours, own, near)
            gains = {"own_gain": own, "neighbour_gain": near}
        else:
            own, near, far = (rows.reshape(*per_link, *rows.shape[2:]) for rows in near_gains(batch))
            gains = {"own_gain": own, "neighbour_gain": near, "far_gain": far}
        if self._scenario.is_fleet:
            gains["rejection"] = _float32(batch["rejection"]).reshape(self._constant["rejection"].shape)
        return gains

    def _mean_gains(self, seen: Observation) -> Observation:
        """An old report is about a sink that may no longer be served, so the mean of all reports says more."""
        own, far, near = seen["own_gain"], seen["far_gain"], seen["neighbour_gain"]
        flat = np.concatenate([gains.reshape(len(own), -1) for gains in (own, far, near)], axis=1)
        mean, n_links = self._memory.mean_gain(flat), own.size // len(own)
        return {
            "own_gain": _float32(mean[:, :n_links]).reshape(own.shape),
            "far_gain": _float32(mean[:, n_links : 2 * n_links]).reshape(far.shape),
            "neighbour_gain": _float32(mean[:, 2 * n_links :]).reshape(near.shape),
        }

    def _slot_shares(self, batch: Observation) -> np.ndarray:
        dark_slots = np.ones(self._constant["slot_share"].shape)
        if self._shows_dark:
            dark_slots[:] = batch["dark_slots"][:, None]
        return _float32(self._rules.slot_shares(Visit(dark_slots, handovers_in(batch, self._scenario))))

    def _known(self, batch: Observation, now: Now, rate_mbit: np.ndarray) -> Known:
        memory, cycle_mbit = self._memory, self._memory.smoothed_arrivals_mbit()
        demand_mbit = batch["demand"]
        if self._scenario.state_delay_slots:
            visit_mbit = _VISIT_SHARE * mean_visit_share(self._scenario) * memory.usual_rate_mbit
            demand_mbit = memory.present_demand_mbit(cycle_mbit, batch["lit_since"] * visit_mbit)
        due_mbit, scenario, per_cell = self._nothing_due, self._scenario, rate_mbit.shape
        if scenario.has_classes:
            due_mbit = _float32(batch["realtime_backlog"]).reshape(*rate_mbit.shape, -1)
        packets = left = self._zeros
        if cost_is_packet_time(scenario):
            queues = _float32(batch["demand"]), _float32(batch["sink_demand"])
            packets, left = map(_float32, waiting_packets(*queues, scenario.packet_bits * 1e-6))
        return Known(
            slot=now.slot.ravel(),
            demand_mbit=_float32(demand_mbit),
            rate_mbit=rate_mbit,
            usual_rate_mbit=memory.usual_rate_mbit,
            cycle_mbit=cycle_mbit,
            backlog_mbit=_float32(batch["sink_demand"]),
            due_mbit=due_mbit,
            age_ms=_float32(batch["age"]).reshape(per_cell) if scenario.shows_age else self._zeros,
            dark_slots=_float32(batch["dark_slots"]).reshape(per_cell) if self._shows_dark else self._dark_not_shown,
            lit_since=_float32(batch["lit_since"]).reshape(per_cell) if scenario.state_delay_slots else self._zeros,
            packets=packets,
            packet_left=left,
            in_sweep=_float32(batch["sync_cells"]).reshape(per_cell) if scenario.sync_slots else self._zeros,
        )


def _float32(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, np.float32)


@kernel_step
def _list_gains(gain: np.ndarray, neighbours: np.ndarray, own: np.ndarray, near: np.ndarray) -> None:
    """Fill `own` (B, M, N) and `near` (B, M, N, J) from `gain` (B, M, N, N)."""
    n_envs, n_satellites, n_cells, n_neighbours = near.shape
    for env in range(n_envs):
        for link in range(n_satellites * n_cells):
            satellite, cell = divmod(link, n_cells)
            own[env, satellite, cell] = gain[env, satellite, cell, cell]
            for j in range(n_neighbours):
                near[env, satellite, cell, j] = gain[env, satellite, cell, np.uint32(neighbours[cell, j])]


@kernel
def _best_rates_mbit(own_gain: np.ndarray, mbit_per_nat: float, gap: float) -> np.ndarray:
    """What the strongest satellite would carry to each cell (B, N) without interference, at a smooth rate."""
    n_envs, n_satellites, n_cells = own_gain.shape
    rate_mbit = np.empty((n_envs, n_cells))
    for env in range(n_envs):
        for cell in range(n_cells):
            strongest = 0.0
            for satellite in range(n_satellites):
                strongest = max(strongest, own_gain[env, satellite, cell])
            rate_mbit[env, cell] = mbit_per_nat * math.log1p(strongest / gap)
    return rate_mbit
