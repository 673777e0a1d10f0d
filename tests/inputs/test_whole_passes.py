"""Which satellites are chosen over ten minutes, against Skyfield and against a plain loop."""

import datetime
import warnings

import numpy as np
import pytest
from helpers import make
from scipy.spatial.transform import Rotation
from sgp4.api import WGS72, Satrec
from sgp4.exporter import export_tle
from skyfield.api import EarthSatellite, load, wgs84
from skyfield.framelib import itrs

from bh_gym import load_scenario
from bh_gym.engine.world import World
from bh_gym.physics.orbits.circular import walker_roster

FLEET, TIMESCALE = "BeamHoppingConstellation-v0", load.timescale()
LAT_DEG, LON_DEG, START = 40.0, 11.5, datetime.datetime(2024, 3, 1, 4, tzinfo=datetime.UTC)
# A slot lasts as long as the satellites stand still, so ten minutes are 600 steps.
TEN_MINUTES = {"slot_ms": 1000, "cycle_ms": 1000, "update_ms": 1000, "episode_slots": 600, "min_elevation_deg": 25}
SMALL = {"scenario": "paper", "n_cells": 1, "n_beams": 1, "centre_lat_deg": LAT_DEG, "centre_lon_deg": LON_DEG}


def made_up(number, node, angle, revolutions_per_day=14.0, drag=1e-5, eccentricity=1e-3):
    model = Satrec()
    model.sgp4init(
        WGS72, "i", number, 27089.0, drag, 0, 0, eccentricity, 0, 0.9, angle, revolutions_per_day * np.pi / 720, node
    )
    model.classification, model.intldesg = "U", "24001A"
    return export_tle(model)


@pytest.fixture(scope="module")
def catalogue(tmp_path_factory):
    """400 satellites, with each one's elevation (C, U) and direction from the centre by Skyfield."""
    rng, path = np.random.default_rng(1), tmp_path_factory.mktemp("orbits") / "many.tle"
    lines = [made_up(100 + n, *rng.uniform(0, 2 * np.pi, 2), rng.uniform(13, 15.2)) for n in range(400)]
    path.write_text("".join(f"SAT-{n}\n{first}\n{second}\n" for n, (first, second) in enumerate(lines)))
    times, site = TIMESCALE.from_datetime(START) + np.arange(600) / 86_400, wgs84.latlon(LAT_DEG, LON_DEG)
    seen = [(EarthSatellite(*each) - site).at(times) for each in lines]
    towards_km = np.array([each.frame_xyz(itrs).km.T for each in seen])
    return path, np.array([each.altaz()[0].degrees for each in seen]), towards_km, site.itrs_xyz.km


def degrees_from_arc(towards_km, site_km):
    longitudes = np.radians(LON_DEG + np.linspace(-78, 78, 3001))
    arc = 42_164.17 * np.column_stack([np.cos(longitudes), np.sin(longitudes), 0 * longitudes]) - site_km
    cosines = towards_km @ arc.T / np.linalg.norm(arc, axis=1) / np.linalg.norm(towards_km, axis=1)[:, None]
    return np.degrees(np.arccos(cosines.max(axis=1)))


def plain_choices(elevations_deg, can_serve, n_places):
    """For each update, the satellite of each place, or None."""
    held, choices = [None] * n_places, []
    for heights, able in zip(elevations_deg.T, can_serve.T, strict=True):
        held = [each if each is not None and able[each] else None for each in held]
        spare = sorted({*np.flatnonzero(able).tolist()} - {*held}, key=lambda each: heights[each])
        held = [spare.pop() if each is None and spare else each for each in held]
        choices.append(held)
    return choices


@pytest.mark.parametrize(("n_satellites", "avoided_deg"), [(1, 0), (4, 0), (7, 18)])
def test_every_choice_in_ten_minutes_is_skyfields(catalogue, n_satellites, avoided_deg):
    path, elevations_deg, towards_km, site_km = catalogue
    can_serve = elevations_deg >= 25
    can_serve[can_serve] = degrees_from_arc(towards_km[can_serve], site_km) >= avoided_deg
    expected = plain_choices(elevations_deg, can_serve, n_satellites)
    fields = {"n_satellites": n_satellites, "geo_avoidance_deg": avoided_deg, "replace_satellites": True}
    env = make(FLEET, orbit_file=path, start_time=START.isoformat(), power="equal", **SMALL, **TEN_MINUTES, **fields)
    (observation, _), state = env.reset(seed=0), env.unwrapped._simulator.state
    for update, held in enumerate(expected):
        assert env.unwrapped.satellite_names == tuple("" if each is None else f"SAT-{each}" for each in held)
        assert observation["replaced"].tolist() == np.not_equal(held, expected[max(update - 1, 0)]).tolist()
        assert (observation["gain"] > 0).tolist() == [each is not None for each in held]
        for place, each in enumerate(held):
            if each is not None:
                assert np.linalg.norm(state.satellite_km[0, place] - site_km - towards_km[each, update]) < 0.005
        observation, *_ = env.step(np.zeros(n_satellites, int))
    assert len({each for held in expected for each in held}) > 2 * n_satellites
    assert n_satellites < 7 or any(None in held for held in expected)


