"""The flat array and the disc of cells, against sums over an array's elements and plain geometry."""

import math
import warnings

import numpy as np
import pytest
from helpers import make
from scipy.integrate import quad
from scipy.spatial.distance import cdist

from bh_gym import InputError, Scenario, load_scenario
from bh_gym.agents import make_agent
from bh_gym.engine.world import World
from bh_gym.physics import geometry
from bh_gym.physics.antenna import antenna_of, pattern, radiated_share, s1528_pattern
from bh_gym.physics.channel import Beams, Receivers, fill_gains
from bh_gym.wrappers import CellObservation

WIDE = {"scenario": "ntn-s", "n_cells": 19, "cell_radius_km": 150, "sinks_per_cell": 2, "tx_steering": "array"}
WIDE |= {"tx_half_power_deg": 8, "tx_gain_dbi": 20, "max_power_w": 6000, "episode_slots": 4, "power": "equal"}


def in_frame(satellite_km, places_km):
    """Unit vectors to the places, in axes of which the last points straight down."""
    _, _, axes = np.linalg.svd(satellite_km[None])
    axes = np.array([axes[1], axes[2], -satellite_km / np.linalg.norm(satellite_km)])
    towards = (places_km - satellite_km) @ axes.T
    return towards / np.linalg.norm(towards, axis=1, keepdims=True)


def element_sum(satellite_km, aim_km, sink_km, half_power_deg):
    """The gains (sinks, beams) of elements that fill a disc, each with the phase that points the beam."""
    radius_waves = 1.6163 / (2 * math.pi * math.sin(math.radians(half_power_deg)))
    grid = np.stack(np.meshgrid(*[np.linspace(-1, 1, 161)] * 2, 0.0), axis=-1).reshape(-1, 3)
    elements = radius_waves * grid[np.square(grid).sum(axis=1) <= 1]
    paths, weights = (np.exp(2j * math.pi * in_frame(satellite_km, each) @ elements.T) for each in (sink_km, aim_km))
    return np.abs(paths @ weights.conj().T / len(elements)) ** 2


@pytest.mark.parametrize(("n_satellites", "exponent"), [(1, 1), (1, 0), (3, 1.5)])
def test_the_gains_are_those_of_a_sum_over_the_elements(n_satellites, exponent):
    env = make("BeamHoppingConstellation-v0", **WIDE, n_satellites=n_satellites, scan_loss_exponent=exponent).unwrapped
    env.reset(seed=0)
    state, world = env._simulator.state, env._simulator.world
    sink_km, steepest = state.sink_km[0, :-1], 1
    for satellite, satellite_km in enumerate(state.satellite_km[0]):
        cosine = in_frame(satellite_km, sink_km)[:, 2:]
        on_axis = world.snr_at_one_km / cdist(sink_km, satellite_km[None]) ** 2 * cosine**exponent
        expected = element_sum(satellite_km, world.cell_km, sink_km, 8)
        assert state.sink_gain[0, :-1, satellite] / on_axis == pytest.approx(expected, abs=1e-3)
        steepest = min(steepest, cosine.min())
    assert steepest < 0.75  # there a dish's gains differ by more than 0.1


def gaussian(angle_deg):
    return 0.5 ** ((angle_deg / 8) ** 2) + 1e-4


@pytest.mark.parametrize(
    ("fields", "of_sine"),
    [
        ({"tx_pattern": "bessel"}, lambda sine: pattern(np.degrees(np.arcsin(sine / 2)), half_of(8))),
        ({"tx_pattern": "s1528"}, lambda sine: s1528_pattern(np.degrees(np.arcsin(sine.clip(max=1))), 8, 20)),
        ({"antenna": gaussian}, lambda sine: gaussian(np.degrees(np.arcsin(sine.clip(max=1)))) / gaussian(0)),
    ],
)
def test_every_pattern_reads_the_distance_between_direction_cosines(fields, of_sine):
    width = {} if "antenna" in fields else {"tx_half_power_deg": 8}
    scenario = Scenario(tx_steering="array", scan_loss_exponent=0, tx_gain_dbi=20, **width, **fields)
    satellite_km, rng = np.array([0, 0, 7000.0]), np.random.default_rng(0)
    places_km = np.column_stack([rng.uniform(-1500, 1500, (40, 2)), np.full(40, 6371)])
    gain, zeros = np.empty((40, 40), np.float32), np.zeros(40, np.int64)
    receivers = Receivers(places_km, cdist(satellite_km[None], places_km) ** 2, zeros)
    fill_gains(gain, antenna_of(scenario), satellite_km[None], Beams(zeros, places_km, zeros), receivers)
    apart = cdist(*[in_frame(satellite_km, places_km)[:, :2]] * 2)
    assert gain == pytest.approx(of_sine(apart), rel=2e-3, abs=1e-9) and apart.max() > 1.8


def half_of(angle_deg):
    """The angle with half this one's sine. A pattern depends only on the ratio of two sines."""
    return math.degrees(math.asin(math.sin(math.radians(angle_deg)) / 2))


@pytest.fixture(scope="module")
def footprint():
    return World(load_scenario("direct-to-phone"))


