"""Everything that a seed fixes and no action can change: sinks, pass, arrivals and gains."""

import copy
import datetime
import math
from typing import Self

import numpy as np

from bh_gym.engine.world import World
from bh_gym.physics.channel import NearGains, fill_sink_gains, rejection, split_gains
from bh_gym.physics.classes import ClassSplit
from bh_gym.physics.geometry import elevation_sine, to_earth
from bh_gym.physics.orbit import walker_tracks_km
from bh_gym.physics.rain import Rain
from bh_gym.physics.traffic import OwnTraffic, PoissonTraffic

_GAINS_AT_ONCE = 100_000  # this many stay in the cache until they are split


class Episode:
    """One draw of a world."""

    def __init__(self, world: World, rng: np.random.Generator) -> None:
        scenario = world.scenario
        self.world = world
        # Traffic and weather get their own streams, so that neither shifts the other's draws.
        traffic_seed, weather_seed = rng.integers(2**63, size=2).tolist()
        starts = 1 if scenario.start_time else scenario.pass_updates - scenario.episode_updates + 1
        self.first_update = int(rng.random() * starts)
        self._tracks_km = world.tracks_km[self.first_update :]
        if world.is_walker:
            self._tracks_km = walker_tracks_km(scenario, world.ground.axes[2], np.random.default_rng([weather_seed, 1]))
        self.sinks = world.ground.draw_sinks(rng)
        self.sink_km, _ = to_earth(self.sinks.map_km, world.region)
        self._traffic: OwnTraffic | PoissonTraffic
        if scenario.traffic:
            self._traffic = OwnTraffic(scenario, self.sinks, traffic_seed)
        else:
            self._traffic = PoissonTraffic(scenario, world.ground, self.sinks, traffic_seed)
        self._classes = ClassSplit(scenario, np.random.default_rng([traffic_seed, 2])) if scenario.has_classes else None
        self._rain = Rain(world.climate, np.random.default_rng(weather_seed)) if world.climate else None

    def arrivals_mbit(self, cycle: int) -> np.ndarray:
        """What reaches each sink (S,) at the start of this cycle. Ask for each cycle once, in order."""
        return self.arrivals_in(range(cycle, cycle + 1)).ravel()

    def arrivals_in(self, cycles: range) -> np.ndarray:
        """`arrivals_mbit` for several cycles (cycles, S), up to as many as `most_cycles_ahead` allows."""
        if replay := self.world.replay:
            return np.array([replay.arrivals_mbit(cycle, self.sinks) for cycle in cycles])
        return self._traffic.arrivals_mbit(cycles)

    def realtime_part(self, arrivals_mbit: np.ndarray) -> np.ndarray:
        """How many of these Mbit are real-time. Ask for each cycle once, in order."""
        assert self._classes is not None
        return self._classes.realtime_mbit(arrivals_mbit)

    def start_utc(self) -> str | None:
        """When the episode begins, if the orbit is a real one."""
        if self.world.start_utc is None:
            return None
        offset = datetime.timedelta(milliseconds=self.first_update * self.world.scenario.update_ms)
        return (datetime.datetime.fromisoformat(self.world.start_utc) + offset).isoformat()

    def satellites_km(self, update: int) -> np.ndarray:
        """The Earth-fixed positions (M, 3) after that many geometry updates."""
        return self._tracks_km[update]

    def fill_gains(self, update: int, sink_gain: np.ndarray, sink_rejection: np.ndarray, in_view: np.ndarray) -> None:
        """Write one env's rows of the `State` fields of these names. Call once per geometry update, in order."""
        world, satellites_km, n_sinks = self.world, self.satellites_km(update), len(self.sink_km)
        for satellite, cell_snr in enumerate(self._next_cell_snr(update, in_view)):
            places = satellites_km[satellite], world.cell_km, self.sink_km, self.sinks.cell
            fill_sink_gains(sink_gain[:, satellite], *places, cell_snr, world.antenna_table, world.colour)
        sink_gain[n_sinks:] = 0.0
        if len(satellites_km) > 1:  # towards its own satellite, a sink's rejection stays 1
            sink_rejection[:n_sinks] = rejection(world.scenario, satellites_km, self.sink_km)
            sink_rejection[n_sinks:] = 0.0

    def fill_near_gains(self, update: int, parts: NearGains, in_view: np.ndarray) -> np.ndarray:
        """`fill_gains` for a world with neighbours. Returns each cell's SNR at a range of 1 km."""
        world, (satellite_km,), n_sinks = self.world, self.satellites_km(update), len(self.sink_km)
        (cell_snr,) = self._next_cell_snr(update, in_view)
        assert world.neighbours is not None
        rows = np.empty((_GAINS_AT_ONCE // len(cell_snr), len(cell_snr)), np.float32)
        for first in range(0, n_sinks, len(rows)):
            some = slice(first, first + len(rows))
            places = satellite_km, world.cell_km, self.sink_km[some], self.sinks.cell[some]
            fill_sink_gains(rows, *places, cell_snr, world.antenna_table, world.colour)
            split_gains(rows, self.sinks.cell[some], world.neighbours, NearGains._make(part[some] for part in parts))
        for part in parts:
            part[n_sinks:] = 0.0
        return cell_snr

    def _next_cell_snr(self, update: int, in_view: np.ndarray) -> np.ndarray:
        """(M, N): each satellite's SNR in each cell at a range of 1 km.

        It also fills `in_view`, and moves the rain on by one update.
        """
        world = self.world
        lowest_sine = math.sin(math.radians(world.scenario.min_elevation_deg))
        for satellite, satellite_km in enumerate(self.satellites_km(update)):
            in_view[satellite] = elevation_sine(satellite_km, world.cell_km, world.cell_normal) >= lowest_sine
        return in_view * world.snr_at_one_km * (10 ** (-self._rain.next_fade_db() / 10) if self._rain else 1.0)

    def fork(self, rng: np.random.Generator) -> Self:
        """The same episode so far, whose later arrivals and fades follow from `rng`."""
        twin, (future,) = copy.copy(self), rng.spawn(1)  # a stream of its own, as the env draws from `rng` too
        twin._traffic = self._traffic.fork(future)
        # Packets are drawn ahead, so the classes and the rain cannot share their stream.
        twin._classes = self._classes.fork(*future.spawn(1)) if self._classes else None
        twin._rain = self._rain.fork(*future.spawn(1)) if self._rain else None
        return twin
