"""Which satellite holds each of the M places in the action, and how a place changes hands."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from bh_gym.errors import InputError, warn
from bh_gym.physics.orbits.sight import GEO_RADIUS_KM, Sight
from bh_gym.scenario import Scenario

EMPTY = -1  # the holder of a place for which there is no satellite
_BLOCK_S = 20.0  # all positions are computed this often, and in between only those of the nearby satellites
_ESCAPE_KM_PER_S, _EARTH_TURN_PER_S = 11.2, 7.3e-5

# From the numbers of C satellites and U geometry updates to their Earth-fixed positions (U, C, 3), or NaN
Positions = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Roster(NamedTuple):
    """The satellites at each of U geometry updates. Its arrays are never changed."""

    positions_km: np.ndarray  # (U, M, 3) Earth-fixed; an empty place lies on the far side of the Earth
    holder: np.ndarray | None = None  # (U, M) an index into `names`, or EMPTY; None if the satellites are kept
    names: tuple[str, ...] = ()  # the satellites of an ideal orbit need none while they are kept

    def during(self, first: int, n_updates: int) -> Self:
        """So many updates, from this one on."""
        updates = slice(first, first + n_updates)
        holder = None if self.holder is None else self.holder[updates]
        return type(self)(self.positions_km[updates], holder, self.names)

    def names_at(self, update: int) -> tuple[str, ...]:
        """The name of each place's satellite. That of an empty place is the empty string."""
        if self.holder is None:
            return self.names
        return tuple("" if holder == EMPTY else self.names[holder] for holder in self.holder[update])

    def is_held(self, update: int) -> np.ndarray:
        """(M,): whether each place has a satellite."""
        return np.ones(self.positions_km.shape[1], bool) if self.holder is None else self.holder[update] != EMPTY


def highest_that_serve(scenario: Scenario, satellites_km: np.ndarray, centre: Sight) -> np.ndarray:
    """The rows of up to M satellites that can serve the region's centre, the highest first."""
    able = np.flatnonzero(centre.can_serve(satellites_km))
    return able[np.argsort(-centre.elevation_sines(satellites_km[able]).ravel())[: scenario.n_satellites]]


def follow_passes(
    scenario: Scenario, positions: Positions, n_known: int, n_updates: int, centre: Sight
) -> tuple[np.ndarray, np.ndarray]:
    """Each place's position (U, M, 3), and the number (U, M) of its satellite among the `n_known`, or EMPTY.

    A satellite keeps its place for as long as it can serve the region's centre. The place then goes to the highest
    satellite that can serve the centre and has no place yet.
    """
    numbers, holders = np.empty((n_updates, scenario.n_satellites), np.int32), np.full(scenario.n_satellites, EMPTY)
    positions_km = np.tile(-GEO_RADIUS_KM * centre.normal, (*numbers.shape, 1))
    block_updates = max(int(_BLOCK_S * 1e3 / scenario.update_ms), 1)
    for first in range(0, n_updates, block_updates):
        updates = np.arange(first, min(first + block_updates, n_updates))
        (start_km,) = positions(np.arange(n_known), updates[:1])
        near = np.flatnonzero(_may_rise(start_km, centre))
        near_km = positions(near, updates)
        heights = np.where(centre.can_serve(near_km), centre.elevation_sines(near_km), -np.inf).squeeze(-1)
        columns = _hand_over(heights, _columns_of(holders, near))
        rows, places = np.nonzero(columns != EMPTY)
        numbers[updates] = np.append(near, EMPTY)[columns]
        positions_km[first + rows, places] = near_km[rows, columns[rows, places]]
        holders = numbers[updates[-1]]
    return positions_km, numbers


