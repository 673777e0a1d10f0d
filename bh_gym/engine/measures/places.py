"""Where an episode's cells and sinks are on the Earth."""

import numpy as np

from bh_gym.engine.simulator import Simulator
from bh_gym.physics.geometry import to_lat_lon_deg


def episode_places(simulator: Simulator) -> dict[str, np.ndarray]:
    """New arrays with a row per env. Past an env's last sink, the positions are NaN and the cell is −1."""
    state, world = simulator.begun_state("places"), simulator.world
    sink_lat_deg, sink_lon_deg = np.full((2, *state.sink_cell.shape), np.nan)
    for env, episode in enumerate(state.episodes):
        sinks = slice(len(episode.sinks.cell))
        sink_lat_deg[env, sinks], sink_lon_deg[env, sinks] = to_lat_lon_deg(episode.sinks.map_km, world.ground.axes)
    return {
        "cell_lat_deg": np.tile(world.cell_lat_deg, (state.sizes["B"], 1)),
        "cell_lon_deg": np.tile(world.cell_lon_deg, (state.sizes["B"], 1)),
        "sink_lat_deg": sink_lat_deg,
        "sink_lon_deg": sink_lon_deg,
        "sink_cell": state.sink_cell.copy(),
    }
