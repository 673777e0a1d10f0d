"""Patterns, colours and users' own models, against plain NumPy."""

import gymnasium as gym
import numpy as np
import pytest
import reference
from helpers import make, play, same
from scipy.spatial.distance import cdist
from scipy.special import j1

from bh_gym import InputError, Scenario, load_scenario
from bh_gym.engine.world import World
from bh_gym.inputs.patterns import read_pattern
from bh_gym.physics.antenna import s1528_pattern
from bh_gym.physics.modcods import MODCODS, S2
from bh_gym.train import compare, evaluate

SMALL = {"n_cells": 19, "n_beams": 4, "episode_slots": 45}


def bell(angle_deg):
    return 7 * np.maximum(0.5 ** ((angle_deg / 1.5) ** 2), 1e-3)


def aperture(angle_deg):
    x = 1.6163 * np.sin(np.radians(angle_deg)) / np.sin(np.radians(1.5))
    return 4 * (j1(x) / x) ** 2


def gains_and_angles(**fields):
    """Each sink's gain from each cell, over that of a pattern without loss, and the angle between them."""
    env = make("BeamHoppingJoint-v0", **SMALL | fields)
    gain = env.reset(seed=0)[0]["sink_gain"].reshape(-1, env.unwrapped.scenario.n_cells)
    episode = env.unwrapped._simulator.state.episodes[0]
    to_sink, to_cell = (places - episode.satellites_km(0)[0] for places in (episode.sink_km, episode.world.cell_km))
    angle = np.arctan2(np.linalg.norm(np.cross(to_sink[:, None], to_cell[None]), axis=2), to_sink @ to_cell.T)
    peak = episode.world.snr_at_one_km / np.square(to_sink).sum(axis=1, keepdims=True)
    return gain[: len(angle)] / peak, np.degrees(angle)


def test_each_pattern_reaches_the_gains(tmp_path):
    (tmp_path / "a.csv").write_text("angle_deg,gain_db\n0,36\n2,30\n180,-5\n")
    for fields, expected in [
        ({"tx_pattern": "aperture"}, aperture),
        ({"tx_pattern": "s1528"}, lambda angle: s1528_pattern(angle, 1.5, 36.2)),
        ({"antenna": bell}, lambda angle: bell(angle) / 7),
        ({"antenna": lambda angle: 1 if angle < 0 else 1 / (1 + angle)}, lambda angle: 1 / (1 + angle)),
        (
            {"tx_pattern_file": tmp_path / "a.csv"},
            lambda angle: 10 ** (np.interp(angle, [0, 2, 180], [0, -6, -41]) / 10),
        ),
    ]:
        found, angle_deg = gains_and_angles(**fields)
        assert found == pytest.approx(expected(angle_deg), rel=1e-3, abs=1e-5)


def test_a_pattern_goes_on_beyond_a_right_angle():
    wide = {"cell_radius_km": 300, "sink_density_per_m2": 1e-11, "min_elevation_deg": 0}
    found, angle_deg = gains_and_angles(antenna=lambda angle: 200 - angle, **wide)
    assert angle_deg.max() > 100 and found == pytest.approx(1 - angle_deg / 200, abs=2e-3)


def test_s1528_by_hand():
    # With ψ_b = 1.6° and 35 dBi, Y is 2.4° and the far side lobes begin at 2.4° · 10^(0.04 · 28.25) = 32.4°.
    gain_dbi = 35 + 10 * np.log10(s1528_pattern(np.array([0, 1.6, 2.4, 24, 32.4, 170]), 1.6, 35))
    assert gain_dbi == pytest.approx([35, 32, 28.25, 3.25, 0, 0], abs=0.01)


@pytest.mark.parametrize("colours", [3, 4, 7])
def test_colours_split_band_and_noise_and_keep_the_reuse_distance(colours):
    world = World(Scenario(colours=colours))
    is_same = world.colour[:, None] == world.colour
    distance_km = cdist(*[world.ground.cell_map_km] * 2)[is_same & ~np.eye(61, dtype=bool)]
    assert distance_km.min() == pytest.approx(10.64 * np.sqrt(3 * colours)) and len(set(world.colour)) == colours
    plain, (before, action, _, info, _) = make().reset(seed=0)[0], next(play(make(colours=colours, power="equal")))
    assert reference.square(before) == pytest.approx(reference.square(plain) * colours * is_same, rel=1e-6)
    gain, _, cap = reference.lit_problem(before, action)
    expected = np.minimum(reference.rates(gain, np.ones(8)) / colours, cap)
    assert info["delivered_bits"][np.unique(action)] / 1e6 == pytest.approx(expected)


def test_listed_cells_get_colours_that_differ_from_their_neighbours(tmp_path):
    (tmp_path / "cells.csv").write_text("lat,lon\n" + "".join(f"0,{0.17 * step}\n" for step in range(9)))
    assert np.diff(World(load_scenario(cells_file=tmp_path / "cells.csv", colours=3)).colour).all()


