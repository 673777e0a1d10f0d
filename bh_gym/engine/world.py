"""What all episodes of a scenario share: the ground, the pass, the antenna, the rate curve and the climate."""

import math

import numpy as np

from bh_gym.engine.link_budget import link_budget, warn_of_weak_link
from bh_gym.errors import InputError, require_extra, warn
from bh_gym.physics.antenna import amplitude_table
from bh_gym.physics.channel import Beams, snr_at_one_km
from bh_gym.physics.geometry import (
    WGS84,
    Region,
    elevation_sine,
    grid_colours,
    nearest_cells,
    spread_colours,
    to_earth,
    to_lat_lon_deg,
)
from bh_gym.physics.ground import Ground
from bh_gym.physics.link import rate_curve
from bh_gym.physics.orbit import circular_track_km, fixed_track_km, walker_tracks_km
from bh_gym.physics.rain import Climate
from bh_gym.physics.traffic import Replay
from bh_gym.scenario import Scenario

MAX_SNR_DB = 90
_ROUNDING_DEG = 1e-6


class World:
    """The fixed part of a scenario, computed once per env."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.ground = ground = Ground(scenario)
        self.start_utc: str | None = None
        self.satellite_names: tuple[str, ...] = ()  # of real satellites
        self.is_walker = scenario.is_fleet and scenario.orbit_file is None
        self.region = Region(ground.axes, *WGS84) if scenario.orbit_file else Region(ground.axes)
        self.tracks_km = self._tracks_km()
        self.cell_km, self.cell_normal = to_earth(ground.cell_map_km, self.region)
        self.cell_lat_deg, self.cell_lon_deg = to_lat_lon_deg(ground.cell_map_km, ground.axes)
        self.neighbours = nearest_cells(ground.cell_map_km, scenario.neighbours) if scenario.neighbours else None
        self.antenna_table = amplitude_table(scenario)
        if scenario.cells_file:
            self.colour = spread_colours(ground.cell_map_km, scenario.colours)
        else:
            self.colour = grid_colours(ground.cell_map_km, scenario.cell_radius_km, scenario.colours)
        satellites, cells = np.divmod(np.arange(scenario.n_satellites * scenario.n_cells), scenario.n_cells)
        self.every_beam = Beams(satellites, self.cell_km[cells], self.colour[cells])  # of each satellite, on each cell
        self.snr_at_one_km = snr_at_one_km(scenario)
        self.unit_w = scenario.max_power_w / scenario.n_beams  # P_max / K; a gain is the SNR at this power
        self.curve = rate_curve(scenario)
        self.replay = Replay(scenario, ground) if scenario.traffic_file else None
        self._refuse_huge_snr()

        # With a start time, episodes see only the beginning of the track.
        seen_km = self.tracks_km[: scenario.episode_updates if scenario.start_time else None, 0]
        midway_km = seen_km[len(seen_km) // 2]
        self.elevation_deg = self._elevation_deg(midway_km)
        self.climate = Climate(scenario, ground, self.elevation_deg) if scenario.is_wet else None
        rain_db = self.climate.depth_db if self.climate else 0.0
        self.link_budget = link_budget(scenario, self.region, midway_km, self.antenna_table, rain_db)
        highest_deg = max(self.elevation_deg, *map(self._elevation_deg, seen_km[[0, -1]]))
        if highest_deg < scenario.min_elevation_deg - _ROUNDING_DEG:
            fix = "Leave out start_time to find a pass" if scenario.orbit_file else "Lower min_elevation_deg"
            warn(
                f"The satellite is at {self.elevation_deg:.1f}° over the region's centre, below min_elevation_deg, so "
                f"cells get no service. {fix}."
            )
        else:
            altitude_km = float(np.linalg.norm(midway_km)) - self.region.equatorial_radius_km
            warn_of_weak_link(scenario, self.link_budget, self.curve, altitude_km)

    def _tracks_km(self) -> np.ndarray:
        """Positions (U, M, 3). Of a Walker constellation it is one example, as each episode draws its own."""
        scenario, ground = self.scenario, self.ground
        if self.is_walker:
            return walker_tracks_km(scenario, ground.axes[2], np.random.default_rng(0))
        if scenario.fixed_elevation_deg is not None:
            return fixed_track_km(scenario, ground.axes, scenario.fixed_elevation_deg)[:, None]
        if scenario.orbit_file is None:
            return circular_track_km(scenario, ground.axes)[:, None]
        require_extra("orbit", "orbit_file", "skyfield")
        from bh_gym.physics.passes import highest_tracks_km, real_track_km

        find = highest_tracks_km if scenario.is_fleet else real_track_km
        tracks_km, self.start_utc, self.satellite_names = find(scenario, ground.lat_deg, ground.lon_deg)
        return tracks_km

    def _elevation_deg(self, satellite_km: np.ndarray) -> float:
        centre_km, normal = to_earth(np.zeros((1, 2)), self.region)
        return math.degrees(math.asin(elevation_sine(satellite_km, centre_km, normal).clip(-1, 1)[0]))

    def _refuse_huge_snr(self) -> None:
        lowest_km = np.linalg.norm(self.tracks_km, axis=-1).min() - self.region.equatorial_radius_km
        if self.snr_at_one_km / lowest_km**2 > 10 ** (MAX_SNR_DB / 10):
            raise InputError(
                f"A beam's SNR would pass the limit of {MAX_SNR_DB} dB. "
                "Check max_power_w, noise_power_w and the antenna gains, and their units."
            )
