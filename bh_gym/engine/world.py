"""What all episodes of a scenario share: the ground, the pass, the antenna, the rate curve and the climate."""

import math

import numpy as np

from bh_gym.engine.link_budget import link_budget, warn_of_weak_link
from bh_gym.errors import InputError, collected_warnings, require_extra, warn
from bh_gym.physics.antenna import antenna_of, warn_of_impossible_gain
from bh_gym.physics.array import direction_cosines
from bh_gym.physics.channel import Beams, snr_at_one_km
from bh_gym.physics.geometry import (
    WGS84,
    Region,
    grid_colours,
    nearest_cells,
    spread_colours,
    to_earth,
    to_lat_lon_deg,
)
from bh_gym.physics.ground import Ground, cell_centres_km
from bh_gym.physics.link import rate_curve
from bh_gym.physics.orbits.circular import circular_track_km, example_walker_roster, fixed_track_km
from bh_gym.physics.orbits.roster import EMPTY, Roster, warn_of_lost_service
from bh_gym.physics.orbits.sight import Sight
from bh_gym.physics.sweep import sweep_slots, warn_of_full_sweep
from bh_gym.physics.traffic import Replay
from bh_gym.physics.weather.rain import Climate
from bh_gym.scenario import Scenario

MAX_SNR_DB = 90
_ROUNDING_DEG = 1e-6
_SEEN_SCALE = 1000  # `nearest_cells` rounds to a millionth, which would be coarse for direction cosines
_MOST_CHECKED_POSITIONS = 200  # of a pass, to find the cells that never see it


