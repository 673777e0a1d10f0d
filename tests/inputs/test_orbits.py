import datetime
import json
import re

import numpy as np
import pytest
from helpers import make, run
from sgp4.api import WGS72, Satrec
from sgp4.exporter import export_omm, export_tle
from sgp4.io import fix_checksum
from skyfield.api import EarthSatellite, load, wgs84

from bh_gym import InputError
from bh_gym.inputs import elements
from bh_gym.inputs.elements import find_satellite, read_catalogue

MUNICH = {"centre_lat_deg": 48.137, "centre_lon_deg": 11.575}
TIMESCALE = load.timescale()


def model(number=90001, revolutions_per_day=15.1, drag=1e-4, inclination_deg=53.0):
    """A made-up satellite, with its epoch on 2024-03-01."""
    satellite, radians = Satrec(), np.radians([40.0, inclination_deg, 10.0])
    satellite.sgp4init(WGS72, "i", number, 27089.0, drag, 0, 0, 1e-4, *radians, revolutions_per_day * np.pi / 720, 1.0)
    satellite.classification, satellite.intldesg = "U", "24001A"
    return satellite


LINES = export_tle(model())
CATALOGUE = "\r\n".join(["OTHER        ", *export_tle(model(90002, 14.5)), "DEMO-1       ", *LINES, ""])


RECORD = export_omm(Satrec.twoline2rv(*LINES), "DEMO-1")


def tle(name, number=90001, column=0, text="", **orbit):
    """Three lines, with `text` written over line 1 from `column`."""
    first, second = export_tle(model(number, **orbit))
    return f"{name}\n{fix_checksum(first[:column] + text + first[column + len(text) :])}\n{second}\n"


def kvn(*records):
    lines = ["\n".join(f"{key:20}= {value}" for key, value in record.items()) for record in records]
    return "".join(f"CCSDS_OMM_VERS = 2.0\nCOMMENT made up\n{each}\n\n" for each in lines)


def xml(*records):
    fields = ["".join(f"<{key}>{value}</{key}>" for key, value in record.items()) for record in records]
    messages = "".join(f"<omm><body><segment><data>{each}</data></segment></body></omm>\n" for each in fields)
    return f'<?xml version="1.0"?>\n<ndm xmlns="urn:ccsds:schema:ndmxml">\n{messages}</ndm>'


@pytest.fixture
def save(tmp_path):
    def write(text):
        (tmp_path / "orbit.txt").write_text(text, encoding="utf-8")
        return tmp_path / "orbit.txt"

    return write


@pytest.fixture
def orbit(tmp_path):
    def build(text=CATALOGUE, **fields):
        (tmp_path / "orbit.txt").write_text(text, encoding="utf-8", newline="")
        return make(orbit_file=tmp_path / "orbit.txt", **MUNICH | {"satellite": "demo-1"} | fields)

    return build


def track(env):
    return env.unwrapped._simulator.world.tracks_km[:, 0]


def test_ranges_and_elevations_are_skyfields(orbit, tmp_path):
    places = [(48.137, 11.575), (48.6, 12.2), (47.7, 10.9)]
    (tmp_path / "cells.csv").write_text("lat,lon\n" + "\n".join(f"{lat},{lon}" for lat, lon in places))
    env = orbit(cells_file=tmp_path / "cells.csv", sinks_file=tmp_path / "cells.csv", n_beams=1)
    world, satellite = env.unwrapped._simulator.world, EarthSatellite(*LINES)
    times = TIMESCALE.from_datetime(datetime.datetime.fromisoformat(world.start_utc)) + np.arange(100) * 0.2 / 86400
    observation, _ = env.reset(seed=0)
    update = env.unwrapped._simulator.state.episodes[0].first_update
    for cell, place in enumerate(places):
        elevation, _, distance = (satellite - wgs84.latlon(*place)).at(times).altaz()
        sight_km = world.tracks_km[:, 0] - world.cell_km[cell]
        range_km = np.linalg.norm(sight_km, axis=1)
        assert range_km == pytest.approx(distance.km, abs=1e-3)
        assert np.degrees(np.arcsin(sight_km @ world.cell_normal[cell] / range_km)) == pytest.approx(
            elevation.degrees, abs=1e-3
        )
        snr_db = 12.55 + 10 * np.log10(8) + 20 * np.log10(508 / distance.km[update])
        assert 10 * np.log10(observation["gain"][4 * cell]) == pytest.approx(snr_db, abs=0.01)
        if cell == 0:
            assert abs(elevation.degrees.argmax() - 50) <= 3 and elevation.degrees.max() >= 60


