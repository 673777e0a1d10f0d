"""The geostationary arc, the air, the noise of rain and the flux on the ground."""

import numpy as np
import pytest
import reference
from helpers import make, run
from scipy.special import jv

from bh_gym import InputError, Scenario, load_scenario
from bh_gym.engine.world import World
from bh_gym.physics.antenna import pattern
from bh_gym.physics.geometry import local_axes
from bh_gym.physics.orbits.sight import Sight
from bh_gym.physics.weather.rain import itu_depth_db
from bh_gym.train import compare

ONE_CELL = {"n_cells": 1, "n_beams": 1, "power": "equal", "episode_slots": 2}


def degrees_from_arc(lat_deg, east_north_up):
    axes = local_axes(lat_deg, 25.0)
    sight = Sight(Scenario(geo_avoidance_deg=10), 6371 * axes[2:], axes[2:])
    return sight.angles_to_arc_deg(6371 * axes[2] + 700 * np.asarray(east_north_up) @ axes).squeeze(-1)


def test_the_angle_to_the_arc_by_hand():
    # At 48° N the arc's highest point is due south, at atan((cos 48° − 6371 / 42164.17) / sin 48°) = 34.880°.
    assert degrees_from_arc(48, [0, 0, 1]) == pytest.approx(90 - 34.880, abs=0.005)
    assert degrees_from_arc(48, [0, -1, 1]) == degrees_from_arc(-48, [0, 1, 1]) == pytest.approx(45 - 34.880, abs=0.005)
    # On the equator the arc runs overhead from east to west.
    assert degrees_from_arc(0, [[1, 0, 2], [0, 1, 1], [1, 1, 1]]) == pytest.approx([0, 45, 35.264], abs=0.1)
    assert np.isnan(degrees_from_arc(85, [0, -1, 0.2]))  # all of it is below the horizon


@pytest.mark.parametrize("lat_deg", [-60, 3, 48, 80])
def test_the_angle_to_the_arc_is_the_least_over_its_visible_points(lat_deg):
    directions, axes = np.random.default_rng(0).normal(size=(200, 3)), local_axes(lat_deg, 25.0)
    directions[:, 2] = np.abs(directions[:, 2])
    longitudes = np.linspace(-np.pi, np.pi, 50_000)
    arc = 42_164.17 * np.column_stack([np.cos(longitudes), np.sin(longitudes), 0 * longitudes]) @ axes.T - [0, 0, 6371]
    arc = arc[arc[:, 2] >= 0]
    cosines = (directions @ arc.T / np.linalg.norm(arc, axis=1)).max(axis=1) / np.linalg.norm(directions, axis=1)
    expected_deg = np.degrees(np.arccos(cosines))
    assert (np.abs(degrees_from_arc(lat_deg, directions) - expected_deg) < np.where(expected_deg > 2, 0.01, 0.1)).all()


def test_a_satellite_does_not_serve_the_cells_that_see_it_near_the_arc():
    """Overhead at the equator it lies on the arc. A cell d km to the north sees it about d / 508 km radians off."""
    with pytest.warns(UserWarning, match="within geo_avoidance_deg"):
        env = make(fixed_elevation_deg=90, geo_avoidance_deg=2.5, n_cells=19, episode_slots=4)
    is_blocked = np.abs(env.unwrapped._simulator.world.ground.cell_map_km[:, 1]) < 508 * np.radians(2.5)
    found = run(env)
    assert found["cell_outage_percent"].tolist() == (100 * is_blocked).tolist() and is_blocked.sum() == 13
    assert found["outage_percent"] == pytest.approx(100 * 13 / 19)
    assert ((found["cell_throughput_mbps"] == 0) == is_blocked).all()


def snr_db(**fields):
    return 10 * np.log10(make(**ONE_CELL, **fields).reset(seed=0)[0]["gain"].item())


@pytest.mark.filterwarnings("ignore")
def test_the_air_is_that_of_itur_and_the_rain_radiates_what_it_absorbs():
    with np.errstate(all="ignore"):
        from itur.models import itu618, itu676

        air_db = {
            e: float(itu676.gaseous_attenuation_slant_path(20, e, 7.5, 1013, 288, mode="exact").value)
            for e in (10, 25, 90)
        }
        rain_db = float(itu618.rain_attenuation(48.137, 11.575, 20, 45, p=0.1).value)
    for elevation_deg, expected_db in air_db.items():
        fields = {"fixed_elevation_deg": elevation_deg, "min_elevation_deg": 5}
        # The exact method follows the ray through curved layers, so low down the flat layer gives a little more.
        assert snr_db(**fields) - snr_db(air_loss_db=air_db[90], **fields) == pytest.approx(expected_db, rel=0.02)
    assert air_db[10] > 5 * air_db[90] > 1
    wet = {"centre_lat_deg": 48.137, "centre_lon_deg": 11.575, "fixed_elevation_deg": 45}
    wet |= {"rain_exceedance_percent": 0.1, "rain_spread": 0}
    dry_kelvin, rain_kelvin = 7.96e-13 / (1.380649e-23 * 200e6), 275 * (1 - 10 ** (-rain_db / 10))
    rise_db = snr_db(**wet) - snr_db(rain_noise=True, **wet)
    assert rise_db == pytest.approx(10 * np.log10(1 + rain_kelvin / dry_kelvin), abs=1e-4) and rise_db > 2