def _may_rise(satellites_km: np.ndarray, centre: Sight) -> np.ndarray:
    """Whether each could be high enough within a block of time, even at the highest speed that an orbit allows."""
    below = np.arcsin(centre.lowest_sine) - np.arcsin(centre.elevation_sines(satellites_km).ravel().clip(-1, 1))
    to_go_km = np.linalg.norm(satellites_km - centre.place_km, axis=-1) * np.sin(below.clip(0, np.pi / 2))
    return to_go_km <= _BLOCK_S * (_ESCAPE_KM_PER_S + _EARTH_TURN_PER_S * np.linalg.norm(satellites_km, axis=-1))


def _columns_of(holders: np.ndarray, near: np.ndarray) -> np.ndarray:
    return np.where(np.isin(holders, near), near.searchsorted(holders), EMPTY)


def _hand_over(heights: np.ndarray, held: np.ndarray) -> np.ndarray:
    """The column (U, M) that each place holds, starting from `held`. A height (U, C) is −inf where it cannot serve."""
    heights = np.pad(heights, ((0, 0), (0, 1)), constant_values=-np.inf)  # the index EMPTY reads this last column
    columns = np.empty((len(heights), len(held)), np.int64)
    for update, height in enumerate(heights):
        is_lost = height[held] == -np.inf
        if is_lost.any():
            height[held] = -np.inf  # so that none takes a second place
            for place in np.flatnonzero(is_lost):
                highest = height.argmax()
                held[place] = highest if height[highest] > -np.inf else EMPTY
                height[highest] = -np.inf
        columns[update] = held
    return columns


def named_roster(positions_km: np.ndarray, numbers: np.ndarray, name_of: Callable[[int], str]) -> Roster:
    """The result of `follow_passes`, with the names of only those satellites that take a place."""
    used = np.unique(numbers[numbers != EMPTY]).tolist()
    holder = np.where(numbers == EMPTY, EMPTY, np.searchsorted(used, numbers)).astype(np.int32)
    return Roster(positions_km, holder, tuple(map(name_of, used)))


def limits_text(scenario: Scenario) -> str:
    """The fields that decide whether a satellite can serve, for a message."""
    return "min_elevation_deg" + " or geo_avoidance_deg" * bool(scenario.geo_avoidance_deg)


def too_few_in_view(scenario: Scenario, count: int, other_fix: str) -> InputError:
    """The error for a sky with fewer satellites than are asked for."""
    clear = " and clear of the geostationary arc" * bool(scenario.geo_avoidance_deg)
    return InputError(
        f"Only {count} satellites are in view above {scenario.min_elevation_deg:g}°{clear}, and n_satellites is "
        f"{scenario.n_satellites}. Lower n_satellites or {limits_text(scenario)}, or {other_fix}. With "
        "replace_satellites, the other places would stay empty."
    )


def warn_of_lost_service(scenario: Scenario, roster: Roster, centre: Sight) -> None:
    """Warn if a kept satellite stops serving the region's centre, or if at some time no satellite can take over.

    The messages hold no times or names, so that many episodes give one warning.
    """
    if roster.holder is not None:
        is_served = (roster.holder != EMPTY).any(axis=1)
        if not is_served.all():
            when = "For a part of the episode" if is_served.any() else "Throughout the episode"
            warn(
                f"{when}, no satellite can serve the region's centre, so no cell gets service then. The metric "
                f"outage_percent says for how long. Lower {limits_text(scenario)}, or use other orbits."
            )
        return
    is_high = centre.elevation_sines(roster.positions_km) >= centre.lowest_sine
    if (is_high.any(axis=0) & ~is_high.all(axis=0)).any():
        warn(
            "A satellite rises or sets during the episode. While it is below min_elevation_deg, its beams stay dark, "
            "and no other takes its place. Set replace_satellites=true, or shorten the episode."
        )
    if scenario.geo_avoidance_deg and (is_high & centre.is_near_arc(roster.positions_km)).any():
        replace = ", or set replace_satellites=true" * (scenario.fixed_elevation_deg is None)
        warn(
            "A satellite is seen within geo_avoidance_deg of the geostationary arc, and cannot serve the region's "
            f"centre then. At the equator, that arc runs overhead. Check centre_lat_deg, or lower the angle{replace}."
        )