def test_every_format_gives_the_same_track(orbit):
    record = export_omm(Satrec.twoline2rv(*LINES), "DEMO-1")
    table = [list(record), [str(value) for value in record.values()]]
    texts = ["\n".join(LINES), "\ufeff0 DEMO-1\n\n" + "\n".join(LINES), json.dumps([record])]
    texts += ["\n".join(map(",".join, table)), "\n".join(map(";".join, table)).replace(".", ",")]
    other = record | {"NORAD_CAT_ID": 7, "MEAN_MOTION": "broken"}
    texts += [kvn(other, record), xml(other, record), json.dumps([other, None, record])]
    texts += [kvn(record | {"EPOCH": "2024-061T00:00:00", "INCLINATION": "53.0 [deg]"})]
    texts += ["\n".join(map(",".join, [table[0], ["x"] * 40, ["y"] * 3, table[1]])), "\n".join(x[:68] for x in LINES)]
    for text in texts:
        assert track(orbit(text, satellite=90001)) == pytest.approx(track(orbit()), abs=0.01)


def test_a_start_time_pins_the_episode_and_low_cells_get_no_service(orbit):
    start = orbit().unwrapped._simulator.world.start_utc
    time = TIMESCALE.from_datetime(datetime.datetime.fromisoformat(start))
    elevation_deg = (EarthSatellite(*LINES) - wgs84.latlon(48.137, 11.575)).at(time).altaz()[0].degrees
    env = orbit(start_time=start, min_elevation_deg=elevation_deg - 0.01, power="equal")
    served = run(env, "round-robin")["cell_throughput_mbps"] > 0
    assert served[0] and 20 < served.sum() < 45
    assert (
        datetime.datetime.fromisoformat(env.unwrapped._simulator.state.episodes[0].start_utc()) == time.utc_datetime()
    )


def test_an_old_epoch_and_a_satellite_out_of_sight_are_warned_of(orbit):
    with pytest.warns(UserWarning, match=r"line 5: the epoch.* 3\d days"):
        orbit(search_from="2024-04-01")
    with pytest.warns(UserWarning, match="below min_elevation_deg"):
        assert run(orbit(start_time="2024-03-01T01:00:00+01:00"))["throughput_gbps"] == 0


@pytest.mark.parametrize(
    ("text", "fields", "cause"),
    [
        (CATALOGUE.replace("15.1000", "15.2000"), {}, "line 6: the checksum"),
        (CATALOGUE.replace("15.1000", "15.1O00"), {}, "line 6: this is not the 69-column"),
        (LINES[0], {}, "line 1: the TLE's line 2 is missing"),
        (CATALOGUE, {"satellite": "DEMO-2"}, "Did you mean 'DEMO-1'"),
        (CATALOGUE, {"satellite": None}, "holds 2 satellites"),
        (CATALOGUE, {"centre_lat_deg": 89}, "line 5: no pass .* never rises"),
        ("\n".join(export_tle(model(90001, 16.2, 0.01))), {"satellite": None, "start_time": "2024-09-01"}, "decayed"),
        ('[{"MEAN_MOTION": -1}]', {}, "record 1: MEAN_MOTION"),
        ("No GP data found", {}, "no orbital elements"),
    ],
    ids=["checksum", "layout", "cut", "name", "choice", "no pass", "decay", "json", "empty"],
)
def test_bad_orbits_are_explained_with_file_and_line(orbit, text, fields, cause):
    with pytest.raises(InputError, match=f"orbit.txt.*{cause}"):
        orbit(text, **fields)


