"""What a picture needs to know of one env at one moment."""

from typing import NamedTuple

import numpy as np

from bh_gym.engine.beams import Beam, lit_beams
from bh_gym.engine.measures.metrics import episode_metrics
from bh_gym.engine.queues.cells import queued_mbit
from bh_gym.engine.simulator import Simulator
from bh_gym.physics.geometry import to_map_km


class Scene(NamedTuple):
    """An env just after a slot. It does not change when the env goes on. Places are east and north of the centre."""

    slots_run: int
    backlog_mbit: np.ndarray  # (N,) what is queued in each cell
    beams: list[Beam]  # those that were aimed at a cell, with or without power
    sinks_km: np.ndarray  # (S, 2)
    satellites_km: np.ndarray  # (M, 2) the point on the ground below each satellite; NaN for an empty place
    satellite_names: tuple[str, ...]
    sod: float
    mean_sod: float  # over the slots that have run
    loss_percent: float | None  # over those slots too, if the scenario measures it
    packet_time_ms: float | None  # likewise, if the reward is "packets"


def scene_of(simulator: Simulator, env: int = 0) -> Scene:
    """The scene after the last slot."""
    state, world = simulator.state, simulator.world
    episode, update = state.episodes[env], simulator.last_slots_update
    in_orbit_km = np.where(episode.roster.is_held(update)[:, None], episode.satellites_km(update), np.nan)
    normals = in_orbit_km / np.linalg.norm(in_orbit_km, axis=1, keepdims=True)
    counts_packets = simulator.scenario.reward == "packets"
    metrics = episode_metrics(simulator) if simulator.measures_loss or counts_packets else {}
    return Scene(
        slots_run=state.slot,
        backlog_mbit=queued_mbit(state, env),
        beams=lit_beams(state, world.unit_w, env),
        sinks_km=episode.sinks.map_km,
        satellites_km=to_map_km(normals, world.region.axes),
        satellite_names=episode.roster.names_at(update),
        sod=state.sod.item(env),
        mean_sod=state.total_sod.item(env) / state.counted_slots,
        loss_percent=metrics["loss_percent"].item(env) if simulator.measures_loss else None,
        packet_time_ms=metrics["packet_time_ms"].item(env) if counts_packets else None,
    )
