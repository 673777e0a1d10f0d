"""Moving the satellites: the state's geometry, and the tables of gains that follow from it."""

import numpy as np

from bh_gym.engine.episode import Episode, Sky
from bh_gym.engine.state import State
from bh_gym.physics.channel import NearGains, rejection, split_gains

_GAINS_AT_ONCE = 100_000  # this many fit into the processor's cache until `split_gains` divides them


def move_satellites(state: State, env: int, update: int) -> None:
    """Bring one env to this geometry update. Call it once for each update, in order."""
    episode = state.episodes[env]
    world, n_sinks, sky = episode.world, len(episode.sink_km), episode.next_sky(update)
    state.satellite_km[env], state.in_view[env], state.cell_snr_at_one_km[env] = sky
    if world.neighbours is None:
        episode.fill_table(state.sink_gain[env].reshape(state.sizes["S"], -1), sky)
        state.sink_gain[env, n_sinks:] = 0.0
    else:
        parts = NearGains(state.sink_own_gain[env], state.sink_neighbour_gain[env], state.sink_far_gain[env])
        _fill_near_gains(parts, episode, sky, world.neighbours)
    if world.scenario.is_fleet:  # towards its own satellite, a sink's rejection stays 1
        state.sink_rejection[env, :n_sinks] = rejection(world.scenario, sky.satellites_km, episode.sink_km)
        state.sink_rejection[env, n_sinks:] = 0.0


def _fill_near_gains(parts: NearGains, episode: Episode, sky: Sky, neighbours: np.ndarray) -> None:
    n_sinks, n_cells = len(episode.sink_km), len(neighbours)
    rows = np.empty((_GAINS_AT_ONCE // n_cells, n_cells), np.float32)
    for first in range(0, n_sinks, len(rows)):
        some = slice(first, first + len(rows))
        episode.fill_table(rows, sky, some)
        split_gains(rows, episode.sinks.cell[some], neighbours, NearGains._make(part[some] for part in parts))
    for part in parts:
        part[n_sinks:] = 0.0
