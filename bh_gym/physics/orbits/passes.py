"""Real satellites' passes over the region, from Skyfield. Needs the `orbit` extra."""

import datetime
import math
from typing import Any, NamedTuple

import numpy as np
from sgp4.api import SGP4_ERRORS, SatrecArray
from skyfield.api import EarthSatellite, load, wgs84
from skyfield.framelib import itrs
from skyfield.sgp4lib import theta_GMST1982

from bh_gym.errors import InputError, warn
from bh_gym.inputs.elements import Elements, at_altitudes, find_satellite, identity, read_catalogue
from bh_gym.inputs.times import parse_time
from bh_gym.physics.orbits.circular import LOW_ORBIT_KM
from bh_gym.physics.orbits.roster import EMPTY, Roster, follow_passes, highest_that_serve, named_roster, too_few_in_view
from bh_gym.physics.orbits.sight import Sight
from bh_gym.scenario import Scenario
from bh_gym.scenario.paths import input_path

STALE_DAYS = 7  # a low orbit's elements drift by kilometres a day
_SIGHT_MARGIN_DEG = 1.0  # for the Earth's flattening and the orbit's wobble
_UNIX_START, _UNIX_JD = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC), 2440587.5
_CHUNK = 2000  # Skyfield takes about 20 kB per instant


class Tracks(NamedTuple):
    """The chosen satellites, and the time of their first positions."""

    roster: Roster
    start_utc: str


