"""The link budget, a satellite that stands still, and the warnings about links."""

import dataclasses
import math
import shutil

import numpy as np
import pytest
from helpers import make
from scipy.special import j1

from bh_gym import InputError, Scenario, load_scenario
from bh_gym.engine.world import World
from bh_gym.physics.modcods import S2X
from bh_gym.scenario.fields import as_record
from bh_gym.scenario.paths import bundled_scenarios
from bh_gym.train import evaluate


def printed_budget(cli, *arguments):
    status, out, _ = cli("scenarios", "--link", *arguments)
    rows = [line.split("  ")[0].lstrip("+−= ") for line in out.splitlines()[4:]]
    values = [float(line.split()[-2].replace(",", "")) for line in out.splitlines()[4:]]
    assert status == 0
    return dict(zip(rows[::-1], values[::-1], strict=True)), out


def test_the_geostationary_budget_by_hand(cli):
    range_km = math.sqrt(6371**2 / 2 + 35786**2 + 2 * 35786 * 6371) - 6371 / math.sqrt(2)  # TR 38.811, eq. 6.6-3
    free_space_db = 92.45 + 20 * math.log10(20 * range_km)
    # The report gives 40 dBW/MHz and G/T = 15.9 dB/K, and Boltzmann's constant is −228.6 dBW/K/Hz.
    snr_db = 40 - 60 - free_space_db - 0.52 + 15.9 + 228.6
    budget, out = printed_budget(cli, "ntn-geo")
    assert budget["Power of a beam"] == 7.5 and "45.0° above" in out and f"{range_km:,.0f} km" in out
    assert budget["Free-space loss"] == pytest.approx(free_space_db, abs=0.01)
    assert budget["SNR at the cell's centre"] == pytest.approx(snr_db, abs=0.03)
    assert budget["Rate at that SNR"] == pytest.approx(400 * math.log2(1 + 10 ** (snr_db / 10)), rel=2e-3)


def test_the_budget_is_what_a_sink_in_the_centre_gets(cli, tmp_path):
    (tmp_path / "one.csv").write_text("lat,lon\n0,0\n")
    fields = {"sinks_file": "one.csv", "fixed_elevation_deg": 30, "colours": 3, "pointing_error_deg": 4, "rain_db": 2}
    fields |= {"rain_spread": 0, "rate_model": "dvb-s2x", "packet_rate": 1e5}
    budget, _ = printed_budget(cli, "paper", "--set", *(f"{name}={value}" for name, value in fields.items()))
    env = make(power="equal", **fields)
    env.reset(seed=0)
    info = env.step(np.zeros(8, int))[-1]
    assert budget["SNR at the cell's centre"] == pytest.approx(10 * np.log10(info["sinr"][0]), abs=0.006)
    assert budget["Rate at that SNR"] == pytest.approx(info["delivered_bits"][0] / 500, abs=0.006)
    for arguments in (["--set", "n_beams=2"], ["--link", "paper", "--fields"], ["--link", "papr"]):
        assert cli("scenarios", *arguments)[0] == 2


@pytest.mark.parametrize("elevation_deg", [0, 30, 45, 90])
def test_a_fixed_satellite_stands_still_at_its_elevation(elevation_deg):
    world = World(
        load_scenario(
            "ntn-geo", fixed_elevation_deg=elevation_deg, min_elevation_deg=0, centre_lat_deg=48, centre_lon_deg=11
        )
    )
    (satellite_km,), centre_km = np.unique(world.tracks_km[:, 0], axis=0), world.cell_km[0]
    towards = (satellite_km - centre_km) / np.linalg.norm(satellite_km - centre_km)
    assert towards @ centre_km / 6371 == pytest.approx(np.sin(np.radians(elevation_deg)), abs=1e-9)
    assert np.linalg.norm(satellite_km) == pytest.approx(6371 + 35786)


@pytest.mark.filterwarnings("error")
def test_a_fixed_satellite_excludes_other_orbits():
    with pytest.warns(UserWarning, match="34 of the 61 cells never see"):  # the centre does, if only just
        make(fixed_elevation_deg=10)
    for fields in ({"n_satellites": 2}, {"orbit_file": "a.tle"}):
        with pytest.raises(InputError, match="fixed_elevation_deg"):
            Scenario(fixed_elevation_deg=0, **fields)
    with pytest.warns(UserWarning, match="pass_s has no effect"):
        load_scenario("ntn-geo", pass_s=5)
    with pytest.warns(UserWarning, match="at 5.0° .* Lower min_elevation_deg"):
        make(scenario="ntn-geo", fixed_elevation_deg=5)