def test_the_snr_straight_below_and_at_the_edge(footprint):
    satellites_km, ends_km = footprint.tracks_km[0], footprint.cell_km[[0, -1]]
    gain, zeros = np.empty((2, 2), np.float32), np.zeros(2, np.int64)
    receivers = Receivers(ends_km, np.full((1, 2), footprint.snr_at_one_km), zeros)
    fill_gains(gain, footprint.antenna, satellites_km, Beams(zeros, ends_km, zeros), receivers)
    assert 10 * np.log10(gain.diagonal()) == pytest.approx([11.41, 4.20], abs=0.01)
    sines = geometry.elevation_sine(satellites_km, footprint.cell_km, footprint.cell_normal)
    assert math.degrees(math.asin(sines.min())) == pytest.approx(29.97, abs=0.005)


def test_the_link_budget_has_the_scan_loss(cli):
    fields = {"fixed_elevation_deg": 30, "tx_steering": "array", "scan_loss_exponent": 2}
    dish, array = (World(load_scenario("ntn-s", **own)).link_budget for own in ({"fixed_elevation_deg": 30}, fields))
    cosine_squared = 1 - (6371 / 6971 * math.cos(math.radians(30))) ** 2  # by the law of sines
    assert dish.snr_db - array.snr_db == pytest.approx(-10 * math.log10(cosine_squared))
    assert 0 < array.corner_loss_db < dish.corner_loss_db  # its beam is stretched
    settings = (f"{name}={value}" for name, value in fields.items())
    assert "Scan loss" in cli("scenarios", "--link", "ntn-s", "--set", *settings)[1]


def test_neighbours_are_the_nearest_as_the_array_sees_them(footprint):
    seen = in_frame(footprint.tracks_km[0, 0], footprint.cell_km)[:, :2]
    apart = cdist(seen, seen)
    listed = np.take_along_axis(apart, footprint.neighbours, axis=1)
    assert listed == pytest.approx(np.sort(apart)[:, 1:37], abs=1e-8)
    on_ground = geometry.nearest_cells(footprint.ground.cell_map_km, 36)
    assert len({*footprint.neighbours[-1]} - {*on_ground[-1]}) > 5


def test_agents_and_wrappers_have_the_envs_neighbours():
    env = make(**WIDE | {"n_cells": 37}, neighbours=6)
    neighbours = env.unwrapped.neighbours
    assert not np.array_equal(
        neighbours, make(**WIDE | {"n_cells": 37, "tx_steering": "dish"}, neighbours=6).unwrapped.neighbours
    )
    assert np.array_equal(CellObservation(env).reset(seed=0)[0]["neighbours"], neighbours)
    assert np.array_equal(make_agent("jbspo-fast", env)._game._near.neighbours, neighbours)


@pytest.mark.parametrize("n_cells", [1, 2, 7, 13, 100, 1058, 2500])
def test_the_disc_is_the_nearest_cells_of_the_grid(n_cells):
    steps = np.arange(-40, 41)
    grid_km = np.array([(50 * q + 25 * r, 25 * math.sqrt(3) * r) for q in steps for r in steps])
    disc_km = geometry.disc_centres_km(n_cells, 50 / math.sqrt(3))
    assert np.hypot(*disc_km.T) == pytest.approx(np.sort(np.hypot(*grid_km.T))[:n_cells], abs=1e-6)
    apart_km = cdist(disc_km, grid_km)
    assert apart_km.min(axis=1).max() < 1e-6 and len({*apart_km.argmin(axis=1)}) == n_cells


def test_cells_that_never_see_the_satellite_are_counted():
    # From 600 km, an elevation of 45° is 525 km away. Of these cells, the 12 in the second ring lie beyond that.
    fields = WIDE | {"cell_radius_km": 200, "min_elevation_deg": 45}
    with pytest.warns(UserWarning, match="12 of the 19 cells never see a satellite"):
        make(**fields, fixed_elevation_deg=90)
    with pytest.warns(UserWarning, match="6 of the 19 cells never see"):  # a long pass reaches the three middle rows
        make(**fields, pass_s=300)


def test_the_radiated_share_is_the_integral_of_the_gain():
    scenario = load_scenario("full-size")
    integral, _ = quad(
        lambda angle: pattern(math.degrees(angle), 1.5, "aperture") * math.sin(angle), 0, math.pi / 2, limit=500
    )
    assert radiated_share(scenario, antenna_of(scenario)) == pytest.approx(10**3.62 * integral / 2, rel=1e-3)
    assert round(100 * radiated_share(scenario, antenna_of(scenario))) == 109


def test_a_gain_that_the_width_cannot_give_is_warned_of():
    # A disc has at most (1.6163 / sin 3°)², which is 29.8 dBi.
    with pytest.warns(UserWarning, match=r"cannot have a peak gain of 36.2 dBi.* 43\d % .* to 29.7 or less"):
        make(tx_pattern="aperture", tx_half_power_deg=3)
    with warnings.catch_warnings(action="error"):
        make(tx_pattern="aperture", tx_half_power_deg=3, tx_gain_dbi=29.7)
        make(scenario="full-size")


def test_fields_without_effect_are_warned_of():
    with pytest.warns(UserWarning, match="scan_loss_exponent has no effect with a dish"):
        Scenario(scan_loss_exponent=2)
    with pytest.raises(InputError, match="tx_steering"):
        Scenario(tx_steering="phased")