def real_track_km(scenario: Scenario, lat_deg: float, lon_deg: float) -> Tracks:
    """One satellite's track from `start_time`, or else around the next culmination that is high enough."""
    assert scenario.orbit_file is not None
    timescale = load.timescale(builtin=True)
    sets = find_satellite(input_path(scenario.orbit_file), scenario.satellite, scenario.orbit_altitudes_km)
    pairs = [(each, EarthSatellite.from_satrec(each.model, timescale)) for each in sets]
    asked = scenario.start_time or scenario.search_from
    start = timescale.from_datetime(parse_time(asked, "The time")) if asked else None
    elements, satellite = min(pairs, key=lambda pair: abs(pair[1].epoch - start) if asked else -pair[1].epoch.tt)
    start = start if asked else satellite.epoch
    site = wgs84.latlon(lat_deg, lon_deg)

    offsets_days = np.arange(scenario.pass_updates) * (scenario.update_ms / 86_400e3)
    if scenario.start_time is None:
        _check_alive(elements, satellite, start)
        start = _next_culmination(elements, satellite, site, start, scenario) - offsets_days[len(offsets_days) // 2]
    assert start is not None
    track_km = _track_km(elements, satellite, start, offsets_days)
    return Tracks(Roster(track_km[:, None], names=(elements.label,)), start.utc_iso(places=6))


def highest_tracks_km(scenario: Scenario, centre: Sight) -> Tracks:
    """The tracks of the M highest satellites of a catalogue that can serve the region's centre, the highest first.

    They are first chosen at `start_time` or `search_from`, or else at the catalogue's median epoch.
    """
    assert scenario.orbit_file is not None
    timescale, path = load.timescale(builtin=True), input_path(scenario.orbit_file)
    sets = at_altitudes(path, read_catalogue(path), scenario.orbit_altitudes_km)
    epochs = np.array([each.model.jdsatepoch + each.model.jdsatepochF for each in sets])
    asked = scenario.start_time or scenario.search_from
    when = parse_time(asked, "The time") if asked else _UNIX_START + datetime.timedelta(np.median(epochs) - _UNIX_JD)
    day = _UNIX_JD + (when - _UNIX_START) / datetime.timedelta(1)
    nearest_last = np.argsort(-np.abs(epochs - day), kind="stable")
    sets = list({identity(sets[index]): sets[index] for index in nearest_last}.values())

    start = timescale.from_datetime(when)
    offsets_days = np.arange(scenario.pass_updates) * (scenario.update_ms / 86_400e3)
    catalogue = _Catalogue(sets, start, day, offsets_days)
    roster, chosen = (_replaced if scenario.replace_satellites else _kept)(scenario, catalogue, centre)
    if scenario.orbit_altitudes_km is None:
        _warn_of_mixed_orbits(scenario.orbit_file, sets, chosen)
    return Tracks(roster, start.utc_iso(places=6))


class _Catalogue(NamedTuple):
    """Satellites, and the times of the geometry updates."""

    sets: list[Elements]
    start: Any  # Skyfield's time
    start_day: float  # the same as a Julian day in UTC, which SGP4 takes
    offsets_days: np.ndarray

    def positions_km(self, numbers: np.ndarray, updates: np.ndarray) -> np.ndarray:
        """Earth-fixed (U, C, 3), or NaN where SGP4 fails. Skyfield's own way takes one satellite at a time."""
        offsets_days, models = self.offsets_days[updates], SatrecArray([self.sets[each].model for each in numbers])
        errors, teme_km, _ = models.sgp4(np.full(len(updates), self.start_day), offsets_days)
        teme_km[errors != 0] = np.nan
        turn, _ = theta_GMST1982(self.start.whole, self.start.ut1_fraction + offsets_days[:, None])
        x, y, z = teme_km.T
        return np.stack([x * np.cos(turn) + y * np.sin(turn), y * np.cos(turn) - x * np.sin(turn), z], axis=-1)

    def satellite(self, elements: Elements) -> Any:
        """Skyfield's object."""
        return EarthSatellite.from_satrec(elements.model, self.start.ts)


def _kept(scenario: Scenario, catalogue: _Catalogue, centre: Sight) -> tuple[Roster, list[Elements]]:
    sets, start, _, offsets_days = catalogue
    (start_km,) = catalogue.positions_km(np.arange(len(sets)), np.arange(1))
    chosen = [sets[number] for number in highest_that_serve(scenario, start_km, centre)]
    if len(chosen) < scenario.n_satellites:
        widen = "widen orbit_altitudes_km, or " if scenario.orbit_altitudes_km else ""
        raise too_few_in_view(scenario, len(chosen), f"{widen}choose another start_time than {start.utc_iso()}")
    tracks_km = [_track_km(each, catalogue.satellite(each), start, offsets_days) for each in chosen]
    return Roster(np.stack(tracks_km, axis=1), names=tuple(each.label for each in chosen)), chosen


def _replaced(scenario: Scenario, catalogue: _Catalogue, centre: Sight) -> tuple[Roster, list[Elements]]:
    """A satellite that turns out to have decayed is left out, since another can take its place."""
    sets, start, _, offsets_days = catalogue
    positions_km, numbers = follow_passes(scenario, catalogue.positions_km, len(sets), len(offsets_days), centre)
    chosen = {number: catalogue.satellite(sets[number]) for number in np.unique(numbers[numbers != EMPTY])}
    if decayed := {number for number, each in chosen.items() if _decay(each, start + offsets_days[-1])}:
        living = [elements for number, elements in enumerate(sets) if number not in decayed]
        return _replaced(scenario, catalogue._replace(sets=living), centre)
    if chosen:
        oldest = max(chosen, key=lambda number: abs(start - chosen[number].epoch))
        _warn_if_stale(sets[oldest], chosen[oldest], start)
    return named_roster(positions_km, numbers, lambda number: sets[number].label), [sets[number] for number in chosen]


def _warn_of_mixed_orbits(file: str, catalogue: list[Elements], chosen: list[Elements]) -> None:
    """Distant satellites move slowly and are seen from much of the Earth, so they are often the highest in the sky."""
    distant = [each for each in chosen if each.altitude_km > LOW_ORBIT_KM]
    if distant and any(each.altitude_km <= LOW_ORBIT_KM for each in catalogue):
        listed = ", ".join(f"{each.label} at {each.altitude_km:,.0f} km" for each in distant)
        warn(
            f"{file} mixes low orbits with higher ones, and the satellites that are highest in the sky include "
            f"{listed}. A signal from so far is much weaker. To choose among the low orbits only, set "
            f"orbit_altitudes_km = [100, {LOW_ORBIT_KM}]."
        )


def _track_km(elements: Elements, satellite: Any, start: Any, offsets_days: np.ndarray) -> np.ndarray:
    _check_alive(elements, satellite, start + offsets_days[-1])
    _warn_if_stale(elements, satellite, start)
    chunks = np.split(offsets_days, range(_CHUNK, len(offsets_days), _CHUNK))
    track_km = np.concatenate([satellite.at(start + chunk).frame_xyz(itrs).km.T for chunk in chunks])
    return np.ascontiguousarray(track_km)


def _warn_if_stale(elements: Elements, satellite: Any, start: Any) -> None:
    if (age_days := abs(start - satellite.epoch)) > STALE_DAYS:
        warn(
            f"{elements.where}: the epoch, {satellite.epoch.utc_iso()}, is {age_days:.0f} days from the start, "
            "so the position may be far off. Use elements from nearer that time."
        )


def _check_alive(elements: Elements, satellite: Any, until: Any) -> None:
    if decay := _decay(satellite, until):
        raise InputError(
            f"{elements.where}: the orbit has decayed by {decay}. Use a time nearer the epoch, or newer elements."
        )


def _decay(satellite: Any, until: Any) -> str:
    """When and how the orbit ends, if it does. Past that SGP4 can give positions again, so all the span is sampled."""
    model, days = satellite.model, np.linspace(0, until - satellite.epoch, 2000)
    errors, _, _ = model.sgp4_array(np.full(len(days), model.jdsatepoch), model.jdsatepochF + days)
    if not errors.any():
        return ""
    first = np.flatnonzero(errors)[0]
    return f"{(satellite.epoch + days[first]).utc_iso()} (SGP4: {SGP4_ERRORS[errors[first]]})"


def _next_culmination(elements: Elements, satellite: Any, site: Any, start: Any, scenario: Scenario) -> Any:
    end = start + scenario.search_hours / 24
    times, events = satellite.find_events(site, start, end, altitude_degrees=0)
    peaks = [time for time, event in zip(times, events, strict=True) if event == 1]
    peaks = peaks or [start]  # a geostationary satellite is always at its highest
    highest_deg = -90.0
    for time in peaks:
        highest_deg = max(highest_deg, (satellite - site).at(time).altaz()[0].degrees)
        if highest_deg >= scenario.pass_elevation_deg:
            return time
    _check_alive(elements, satellite, end)
    if _is_geostationary(elements.model):
        _check_in_sight(elements, (satellite - site).at(start).altaz()[0].degrees, scenario)
        return start
    if highest_deg > 0:
        why = f"the best reaches {highest_deg:.0f}°. Raise search_hours, lower pass_elevation_deg or choose"
    elif abs(site.latitude.degrees) > _highest_latitude_in_sight_deg(elements.model):
        why = "it never rises there, as its orbit stays too far from that latitude. Choose"
    else:
        why = "it makes no pass at all in that time. Raise search_hours or choose"
    raise InputError(
        f"{elements.where}: no pass of {elements.label} reaches {scenario.pass_elevation_deg:g}° "
        f"in the {scenario.search_hours:g} hours from {start.utc_iso()}; {why} another satellite."
    )


def _is_geostationary(model: Any) -> bool:
    """Whether it stays near one point of the sky. An old one has drifted into an inclination of up to 15°."""
    turns_per_day = model.no_kozai * 24 * 60 / math.tau
    return bool(abs(turns_per_day - 1) < 0.02 and math.degrees(model.inclo) < 20 and model.ecco < 0.05)


def _check_in_sight(elements: Elements, elevation_deg: float, scenario: Scenario) -> None:
    """A geostationary satellite makes no pass, so a longer search would not help."""
    stands = f"{elements.where}: {elements.label} is geostationary, and stands at an elevation of {elevation_deg:.0f}°"
    if elevation_deg < scenario.min_elevation_deg:
        raise InputError(
            f"{stands} over the region's centre, which is below min_elevation_deg. Choose a satellite that is nearer "
            "to the region's longitude, or check centre_lat_deg and centre_lon_deg."
        )
    if scenario.pass_elevation_deg != Scenario.pass_elevation_deg:
        warn(f"{stands}, so pass_elevation_deg has no effect. Leave it out.")


def _highest_latitude_in_sight_deg(model: Any) -> float:
    """An upper bound: the track's furthest latitude, plus the horizon's distance from the apogee."""
    track = min(model.inclo, math.pi - model.inclo)
    horizon = math.acos(1 / (1 + max(model.alta, 0)))  # alta is in Earth radii
    return math.degrees(track + horizon) + _SIGHT_MARGIN_DEG
