"""Real satellites' passes over the region, from Skyfield. Needs the `orbit` extra."""

import datetime
import math
from typing import Any, NamedTuple

import numpy as np
from sgp4.api import SGP4_ERRORS, SatrecArray
from skyfield.api import EarthSatellite, load, wgs84
from skyfield.framelib import itrs
from skyfield.sgp4lib import TEME

from bh_gym.errors import InputError, warn
from bh_gym.inputs.elements import Elements, at_altitudes, find_satellite, identity, read_catalogue
from bh_gym.inputs.times import parse_time
from bh_gym.physics.geometry import elevation_sine, local_axes
from bh_gym.physics.orbits.circular import LOW_ORBIT_KM, too_few_in_view
from bh_gym.scenario import Scenario
from bh_gym.scenario.paths import input_path

STALE_DAYS = 7  # a low orbit's elements drift by kilometres a day
_SIGHT_MARGIN_DEG = 1.0  # for the Earth's flattening and the orbit's wobble
_UNIX_START, _UNIX_JD = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC), 2440587.5
_CHUNK = 2000  # Skyfield takes about 20 kB per instant


class Tracks(NamedTuple):
    """Where the chosen satellites are at each geometry update."""

    positions_km: np.ndarray  # (U, M, 3) Earth-fixed
    start_utc: str
    names: tuple[str, ...]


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
    return Tracks(
        _track_km(elements, satellite, start, offsets_days)[:, None], start.utc_iso(places=6), (elements.label,)
    )


def highest_tracks_km(scenario: Scenario, lat_deg: float, lon_deg: float) -> Tracks:
    """The tracks of the M satellites of a catalogue that are highest in the sky, the highest first.

    They are chosen at `start_time` or `search_from`, or else at the catalogue's median epoch.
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

    start, site = timescale.from_datetime(when), wgs84.latlon(lat_deg, lon_deg)
    errors, teme_km, _ = SatrecArray([each.model for each in sets]).sgp4(np.array([day]), np.zeros(1))
    fixed_km = teme_km[:, 0] @ (itrs.rotation_at(start) @ TEME.rotation_at(start).T).T
    sines = elevation_sine(fixed_km, site.itrs_xyz.km, local_axes(lat_deg, lon_deg)[2])
    in_view = np.flatnonzero((errors[:, 0] == 0) & (sines >= math.sin(math.radians(scenario.min_elevation_deg))))
    if len(in_view) < scenario.n_satellites:
        widen = "widen orbit_altitudes_km, or " if scenario.orbit_altitudes_km else ""
        raise too_few_in_view(scenario, len(in_view), f"{widen}choose another start_time than {start.utc_iso()}")
    chosen = [sets[index] for index in in_view[np.argsort(-sines[in_view])[: scenario.n_satellites]]]
    if scenario.orbit_altitudes_km is None:
        _warn_of_mixed_orbits(scenario.orbit_file, sets, chosen)
    offsets_days = np.arange(scenario.pass_updates) * (scenario.update_ms / 86_400e3)
    tracks = [
        _track_km(each, EarthSatellite.from_satrec(each.model, timescale), start, offsets_days) for each in chosen
    ]
    return Tracks(np.stack(tracks, axis=1), start.utc_iso(places=6), tuple(each.label for each in chosen))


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
    if (age_days := abs(start - satellite.epoch)) > STALE_DAYS:
        warn(
            f"{elements.where}: the epoch, {satellite.epoch.utc_iso()}, is {age_days:.0f} days from the start, "
            "so the position may be far off. Use elements from nearer that time."
        )
    chunks = np.split(offsets_days, range(_CHUNK, len(offsets_days), _CHUNK))
    track_km = np.concatenate([satellite.at(start + chunk).frame_xyz(itrs).km.T for chunk in chunks])
    return np.ascontiguousarray(track_km)


def _check_alive(elements: Elements, satellite: Any, until: Any) -> None:
    """Past a decay SGP4 can return positions again, with no error, so the whole span is sampled."""
    model, days = elements.model, np.linspace(0, until - satellite.epoch, 2000)
    errors, _, _ = model.sgp4_array(np.full(len(days), model.jdsatepoch), model.jdsatepochF + days)
    if errors.any():
        first = np.flatnonzero(errors)[0]
        raise InputError(
            f"{elements.where}: the orbit has decayed by {(satellite.epoch + days[first]).utc_iso()} "
            f"(SGP4: {SGP4_ERRORS[errors[first]]}). Use a time nearer the epoch, or newer elements."
        )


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