def test_the_dvb_s2_efficiencies_follow_from_the_frame():
    bch_bits = {"1/4": 16008, "1/3": 21408, "2/5": 25728, "1/2": 32208, "3/5": 38688, "2/3": 43040, "3/4": 48408}
    bch_bits |= {"4/5": 51648, "5/6": 53840, "8/9": 57472, "9/10": 58192}
    for mode in S2:
        modulation, rate = mode.name.split()
        symbols = 64800 / {"QPSK": 2, "8PSK": 3, "16APSK": 4, "32APSK": 5}[modulation] + 90
        assert mode.bits_per_symbol == pytest.approx((bch_bits[rate] - 80) / symbols, abs=1e-6)
        assert 0.5 < mode.esn0_db - 10 * np.log10(2**mode.bits_per_symbol - 1) < 4  # the gap to Shannon


@pytest.mark.parametrize("model", ["dvb-s2", "dvb-s2+s2x"])
def test_a_beam_takes_the_best_mode_of_its_set(model):
    modes = S2 + (MODCODS["dvb-s2x"] if "x" in model else ())
    for before, _, _, info, _ in play(make(rate_model=model, power="equal", **SMALL), "random"):
        best = [max((m.bits_per_symbol for m in modes if 10 ** (m.esn0_db / 10) <= s), default=0) for s in info["sinr"]]
        assert info["delivered_bits"] / 1e6 == pytest.approx(
            np.minimum(np.array(best) / 11, before["sink_demand"]), abs=1e-6
        )


@pytest.mark.parametrize(
    "text",
    [
        "Pattern of feed 3\r\nTheta (deg);Gain (dBi)\r\n2,0;30,0\r\n0;36\r\n180;-5\r\n",
        "angle_deg,gain_db\n-180,-41\n-2,-6\n0,0\n2,-6\n180,-41\n",
        "angle_deg,gain_db\n0,0\n2,-6\n180,-41\n358,-6\n360,0\n",
    ],
    ids=["saved by a spreadsheet", "two-sided", "full circle"],
)
@pytest.mark.filterwarnings("error")
def test_pattern_files_read_alike(text, tmp_path):
    (tmp_path / "a.csv").write_text(text, encoding="utf-16")
    assert np.array_equal(read_pattern(tmp_path / "a.csv"), [[0, 2, 180], [0, -6, -41]])


def test_odd_patterns_are_warned_of_or_refused_with_the_line(tmp_path):
    def read(rows, header="angle_deg,gain_db"):
        (tmp_path / "a.csv").write_text(f"{header}\n{rows}".replace(" ", "\n"))
        return read_pattern(tmp_path / "a.csv")[1].tolist()

    with pytest.warns(UserWarning, match="ends at 9°"):
        read("0,0 9,-30")
    with pytest.warns(UserWarning, match="two sides differ"):
        assert read("-2,-3 0,0 2,-6 180,-40") == [0, -3, -40]
    for rows, cause in (
        ("0,0 1,-1 1,-2", "line 4: the angle 1°"),
        ("5,0 6,-1", "line 2: .* 0°"),
        ("0,0 400,1", "line 3"),
    ):
        with pytest.raises(InputError, match=cause):
            read(rows)
    with pytest.raises(InputError, match="unit"):
        read("0,0 1,-1", "angle(rad),gain_db")


def eastern(time_ms, sink_km, rng):
    return (sink_km[:, 0] > 0) * (1 + time_ms / 20) * rng.integers(1, 3, len(sink_km))


def test_own_traffic_arrives_and_stays_paired_everywhere():
    steady = make(traffic=lambda time_ms, sink_km, rng: np.full(len(sink_km), 1 + time_ms), **SMALL)
    n_sinks = next(play(steady))[0]["demand"].sum()
    assert list(play(steady)) and steady.unwrapped.metrics()["offered_gbps"] == pytest.approx(22 * n_sinks / 22.5)
    rows = gym.make_vec("BeamHopping-v0", 2, traffic=eastern, **SMALL).reset(seed=2)[0]
    assert np.array_equal(rows["demand"][1], make(traffic=eastern, **SMALL).reset(seed=3)[0]["demand"])
    found = compare(["greedy", "planner"], seeds=1, traffic=eastern, antenna=bell, **SMALL)
    alone = evaluate("greedy", traffic=eastern, antenna=bell, **SMALL)
    assert found["agents"]["greedy"]["sod"] == alone["sod"] and found["scenario"]["traffic"] == "eastern"
    assert found["agents"]["planner"]["offered_gbps"] == alone["offered_gbps"]


@pytest.mark.parametrize("spoil", [lambda x: x[1:], lambda x: -1 - x, lambda x: x * np.nan, lambda x: None])
def test_a_bad_result_is_named_and_changes_nothing(spoil):
    def fickle(*arguments):
        return spoil(eastern(*arguments)) if is_broken else eastern(*arguments)

    is_broken, env, twin = False, make(traffic=fickle, **SMALL), make(traffic=eastern, **SMALL)
    env.reset(seed=0), twin.reset(seed=0)
    for slot in range(42):
        if is_broken := slot == 39:
            for call in (lambda: env.step(np.arange(4)), env.reset):
                with pytest.raises(InputError, match="traffic function fickle"):
                    call()
            is_broken = False
        assert same(env.step(np.arange(4))[0], twin.step(np.arange(4))[0])
    with pytest.raises(InputError, match="antenna function"):
        make(antenna=spoil)


def test_a_scenario_file_never_runs_code(tmp_path):
    (tmp_path / "a.toml").write_text('traffic = "os:system"')
    with pytest.raises(InputError, match="never run code"):
        load_scenario(tmp_path / "a.toml")