def test_a_window_that_is_only_too_short_is_called_so(orbit):
    with pytest.raises(InputError, match=r"no pass at all in that time. Raise search_hours"):
        orbit(search_hours=0.05)


def test_a_catalogue_gives_every_sound_set_and_counts_the_rest(save):
    text = tle("SOUND", 1) + tle("SUM", 2).replace("15.1000", "15.2000") + tle("CUT", 3).rsplit("\n", 2)[0] + "\n"
    text += tle("TINY", 4, 53, "87000-10") + tle("XP", 5, 62, "4") + tle("BURIED", 6, revolutions_per_day=19)
    with pytest.warns(UserWarning, match=r"4 of 6 element sets are skipped.*line 6: the checksum") as caught:
        sets = read_catalogue(save(text))
    assert len(caught) == 1 and [(each.name, each.number) for each in sets] == [("SOUND", 1), ("TINY", 4)]
    assert sets[1].model.bstar == pytest.approx(8.7e-11, rel=1e-9, abs=0)
    assert sets[0].model.sgp4_tsince(90)[1] == pytest.approx(model().sgp4_tsince(90)[1], abs=0.02)
    assert find_satellite(save(text), "sound")[0].number == 1


@pytest.mark.parametrize(
    ("wanted", "name"),
    [("J1234", "SAT-1007"), ("181234", "SAT-1007"), ("1007", "SAT-1007"), ("0", "DEMO-ZERO"), ("zero", "DEMO-ZERO")],
)
def test_a_satellite_is_chosen_by_any_number_or_a_part_of_its_name(save, wanted, name):
    path = save(tle("SAT-1007", 181234) + tle("DEMO-ZERO", 0) + tle("DEMO-TWO", 2))
    assert [each.name for each in find_satellite(path, wanted)] == [name]
    for unclear, cause in [("demo", "holds 2 satellites"), ("SAT-100", "Unknown satellite")]:
        with pytest.raises(InputError, match=cause):
            find_satellite(path, unclear)


def test_satellites_that_share_a_number_are_never_merged_silently(save):
    with pytest.raises(InputError, match="2 satellites: A 99999, B 99999"):
        find_satellite(save(tle("A", 99999) + tle("B", 99999)), None)
    with pytest.warns(UserWarning, match="the names A, B"):
        find_satellite(save(tle("A", 12345) + tle("B", 12345)), None)
    with pytest.warns(UserWarning, match="different orbits at one epoch"):
        find_satellite(save(kvn(RECORD, RECORD | {"MEAN_ANOMALY": 190})), None)


@pytest.mark.parametrize("write", [kvn, xml, json.dumps, lambda r: f"{','.join(r)}\n{','.join(map(str, r.values()))}"])
@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("MEAN_ELEMENT_THEORY", "DSST", "DSST"),
        ("EPHEMERIS_TYPE", 4, "SGP4-XP"),
        ("TIME_SYSTEM", "TAI", "TAI, not UTC"),
        ("REF_FRAME", "EME2000", "not TEME"),
        ("CENTER_NAME", "MOON", "not EARTH"),
    ],
)
def test_elements_that_are_not_for_sgp4_are_named(save, write, key, value, cause):
    path = save(write(RECORD | {key: value}))
    with pytest.warns(UserWarning, match=cause):
        find_satellite(path, None)
    with pytest.raises(InputError, match=cause):
        read_catalogue(path)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('<!DOCTYPE ndm [<!ENTITY a "b">]>\n<ndm>&a;</ndm>', "line 1: XML entities"),
        (xml(RECORD)[:-9], "line 3: this is not valid XML"),
        ("<a>" * 101, "limit of 100"),
        (kvn(RECORD | {"MEAN_ELEMENT_THEORY": "SGP4-XP", "BSTAR": ""}), "line 3: .*SGP4-XP"),
        *[(text, "limit of 2") for text in (kvn(*[RECORD] * 3), xml(*[RECORD] * 3), json.dumps([RECORD] * 3))],
    ],
    ids=range(7),
)
def test_bad_and_oversized_messages_are_refused(save, monkeypatch, text, cause):
    monkeypatch.setattr(elements, "MAX_SETS", 2)
    with pytest.raises(InputError, match=f"orbit.txt.*{cause}"):
        find_satellite(save(text), None)