class World:
    """The fixed part of a scenario, computed once per env."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.ground = ground = Ground(scenario)
        self.start_utc: str | None = None
        self.is_walker = scenario._has_constellation and scenario.orbit_file is None
        self.region = Region(ground.axes, *WGS84) if scenario.orbit_file else Region(ground.axes)
        self.cell_km, self.cell_normal = to_earth(ground.cell_map_km, self.region)
        self.cell_sight = Sight(scenario, self.cell_km, self.cell_normal)
        self.centre_sight = Sight(scenario, *to_earth(np.zeros((1, 2)), self.region))
        self.roster = self._roster()
        self.tracks_km = self.roster.positions_km
        self.cell_lat_deg, self.cell_lon_deg = to_lat_lon_deg(ground.cell_map_km, ground.axes)
        self.antenna = antenna_of(scenario)
        self.colour = cell_colours(scenario, ground.cell_map_km)
        satellites, cells = np.divmod(np.arange(scenario.n_satellites * scenario.n_cells), scenario.n_cells)
        self.every_beam = Beams(satellites, self.cell_km[cells], self.colour[cells])  # of each satellite, on each cell
        self.snr_at_one_km = snr_at_one_km(scenario)
        self.unit_w = scenario.max_power_w / scenario.n_beams  # P_max / K; a gain is the SNR at this power
        self.curve = rate_curve(scenario)
        self.replay = Replay(scenario, ground) if scenario.traffic_file else None
        self._refuse_huge_snr()

        # With a start time, episodes see only the beginning of the track.
        seen = self.roster.during(0, scenario.episode_updates) if scenario.start_time else self.roster
        self.budget_update = _budget_update(seen)  # the link budget is that of the first satellite at this update
        budget_km = seen.positions_km[self.budget_update, 0]
        self.seen_places = ground.cell_map_km  # (N, 2): cells that are near each other here disturb each other most
        if _has_own_view(scenario):
            east, _, _ = ground.axes
            self.seen_places = _SEEN_SCALE * direction_cosines(budget_km, self.cell_km, east)
        self.neighbours = nearest_cells(self.seen_places, scenario.neighbours) if scenario.neighbours else None
        self.sweep_slots: np.ndarray | None = None
        if scenario.sync_slots:
            self.sweep_slots = sweep_slots(scenario, ground.cell_map_km, self.seen_places)
            warn_of_full_sweep(scenario)
        highest_degs = self._highest_elevations_deg(seen.positions_km)
        self.is_hidden = highest_degs < scenario.min_elevation_deg - _ROUNDING_DEG  # (N,): it never sees a satellite
        self.is_still = scenario.fixed_elevation_deg is not None and not scenario.is_wet  # the gains never change
        self.elevation_deg = self._elevation_deg(budget_km)
        self.is_too_low = self.elevation_deg < scenario.min_elevation_deg - _ROUNDING_DEG  # for the link budget
        self.climate = Climate(scenario, ground, self._rain_elevation_deg()) if scenario.is_wet else None
        rain_db = self.climate.depth_db if self.climate else 0.0
        self.link_budget = link_budget(scenario, self.region, budget_km, self.antenna, rain_db)
        warn_of_impossible_gain(scenario, self.antenna)
        if not self.is_walker:  # there, each episode has its own satellites
            warn_of_lost_service(scenario, seen, self.centre_sight)
        highest_deg = max(self.elevation_deg, *map(self._elevation_deg, seen.positions_km[[0, -1], 0]))
        if highest_deg >= scenario.min_elevation_deg - _ROUNDING_DEG:
            altitude_km = float(np.linalg.norm(budget_km)) - self.region.equatorial_radius_km
            warn_of_weak_link(scenario, self.link_budget, self.curve, altitude_km)
            self._warn_of_hidden_cells(highest_degs)
        elif not scenario.replace_satellites:
            fix = "Leave out start_time to find a pass" if scenario.orbit_file else "Lower min_elevation_deg"
            warn(
                f"The satellite is at {self.elevation_deg:.1f}° over the region's centre, below min_elevation_deg, so "
                f"cells get no service. {fix}."
            )

    def _highest_elevations_deg(self, tracks_km: np.ndarray) -> np.ndarray:
        """(N,): the highest that each cell sees any satellite. A Walker constellation passes over all of them."""
        if self.is_walker:
            return np.full(self.scenario.n_cells, 90.0)
        positions_km = tracks_km[np.linspace(0, len(tracks_km) - 1, _MOST_CHECKED_POSITIONS).round().astype(int)]
        sines = self.cell_sight.elevation_sines(np.unique(positions_km.reshape(-1, 3), axis=0))
        return np.degrees(np.arcsin(sines.max(axis=0).clip(-1, 1)))

    def _warn_of_hidden_cells(self, highest_degs: np.ndarray) -> None:
        if n_hidden := np.count_nonzero(self.is_hidden):
            warn(
                f"{n_hidden:,} of the {len(highest_degs):,} cells never see a satellite above min_elevation_deg "
                f"({self.scenario.min_elevation_deg:g}°), so they get no service. The worst sees one at "
                f"{highest_degs.min():.1f}°. Lower min_elevation_deg, or use fewer or smaller cells."
            )

    def _roster(self) -> Roster:
        """That of a Walker constellation is one example, as each episode draws its own."""
        scenario, ground = self.scenario, self.ground
        if self.is_walker:
            return example_walker_roster(scenario, self.centre_sight)
        if scenario.fixed_elevation_deg is not None:
            return Roster(fixed_track_km(scenario, ground.axes, scenario.fixed_elevation_deg)[:, None])
        if scenario.orbit_file is None:
            return Roster(circular_track_km(scenario, ground.axes)[:, None])
        require_extra("orbit", "orbit_file", "skyfield")
        from bh_gym.physics.orbits.passes import highest_tracks_km, real_track_km

        if scenario._has_constellation:
            roster, self.start_utc = highest_tracks_km(scenario, self.centre_sight)
        else:
            roster, self.start_utc = real_track_km(scenario, ground.lat_deg, ground.lon_deg)
        return roster

    def _elevation_deg(self, satellite_km: np.ndarray) -> float:
        return math.degrees(math.asin(self.centre_sight.elevation_sines(satellite_km).clip(-1, 1).item()))

    def _rain_elevation_deg(self) -> float:
        """Satellites that are replaced spend more of their time low than high, and no one instant stands for them."""
        lowest_deg = self.scenario.min_elevation_deg
        return lowest_deg + (90 - lowest_deg) / 3 if self.scenario.replace_satellites else self.elevation_deg

    def _refuse_huge_snr(self) -> None:
        lowest_km = np.linalg.norm(self.tracks_km, axis=-1).min() - self.region.equatorial_radius_km
        lowest_km = self.scenario.altitude_km if self.is_walker else lowest_km  # the example may have no satellite
        if self.snr_at_one_km / lowest_km**2 > 10 ** (MAX_SNR_DB / 10):
            raise InputError(
                f"A beam's SNR would pass the limit of {MAX_SNR_DB} dB. "
                "Check max_power_w, noise_power_w and the antenna gains, and their units."
            )


def cell_colours(scenario: Scenario, cell_map_km: np.ndarray) -> np.ndarray:
    """(N,): the part of the band that the field `colours` gives to each cell."""
    if scenario.cells_file:
        return spread_colours(cell_map_km, scenario.colours)
    return grid_colours(cell_map_km, scenario.cell_radius_km, scenario.colours)


def _has_own_view(scenario: Scenario) -> bool:
    """Whether nearness is measured as an array sees it. Several satellites have no common view."""
    return scenario.tx_steering == "array" and not scenario._has_constellation


def _budget_update(roster: Roster) -> int:
    """The middle of the pass or, if satellites are replaced, the moment at which the first place is first taken."""
    if roster.holder is None:
        return len(roster.positions_km) // 2
    return int((roster.holder[:, 0] != EMPTY).argmax())


def seen_places_of(scenario: Scenario) -> np.ndarray:
    """`World.seen_places`, without the warnings that the env has given already."""
    with collected_warnings():
        return World(scenario).seen_places if _has_own_view(scenario) else cell_centres_km(scenario)
