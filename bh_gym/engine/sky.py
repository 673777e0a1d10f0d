"""Moving the satellites: the state's geometry, and the tables of gains that follow from it."""

import numpy as np

from bh_gym.engine.episode import Episode, Sky
from bh_gym.engine.state import OUTDATED, State, stretch_slots
from bh_gym.physics.array import direction_cosines
from bh_gym.physics.channel import NearGains, peak_gains, rejection, split_gains
from bh_gym.physics.orbits.roster import Roster
from bh_gym.scenario import Scenario

_GAINS_AT_ONCE = 100_000  # this many fit into the processor's cache until `split_gains` divides them


def move_satellites(state: State, env: int, update: int) -> None:
    """Bring one env to this geometry update. Call it once for each update, in order."""
    episode = state.episodes[env]
    world, n_sinks, sky = episode.world, len(episode.sink_km), episode.next_sky(update)
    if update:
        _record_last_sky(state, env, update * world.scenario.update_slots, world.scenario)
        _hand_over_places(state, env, episode.roster, update)
    state.satellite_km[env], state.in_view[env], state.cell_snr_at_one_km[env] = sky
    state.copied_sink[env] = OUTDATED
    if world.neighbours is None:
        episode.fill_table(state.sink_gain[env].reshape(state.sizes["S"], -1), sky)
        state.sink_gain[env, n_sinks:] = 0.0
    else:
        parts = NearGains(state.sink_own_gain[env], state.sink_neighbour_gain[env], state.sink_far_gain[env])
        _fill_near_gains(parts, episode, sky, world.neighbours)
    if world.scenario.is_fleet:  # towards its own satellite, a sink's rejection stays 1
        state.sink_rejection[env, :n_sinks] = rejection(world.scenario, sky.satellites_km, episode.sink_km)
        state.sink_rejection[env, n_sinks:] = 0.0
    if episode.sink_aim_km is not None:
        _locate_sinks(state, env, episode.sink_aim_km, sky)


def _locate_sinks(state: State, env: int, aim_km: np.ndarray, sky: Sky) -> None:
    """Work out where each satellite must steer for each sink, and what SNR the sink gets on a beam's axis."""
    episode, sinks = state.episodes[env], slice(len(aim_km))
    (east, _, _), antenna = episode.world.ground.axes, episode.world.antenna
    for satellite, satellite_km in enumerate(sky.satellites_km):
        snr = sky.cell_snr_at_one_km[satellite, episode.sinks.cell]
        state.sink_steered_gain[env, sinks, satellite] = snr * peak_gains(antenna, satellite_km, episode.sink_km)
        state.sink_direction[env, sinks, satellite] = direction_cosines(satellite_km, aim_km, east)


def _record_last_sky(state: State, env: int, slot: int, scenario: Scenario) -> None:
    """Add the slots since the last move to the totals. Those of a warm-up are left out."""
    n_slots = slot - max(state.sky_slot[env], state.first_counted_slot)
    state.outage_slots[env] += n_slots * ~state.in_view[env].any(axis=0)
    state.capacity_so_far_mbit[env, (slot - 1) // stretch_slots(scenario)] = state.usable_mbit(env)
    state.sky_slot[env] = slot


def _hand_over_places(state: State, env: int, roster: Roster, update: int) -> None:
    """Note the places that change hands. Their cells get M as their last satellite, so any beam makes a handover."""
    if roster.holder is not None:
        state.is_replaced[env] = roster.holder[update] != roster.holder[update - 1]
        for place in np.flatnonzero(state.is_replaced[env]):
            state.last_satellite[env, state.last_satellite[env] == place] = state.sizes["M"]


def _fill_near_gains(parts: NearGains, episode: Episode, sky: Sky, neighbours: np.ndarray) -> None:
    """The `parts` have the axes S and M. Each pair of a sink and a satellite is one row for `split_gains`."""
    n_sinks, (n_satellites, n_cells) = len(episode.sink_km), sky.in_view.shape
    rows = np.empty((_GAINS_AT_ONCE // sky.in_view.size, sky.in_view.size), np.float32)
    for first in range(0, n_sinks, len(rows)):
        some = slice(first, first + len(rows))
        episode.fill_table(rows, sky, some)
        per_pair = NearGains._make(part[some].reshape(-1, *part.shape[2:]) for part in parts)
        split_gains(rows.reshape(-1, n_cells), episode.sinks.cell[some].repeat(n_satellites), neighbours, per_pair)
    for part in parts:
        part[n_sinks:] = 0.0