@pytest.mark.parametrize(
    "text",
    [
        xml(RECORD | {"USER_DEFINED": "\n" + "\n".join(LINES) + "\n"}),
        kvn(RECORD | {"USER_DEFINED_TLE_LINE1": LINES[0], "USER_DEFINED_TLE_LINE2": LINES[1]}),
        json.dumps([RECORD | {"TLE_LINE1": LINES[0], "TLE_LINE2": LINES[1]}]),
        ",".join([*RECORD, "TLE"]) + "\n" + ",".join([*map(str, RECORD.values()), '"DEMO-1\n{}\n{}"'.format(*LINES)]),
        "# The mean motion is in line 2\n" + tle("DEMO-1"),
        "<html><body>Epoch and mean motion<pre>\n" + tle("DEMO-1") + "</pre></body></html>",
    ],
    ids=["XML", "KVN", "JSON", "CSV", "a TLE with a comment", "a TLE in a web page"],
)
@pytest.mark.filterwarnings("error")
def test_a_file_that_speaks_of_both_formats_is_read_as_what_it_is(tmp_path, text):
    (tmp_path / "a.txt").write_text(text)
    (found,) = read_catalogue(tmp_path / "a.txt")
    assert found.name == "DEMO-1" and found.model.no_kozai == pytest.approx(model().no_kozai)


@pytest.fixture
def mixed(tmp_path):
    """Three low satellites and a navigation satellite, all of which are over one place at their common epoch."""
    orbits = {"LOW-1": 15.1, "<NAV> $1$": 2.0, "LOW-2": 14.5, "=LOW-3": 13.0}
    text = "".join(tle(name, 100 + n, revolutions_per_day=rate) for n, (name, rate) in enumerate(orbits.items()))
    (tmp_path / "mixed.tle").write_text(text)
    satellite = EarthSatellite(*LINES)
    below = wgs84.subpoint_of(satellite.at(satellite.epoch))
    place = {"centre_lat_deg": below.latitude.degrees + 3, "centre_lon_deg": below.longitude.degrees}
    return {"orbit_file": tmp_path / "mixed.tle", "n_cells": 7, "n_beams": 2, "episode_slots": 4} | place


def test_a_mean_altitude_follows_from_keplers_law(mixed):
    for found, revolutions_per_day in zip(read_catalogue(mixed["orbit_file"]), (15.1, 2, 14.5, 13), strict=True):
        radius_km = (398_600.44 * (86_400 / revolutions_per_day / (2 * np.pi)) ** 2) ** (1 / 3)
        assert found.altitude_km == pytest.approx(radius_km - 6378.14, abs=3)


def test_orbits_are_chosen_by_altitude_and_never_mixed_silently(mixed, recwarn):
    def names(**fields):
        return make("BeamHoppingConstellation-v0", scenario="paper", **mixed | fields).unwrapped.satellite_names

    with pytest.warns(UserWarning) as caught:
        assert names(n_satellites=2) == ("<NAV> $1$", "=LOW-3")
    assert re.search(r"\$1\$ at 20,2\d\d km.* orbit_altitudes_km", str(caught[0].message))
    assert names(n_satellites=2, orbit_altitudes_km=[300, 2000]) == ("=LOW-3", "LOW-2")
    assert names(n_satellites=2, orbit_altitudes_km=(300, 1000)) == ("LOW-2", "LOW-1")
    assert names(orbit_altitudes_km=[600, 1000]) == names(satellite="LOW-2") == ("LOW-2",)
    assert make().unwrapped.satellite_names == () and not recwarn.list
    for fields, cause in (
        ({"orbit_altitudes_km": [3000, 4000], "n_satellites": 2}, r"from 3,000 to 4,000 km.* =LOW-3, at 1,2\d\d km"),
        ({"orbit_altitudes_km": [300, 1000], "n_satellites": 3}, "widen orbit_altitudes_km"),
        ({"orbit_altitudes_km": [300, 1000], "satellite": "NAV"}, "Change orbit_altitudes_km"),
        ({"orbit_altitudes_km": [2000, 300]}, r"Write \[300, 2000\]"),
        ({"orbit_altitudes_km": 550}, "a list of two numbers"),
        ({"orbit_altitudes_km": [300, "high"]}, "must be a number"),
        ({"orbit_altitudes_km": [300, 2000], "orbit_file": None}, "needs orbit_file"),
    ):
        with pytest.raises(InputError, match=cause):
            names(**fields)