def test_the_link_budget_shows_both_and_agrees_with_the_env(cli, tmp_path):
    (tmp_path / "sink.csv").write_text("lat,lon\n0,0\n")
    fields = {"fixed_elevation_deg": 30, "air_loss_db": 0.5, "rain_db": 10, "rain_spread": 0, "rain_noise": True}
    settings = [f"{name}={value}" for name, value in (fields | {"n_beams": 1}).items()]
    lines = cli("scenarios", "--link", "paper", "--set", *settings)[1].splitlines()
    air, noise, snr = (
        float(line.split()[-2]) for line in lines if any(x in line for x in ("− Air", "of the rain", "= SNR"))
    )
    assert air == 1 and noise == 2.69  # 10 log₁₀(1 + 0.9 · 275 K / 288.3 K)
    assert snr == pytest.approx(snr_db(sinks_file=tmp_path / "sink.csv", **fields), abs=0.006)
    with pytest.warns(UserWarning, match="rain_noise has no effect without rain"):
        Scenario(rain_noise=True)


def test_the_flux_of_one_beam_by_hand():
    env = make(fixed_elevation_deg=90, measure_flux=True, rain_db=3, air_loss_db=1, **ONE_CELL)
    env.reset(seed=0)
    assert np.isnan(env.unwrapped.metrics()["peak_flux_dbw_m2_mhz"])
    # 23.979 dBW + 36.2 dBi − 10 log₁₀(4π · (508 km)²) − 10 log₁₀(200 MHz)
    assert run(env)["peak_flux_dbw_m2_mhz"] == pytest.approx(23.979 + 36.2 - 125.109 - 23.010, abs=0.002)
    assert "peak_flux_dbw_m2_mhz" not in run(make(**ONE_CELL))
    with pytest.raises(InputError, match="Set measure_flux=true"):
        compare(["greedy"], rank_by="peak_flux_dbw_m2_mhz")


@pytest.mark.parametrize("fields", [{"colours": 1}, {"colours": 3}, {"colours": 1, "neighbours": 3}])
def test_the_peak_flux_is_that_of_all_beams_of_a_colour_at_any_cells_centre(fields):
    env = make("BeamHoppingConstellation-v0", n_cells=19, n_satellites=2, measure_flux=True, warmup_slots=40, **fields)
    env.reset(seed=0)
    env.action_space.seed(0)
    simulator, fluxes = env.unwrapped._simulator, []
    cell_km, colour = simulator.world.cell_km, simulator.world.colour
    loss = 10 ** ((20 - 20 * np.log10(20) - 92.44778 - 7) / 10) * reference.BEAM_W / 7.96e-13  # all but G / d²
    per_watt = [
        reference.gains(each, cell_km, cell_km) / loss / (4e6 * np.pi) for each in simulator.state.satellite_km[0]
    ]
    for _ in range(41):
        action = env.action_space.sample()
        power_w = env.step(action)[-1]["beam_power_w"]
        by_colour = np.zeros((fields["colours"], 19))
        for beam, cell in enumerate(action):
            by_colour[colour[cell]] += power_w[beam] * per_watt[beam // 4][:, cell] / (200 / fields["colours"])
        fluxes.append(by_colour.max())
    assert env.unwrapped.metrics()["peak_flux_dbw_m2_mhz"] == pytest.approx(10 * np.log10(fluxes[40]), abs=1e-3)
    assert max(fluxes) > 1.01 * fluxes[40]  # that of the warm-up is left out


def test_the_papers_pattern_is_that_of_scipys_bessel_functions():
    angle_deg = np.geomspace(1e-4, 90, 2000)
    u = 2.07123 * np.sin(np.radians(angle_deg)) / np.sin(np.radians(1.5))
    assert np.sqrt(pattern(angle_deg, 1.5)) == pytest.approx(
        np.abs(jv(1, u) / (2 * u) + 36 * jv(3, u) / u**3), abs=1e-14
    )


@pytest.mark.filterwarnings("ignore")
def test_the_link_has_a_rate_wherever_there_is_service(cli):
    at_the_limit, sparse = ["fixed_elevation_deg=10"], ["walker_planes=5", "walker_per_plane=5"]
    for scenario, settings in ("paper", at_the_limit), ("passes", sparse):
        assert cli("scenarios", "--link", scenario, "--set", *settings)[1].count("bit/s/Hz") == 2
    assert "no link" in cli("scenarios", "--link", "passes", "--set", "centre_lat_deg=85")[1]
    barred = cli("scenarios", "--link", "paper", "--set", "geo_avoidance_deg=5")[1]
    assert barred.count("no service within geo_avoidance_deg") == 2


def test_the_depth_of_the_rain_does_not_depend_on_the_sample_of_the_sky():
    for planes in 72, 5:
        scenario = load_scenario("passes", rain_exceedance_percent=0.1, walker_planes=planes, walker_per_plane=5)
        assert World(scenario).climate.depth_db == pytest.approx(itu_depth_db(48, 11, 20, 25 + 65 / 3, 0.1))