def test_the_beams_and_dishes_of_3gpp_follow_from_their_apertures():
    def gain(angle_deg, diameter_m):
        x = np.pi * diameter_m * 20e9 / 299_792_458 * np.sin(np.radians(angle_deg))
        return 4 * (j1(x) / x) ** 2

    geo, world = load_scenario("ntn-geo"), World(load_scenario("ntn-geo"))
    assert gain(geo.tx_half_power_deg, 5) == pytest.approx(0.5, abs=0.005)
    for name in ("ntn-geo", "ntn-ka"):
        dish = load_scenario(name)
        assert dish.rx_pattern == "aperture" and gain(dish.rx_half_power_deg, 0.6) == pytest.approx(0.5, abs=0.005)
    centre, east = world.cell_km[:2] - world.tracks_km[0, 0]
    apart = np.linalg.norm(np.cross(centre, east)) / (centre @ east)
    assert np.degrees(apart) == pytest.approx(0.1527, abs=1e-4)


def test_a_handheld_hears_every_satellite():
    observation, _ = make("BeamHoppingConstellation-v0", scenario="ntn-s", n_satellites=4).reset(seed=0)
    assert (observation["rejection"] == 1).all()


def test_two_efficiencies_lie_just_below_the_frames_arithmetic():
    modes = {mode.name: mode.bits_per_symbol for mode in S2X}
    for name, bits, per_symbol, exact in (("32APSK 2/3-L", 43_040, 5, 3.291954), ("64APSK 5/6", 53_840, 6, 4.936639)):
        assert (bits - 80) / (64_800 / per_symbol + 90) == pytest.approx(exact, abs=1e-6)
        assert 1.0005 < exact / modes[name] < 1.0008


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"altitude_km": 35786}, r"SNR is only -24\.4 dB .* ntn-geo"),  # 12.55 dB less 20 log(35,786 / 508)
        ({"max_power_w": 0.25}, r"SNR is only -17\.4 dB .* ntn-ka"),
        ({"rain_db": 30}, r"SNR is only -17\.4 dB"),
        ({"other_loss_db": 23, "rate_model": "dvb-s2"}, r"-3\.4 dB .* dvb-s2 needs -2\.[34] dB"),
        ({"cell_radius_km": 100, "sink_density_per_m2": 0}, "at a typical sink"),
    ],
)
def test_a_link_that_cannot_work_is_warned_of(fields, cause):
    with pytest.warns(UserWarning, match=cause):
        make(**fields)


def test_a_changed_band_with_the_old_noise_is_warned_of(tmp_path, recwarn):
    (tmp_path / "wide.toml").write_text("bandwidth_mhz = 800")
    (tmp_path / "own.toml").write_text("bandwidth_mhz = 50\nnoise_power_w = 1e-13")
    (tmp_path / "copy.toml").write_text(bundled_scenarios()["ntn-ka"].read_text().replace("mhz = 400", "mhz = 800"))
    for load, old_mhz, noise_w in (
        (lambda: Scenario(bandwidth_mhz=800), 200, "3.184e-12"),
        (lambda: load_scenario(tmp_path / "wide.toml"), 200, "3.184e-12"),
        (lambda: load_scenario(tmp_path / "own.toml", bandwidth_mhz=100), 50, "2e-13"),
        (lambda: load_scenario(tmp_path / "copy.toml"), 400, "2.6496e-12"),
        (lambda: load_scenario("ntn-ka", bandwidth_mhz=200), 400, "6.624e-13"),
        (lambda: load_scenario(load_scenario("ntn-ka"), bandwidth_mhz=800), 400, "2.6496e-12"),
    ):
        with pytest.warns(UserWarning, match=f"still that of {old_mhz} MHz.* noise_power_w = {noise_w}") as caught:
            scenario = load()
        assert len(caught) == 1 and scenario.noise_power_w != float(noise_w)
        load_scenario(scenario, n_beams=2), Scenario(**as_record(scenario))
    load_scenario(tmp_path / "own.toml"), load_scenario("ntn-ka", bandwidth_mhz=400)
    Scenario(bandwidth_mhz=800, noise_power_w=Scenario.noise_power_w)
    assert not recwarn.list


@pytest.mark.parametrize("name", bundled_scenarios())
@pytest.mark.filterwarnings("error", "ignore:.*sinks lie outside")
def test_a_bundled_field_never_sets_off_a_warning(name, tmp_path):
    scenario = load_scenario(name)
    World(scenario)
    assert (
        scenario == Scenario(**as_record(scenario)) == load_scenario(shutil.copy(bundled_scenarios()[name], tmp_path))
    )
    idling = {"tx_pattern_file": "a.csv", "sinks_file": "a.csv", "orbit_file": "a.tle", "fixed_elevation_deg": None}
    idling |= {"n_satellites": 1, "realtime_share": 0, "burst_off_ms": 0, "drift_depth": 0, "rate_model": "shannon"}
    assert load_scenario(name, **idling) == load_scenario(scenario, **idling) == dataclasses.replace(scenario, **idling)


def test_a_field_that_the_user_sets_still_does():
    for scenario in ("paper", "ntn-s", load_scenario("ntn-s")):
        with pytest.warns(UserWarning, match="rx_pattern has no effect"):
            evaluate("greedy", scenario, rx_pattern="isotropic", episode_slots=1)