def test_the_commands_name_the_satellites(cli, mixed, tmp_path):
    fields = ["--set", "n_satellites=2", *(f"{name}={value}" for name, value in mixed.items())]
    for command in (["plan"], ["render", "--frames", 1], ["render", "--out", "a.html"]):
        status, out, _ = cli(*command, *fields, "orbit_altitudes_km=[300, 2000]")
        assert status == 0 and "0 = =LOW-3, 1 = LOW-2" in out
    plan = json.loads((tmp_path / "plan.json").read_text())
    assert plan["satellite_names"] == ["=LOW-3", "LOW-2"] and plan["scenario"]["orbit_altitudes_km"] == [300, 2000]
    assert {(row["satellite"], row["satellite_name"]) for row in plan["plan"]} <= {(0, "=LOW-3"), (1, "LOW-2")}
    assert ",'=LOW-3" in (tmp_path / "plan.csv").read_text() and "=LOW-3" in (tmp_path / "a.html").read_text()
    sweep = ["--sweep", "orbit_altitudes_km=[300,1000],[600,2000]", "--seeds", 1, "--workers", 1, "--json"]
    points = json.loads(cli("compare", "--agents", "jbspo", *sweep, *fields)[1])["points"]
    assert [point["scenario"]["orbit_altitudes_km"] for point in points] == [[300, 1000], [600, 2000]]


@pytest.mark.parametrize(
    ("written", "names"),
    [
        (["0 ALPHA", "1 BRAVO", "2 CHARLIE"], ["ALPHA", "BRAVO", "CHARLIE"]),
        (["1 A NAME THAT IS LONGER THAN THIRTY LETTERS", "2. B"], ["A NAME THAT IS LONGER THAN THIRTY LETTERS", "B"]),
        (["0 ALPHA", "0 50 SAT"], ["ALPHA", "50 SAT"]),
        (["3 STARS", "2 MOONS", "1KUNS-PF"], ["3 STARS", "2 MOONS", "1KUNS-PF"]),
    ],
)
def test_running_numbers_are_not_part_of_the_names(save, written, names):
    path = save("".join([f"{len(written)}\n", *(tle(name, 90001 + place) for place, name in enumerate(written))]))
    assert [each.name for each in read_catalogue(path)] == names
    for wanted in (names[-1], written[-1].removeprefix("0 ")):  # a scenario of an earlier release has the number
        assert find_satellite(path, wanted)[0].number == 90000 + len(names)


@pytest.mark.filterwarnings("ignore:A beam's SNR is only")
def test_a_geostationary_satellite_needs_no_pass(orbit):
    text = tle("DEMO-1", revolutions_per_day=1.0027, drag=0, inclination_deg=0.02)
    satellite = EarthSatellite(*text.splitlines()[1:], ts=TIMESCALE)
    below_deg = wgs84.subpoint_of(satellite.at(satellite.epoch)).longitude.degrees
    expected, _, _ = (satellite - wgs84.latlon(MUNICH["centre_lat_deg"], below_deg)).at(satellite.epoch).altaz()
    world = orbit(text, centre_lon_deg=below_deg).unwrapped._simulator.world
    assert world.elevation_deg == pytest.approx(expected.degrees, abs=0.01) and expected.degrees < 40
    with pytest.raises(InputError, match=r"is geostationary, and stands at an elevation of -\d+°"):
        orbit(text, centre_lon_deg=below_deg + 180)
    with pytest.warns(UserWarning, match="pass_elevation_deg has no effect"):
        orbit(text, centre_lon_deg=below_deg, pass_elevation_deg=50)
