"""What the satellites' passes have meant for an episode: its outages, and its course over time."""

import itertools
from typing import Any, NamedTuple, Self

import numpy as np

from bh_gym.engine.episode import Episode
from bh_gym.engine.slot.flux import peak_flux_dbw_m2_mhz
from bh_gym.engine.state import State, stretch_slots
from bh_gym.physics.orbits.roster import EMPTY
from bh_gym.scenario import Scenario


class Stint(NamedTuple):
    """An unbroken time in which one satellite could serve the region's centre from one place of the action."""

    satellite: str
    place: int
    start_s: float
    stop_s: float


class Timeline(NamedTuple):
    """One episode over time. It holds only plain values, so that it can be saved as JSON."""

    edges_s: list[float]  # of the stretches after the warm-up
    capacity_gbps: list[float]  # what the beams could have carried in each stretch, after handovers and switches
    stints: list[Stint]

    @classmethod
    def from_json(cls, edges_s: list[float], capacity_gbps: list[float], stints: list[list[Any]]) -> Self:
        """JSON has turned each stint into a list."""
        return cls(edges_s, capacity_gbps, list(map(Stint._make, stints)))


def pass_metrics(state: State, scenario: Scenario) -> dict[str, np.ndarray]:
    """The outages and, if it is measured, the peak flux."""
    slots_since_move = state.slot - np.maximum(state.sky_slot, state.first_counted_slot)
    outage_slots = state.outage_slots + slots_since_move[:, None] * ~state.in_view.any(axis=1)
    percent = 100 * outage_slots / state.counted_slots
    flux = {"peak_flux_dbw_m2_mhz": peak_flux_dbw_m2_mhz(state, scenario)} if scenario._measures_flux else {}
    return {"outage_percent": percent.mean(axis=1), "cell_outage_percent": percent, **flux}


def episode_timeline(state: State, scenario: Scenario) -> Timeline | None:
    """That of a single env whose episode has ended. There is none if the satellites have not moved."""
    if not state.sky_slot.item():
        return None
    ends = np.minimum((np.arange(state.sizes["T"]) + 1) * stretch_slots(scenario), state.slot)
    so_far_mbit = np.where(ends < state.slot, state.capacity_so_far_mbit.ravel(), state.usable_mbit(env=0))
    is_counted = ends > state.first_counted_slot
    edges_ms = np.r_[state.first_counted_slot, ends[is_counted]] * scenario.slot_ms
    capacity_gbps = np.diff(so_far_mbit[is_counted], prepend=0) / np.diff(edges_ms)
    (episode,) = state.episodes
    return Timeline((edges_ms / 1e3).tolist(), capacity_gbps.tolist(), stints_of(episode))


def stints_of(episode: Episode) -> list[Stint]:
    """In the order in which they begin. A satellite without a name is called by its place."""
    scenario, roster, stints = episode.world.scenario, episode.roster, []
    holders, places = roster.holder, range(scenario.n_satellites)
    if holders is None:
        holders = np.where(episode.world.centre_sight.can_serve(roster.positions_km).squeeze(-1), places, EMPTY)
    names = roster.names or [f"Satellite {place}" for place in places]
    for place, holder in enumerate(holders.T):
        for first, stop in itertools.pairwise([0, *np.flatnonzero(np.diff(holder)) + 1, len(holder)]):
            if holder[first] != EMPTY:
                slots = np.minimum(np.array([first, stop]) * scenario.update_slots, scenario.episode_slots)
                stints.append(Stint(names[holder[first]], place, *(slots * scenario.slot_ms / 1e3).tolist()))
    return sorted(stints, key=lambda stint: stint.start_s)
