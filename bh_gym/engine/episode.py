"""Everything that a seed fixes and no action can change: sinks, pass, arrivals and gains."""

import copy
import datetime
from typing import NamedTuple, Self

import numpy as np

from bh_gym.engine.own_functions import OwnFunctions
from bh_gym.engine.world import World
from bh_gym.physics.channel import Receivers, fill_gains
from bh_gym.physics.classes import ClassSplit
from bh_gym.physics.geometry import to_earth
from bh_gym.physics.orbits.circular import walker_roster
from bh_gym.physics.orbits.roster import warn_of_lost_service
from bh_gym.physics.traffic import OwnTraffic, PoissonTraffic
from bh_gym.physics.weather.air import air_loss_db, rain_noise_factor
from bh_gym.physics.weather.rain import Rain


class Sky(NamedTuple):
    """What holds from one move of the satellites to the next."""

    satellites_km: np.ndarray  # (M, 3), Earth-fixed
    in_view: np.ndarray  # (M, N) whether the satellite can serve the cell
    cell_snr_at_one_km: np.ndarray  # (M, N) on a beam's axis and after the weather; 0 if it is not in view


class Episode:
    """One draw of a world."""

    def __init__(self, world: World, rng: np.random.Generator) -> None:
        scenario = world.scenario
        self.world = world
        self.own_functions = OwnFunctions(None, scenario.traffic)  # a simulator puts its env's own in their place
        # Traffic and weather get their own streams, so that neither shifts the other's draws.
        traffic_seed, weather_seed = int(rng.integers(2**63)), int(rng.integers(2**63))
        starts = 1 if scenario.start_time else scenario.pass_updates - scenario.episode_updates + 1
        self.first_update = int(rng.random() * starts)
        if world.is_walker:
            orbit_rng = np.random.default_rng([weather_seed, 1])
            self.roster = walker_roster(scenario, world.centre_sight, orbit_rng, scenario.episode_updates)
            warn_of_lost_service(scenario, self.roster, world.centre_sight)
        else:
            self.roster = world.roster.during(self.first_update, scenario.episode_updates)
        self.sinks = world.ground.draw_sinks(rng)
        self.sink_km, _ = to_earth(self.sinks.map_km, world.region)
        self.sink_aim_km: np.ndarray | None = None  # where the satellites believe the sinks to be, if they steer
        if scenario._steers:
            error_km = np.random.default_rng([weather_seed, 2]).normal(size=self.sinks.map_km.shape)
            self.sink_aim_km, _ = to_earth(self.sinks.map_km + scenario.position_error_km * error_km, world.region)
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
        if isinstance(self._traffic, OwnTraffic):
            return self._traffic.arrivals_mbit(cycles, self.own_functions.traffic)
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
        return self.roster.positions_km[update]

    def next_sky(self, update: int) -> Sky:
        """The sky after that many geometry updates. Ask for each update once, in order, as the rain moves on."""
        world, satellites_km = self.world, self.satellites_km(update)
        in_view = world.cell_sight.can_serve(satellites_km)
        snr = in_view * world.snr_at_one_km
        if self._rain:
            rain_db = self._rain.next_fade_db()
            snr *= 10 ** (-rain_db / 10) / rain_noise_factor(world.scenario, rain_db)
        if world.scenario.air_loss_db:
            snr *= 10 ** (-air_loss_db(world.scenario, world.cell_sight.elevation_sines(satellites_km)) / 10)
        return Sky(satellites_km, in_view, snr)

    def fill_table(self, gain: np.ndarray, sky: Sky, sinks: slice = slice(None)) -> None:
        """Write a row of M · N gains for each of these sinks: those from every satellite's beam on every cell."""
        world, cells = self.world, self.sinks.cell[sinks]
        receivers = Receivers(self.sink_km[sinks], sky.cell_snr_at_one_km.take(cells, axis=1), world.colour[cells])
        fill_gains(gain, world.antenna, sky.satellites_km, world.every_beam, receivers)

    def fork(self, rng: np.random.Generator) -> Self:
        """The same episode so far, whose later arrivals and fades follow from `rng`."""
        twin, (future,) = copy.copy(self), rng.spawn(1)  # a stream of its own, as the env draws from `rng` too
        twin._traffic = self._traffic.fork(future)
        # Packets are drawn ahead, so the classes and the rain cannot share their stream.
        twin._classes = self._classes.fork(*future.spawn(1)) if self._classes else None
        twin._rain = self._rain.fork(*future.spawn(1)) if self._rain else None
        return twin