def test_kept_satellites_set_with_a_warning_and_the_link_then_has_no_rate(catalogue, cli):
    fields = SMALL | TEN_MINUTES | {"orbit_file": catalogue[0], "start_time": START.isoformat(), "n_satellites": 2}
    with pytest.warns(UserWarning, match="rises or sets during the episode.* replace_satellites=true"):
        make(FLEET, **fields)
    with warnings.catch_warnings(action="error"):
        make(FLEET, **fields | {"episode_slots": 5})
    settings = [f"{name}={value}" for name, value in fields.items() if name not in ("scenario", "episode_slots")]
    kept, replaced = (
        cli("scenarios", "--link", "paper", "--set", *settings, more)[1]
        for more in ("episode_slots=1200", "replace_satellites=true")
    )
    assert kept.count("no service below min_elevation_deg") == 2 and "bit/s/Hz" not in kept
    assert replaced.count("bit/s/Hz") == 2 and f"SAT-{catalogue[1][:, 0].argmax()} is" in replaced


def test_a_satellite_that_has_decayed_is_passed_over(tmp_path):
    """Long after a decay, SGP4 gives positions again and no error."""
    lines = made_up(1, 0, 0, 15.5, drag=0.05, eccentricity=1e-4)
    doomed, days = EarthSatellite(*lines), np.arange(1, 60, 0.5)
    is_failing = np.array([message is not None for message in doomed.at(doomed.epoch + days).message])
    revived = doomed.epoch + days[~is_failing & (is_failing.cumsum() > 0)][0]
    below = wgs84.subpoint_of(doomed.at(revived))
    (tmp_path / "a.tle").write_text("\n".join(["DOOMED", *lines]))
    fields = SMALL | {"centre_lat_deg": below.latitude.degrees, "centre_lon_deg": below.longitude.degrees}
    with pytest.warns(UserWarning, match="Throughout the episode, no satellite"):
        env = make(orbit_file=tmp_path / "a.tle", start_time=revived.utc_iso(), replace_satellites=True, **fields)
    assert env.unwrapped.satellite_names == ("",)


def test_every_choice_in_a_walker_constellation_is_that_of_a_plain_loop():
    fields = {"walker_planes": 20, "walker_per_plane": 15, "altitude_km": 900, "n_satellites": 3, "n_cells": 7}
    scenario = load_scenario("passes", **TEN_MINUTES | fields | {"geo_avoidance_deg": 0, "lifetime_ms": 1000})
    world, (node, angle) = World(scenario), np.random.default_rng(0).uniform(0, 2 * np.pi, 2)
    roster = walker_roster(scenario, world.centre_sight, np.random.default_rng(0), 600)
    plane, place = np.divmod(np.arange(300), 15)
    turned = angle + 2 * np.pi * (place / 15 + plane / 300) + np.arange(600)[:, None] * np.sqrt(398_600.4418 / 7271**3)
    angles = np.stack(np.broadcast_arrays(node + 2 * np.pi * plane / 20, np.radians(53), turned), axis=-1)
    positions_km = Rotation.from_euler("ZXZ", angles.reshape(-1, 3)).apply([7271.0, 0, 0]).reshape(600, 300, 3)
    up = world.ground.axes[2]
    elevations_deg = np.degrees(
        np.arcsin((positions_km @ up - 6371) / np.linalg.norm(positions_km - 6371 * up, axis=-1))
    )
    expected = plain_choices(elevations_deg.T, elevations_deg.T >= 25, 3)
    names = [tuple("" if each is None else f"P{each // 15}-S{each % 15}" for each in held) for held in expected]
    assert list(map(roster.names_at, range(600))) == names and len({*names}) > 5
