"""Orbits over a spherical Earth at rest: the paper's, a satellite that stands still, and a Walker constellation."""

import numpy as np

from bh_gym.physics.geometry import EARTH_RADIUS_KM
from bh_gym.physics.orbits.roster import Roster, follow_passes, highest_that_serve, named_roster, too_few_in_view
from bh_gym.physics.orbits.sight import Sight
from bh_gym.scenario import Scenario

EARTH_GM_KM3_PER_S2 = 398_600.4418
LOW_ORBIT_KM = 2000  # the highest altitude that counts as a low orbit
_TRIES = 200  # random instants, before a constellation is taken to be too sparse


def circular_track_km(scenario: Scenario, axes: np.ndarray) -> np.ndarray:
    """Earth-fixed positions (U, 3), one per geometry update, heading east and overhead at mid-pass."""
    radius_km = EARTH_RADIUS_KM + scenario.altitude_km
    time_s = (np.arange(scenario.pass_updates) - scenario.pass_updates // 2) * scenario.update_ms * 1e-3
    angle = np.sqrt(EARTH_GM_KM3_PER_S2 / radius_km**3) * time_s
    east, _, up = axes
    return radius_km * (np.outer(np.sin(angle), east) + np.outer(np.cos(angle), up))


def fixed_track_km(scenario: Scenario, axes: np.ndarray, elevation_deg: float) -> np.ndarray:
    """The same position for each geometry update (U, 3), due south of the region's centre and at this elevation."""
    radius_km, elevation = EARTH_RADIUS_KM + scenario.altitude_km, np.radians(elevation_deg)
    angle = np.arccos(EARTH_RADIUS_KM / radius_km * np.cos(elevation)) - elevation  # at the centre of the Earth
    _, north, up = axes
    return np.tile(radius_km * (np.cos(angle) * up - np.sin(angle) * north), (scenario.pass_updates, 1))


def _walker_km(scenario: Scenario, numbers: np.ndarray, node: float, angle: float | np.ndarray) -> np.ndarray:
    """Positions (..., P, 3) of these satellites, when the first has this ascending node and angle (..., 1) past it."""
    planes, per_plane = scenario.walker_planes, scenario.walker_per_plane
    plane, place = np.divmod(numbers, per_plane)
    nodes, tilt = node + 2 * np.pi * plane / planes, np.radians(scenario.inclination_deg)
    along = angle + 2 * np.pi * (place + scenario.walker_phasing * plane / planes) / per_plane
    forward, across = np.cos(along), np.sin(along)
    x = forward * np.cos(nodes) - across * np.cos(tilt) * np.sin(nodes)
    y = forward * np.sin(nodes) + across * np.cos(tilt) * np.cos(nodes)
    return (EARTH_RADIUS_KM + scenario.altitude_km) * np.stack([x, y, across * np.sin(tilt)], axis=-1)


def walker_roster(scenario: Scenario, centre: Sight, rng: np.random.Generator, n_updates: int) -> Roster:
    """An episode's satellites: the M highest that can serve the region's centre at a random instant.

    If they are kept for the whole episode, an instant with fewer than M is drawn again.
    """
    numbers, most = np.arange(scenario.walker_planes * scenario.walker_per_plane), 0
    speed = np.sqrt(EARTH_GM_KM3_PER_S2 / (EARTH_RADIUS_KM + scenario.altitude_km) ** 3)

    def positions(chosen: np.ndarray, updates: np.ndarray) -> np.ndarray:
        return _walker_km(scenario, chosen, node, angle + speed * (updates[:, None] * scenario.update_ms * 1e-3))

    def name_of(number: int) -> str:
        return "P{}-S{}".format(*divmod(number, scenario.walker_per_plane))

    for _ in range(_TRIES):
        node, angle = rng.uniform(0, 2 * np.pi, 2)
        if scenario.replace_satellites:
            return named_roster(*follow_passes(scenario, positions, len(numbers), n_updates, centre), name_of)
        highest = highest_that_serve(scenario, _walker_km(scenario, numbers, node, angle), centre)
        if len(highest) == scenario.n_satellites:
            return Roster(positions(highest, np.arange(n_updates)))
        most = max(most, len(highest))
    raise too_few_in_view(scenario, most, "add planes, or check inclination_deg against centre_lat_deg")


def example_walker_roster(scenario: Scenario, centre: Sight) -> Roster:
    """The satellites of one sample episode, for the link budget.

    With `replace_satellites`, the sample is a single instant. One without any satellite is drawn again.
    """
    rng = np.random.default_rng(0)
    if not scenario.replace_satellites:
        return walker_roster(scenario, centre, rng, scenario.episode_updates)
    for _ in range(_TRIES):
        if (roster := walker_roster(scenario, centre, rng, n_updates=1)).is_held(0).any():
            break
    return roster
