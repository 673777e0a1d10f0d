import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import make, same
from scipy.spatial.distance import cdist

from bh_gym import InputError, Scenario, load_scenario, parallel_env
from bh_gym.wrappers import CompactObservation, ScaledObservation, TrainingReward

NEAR_KEYS = {"own_gain", "neighbour_gain", "far_gain"}
BASE = {"n_cells": 45, "n_beams": 7, "tx_pattern": "aperture", "episode_slots": 90, "update_ms": 20}
CASES = {
    "plain": BASE,
    "rules": BASE | {"switch_loss": 0.2, "revisit_ms": 5, "state_delay_slots": 3, "power": "sparse"},
    "classes": BASE | {"realtime_share": 0.3, "lifetime_ms": 30, "reward": "loss", "power": "equal"},
    "link": BASE | {"colours": 3, "rain_db": 3, "rate_model": "dvb-s2x", "min_elevation_deg": 82, "power": "equal"},
    "empty cells": {"scenario": "munich", "episode_slots": 50},
    "full-size": {"scenario": "full-size", "episode_slots": 45, "power": "equal"},
}


def assert_same_up_to_rounding(ours, theirs):
    """With numba 0.61.0, about one float32 gain in two million differs in its last bit between the two envs."""
    assert ours.keys() == theirs.keys()
    last_bits = 4 * np.finfo(np.float32).eps
    for key in ours:
        np.testing.assert_allclose(ours[key], theirs[key], rtol=last_bits, equal_nan=False, strict=True, err_msg=key)


def assert_shows_the_parts_of(near, dense, neighbours):
    """NumPy takes the dense rows apart."""
    n_cells = len(neighbours)
    gain = dense["gain"].reshape(n_cells, n_cells).copy()
    assert np.array_equal(near["own_gain"], gain.diagonal())
    assert np.array_equal(near["neighbour_gain"], np.take_along_axis(gain, neighbours, 1).ravel())
    np.put_along_axis(gain, np.column_stack([np.arange(n_cells), neighbours]), 0, 1)
    np.testing.assert_allclose(near["far_gain"], gain.sum(axis=1, dtype=float), rtol=1e-5)
    assert near.keys() - NEAR_KEYS == dense.keys() - {"gain"} and "gain" not in near
    assert_same_up_to_rounding(*({key: shown[key] for key in near.keys() - NEAR_KEYS} for shown in (near, dense)))


@pytest.mark.filterwarnings("ignore:The satellite is at")
@pytest.mark.parametrize("case", CASES)
def test_the_field_changes_nothing_but_the_gains_that_are_shown(case):
    near, dense = (make(**CASES[case], neighbours=count) for count in (9, None))
    first = near.reset(seed=3)[0], dense.reset(seed=3)[0]
    assert_shows_the_parts_of(*first, near.unwrapped.neighbours)
    near.action_space.seed(0)
    for slot in range(CASES[case]["episode_slots"]):
        action = near.action_space.sample()
        ours, our_reward, *our_ends, our_info = near.step(action)
        theirs, their_reward, *their_ends, their_info = dense.step(action)
        assert our_ends == their_ends
        assert_same_up_to_rounding(our_info | {"reward": our_reward}, their_info | {"reward": their_reward})
        if slot % 11 == 0:
            assert_shows_the_parts_of(ours, theirs, near.unwrapped.neighbours)
            assert ours in near.observation_space
    assert_same_up_to_rounding(near.unwrapped.metrics(), dense.unwrapped.metrics())
    assert dense.unwrapped.metrics()["throughput_gbps"]


def test_neighbours_are_the_nearest_cells_in_order(tmp_path):
    assert make(neighbours=7).unwrapped.neighbours[0].tolist() == [1, 2, 3, 4, 5, 6, 8]  # cell 7 is a corner of ring 2
    assert make().unwrapped.neighbours is None
    places = np.random.default_rng(0).uniform(-0.5, 0.5, (30, 2))
    np.savetxt(tmp_path / "cells.csv", [*places, places[4]], delimiter=",", header="lat,lon", comments="")
    env = make(cells_file=tmp_path / "cells.csv", neighbours=8).unwrapped
    distance = cdist(*[np.array([*places, places[4]])] * 2) + np.diag([np.inf] * 31)
    found = np.take_along_axis(distance, env.neighbours, 1)
    np.testing.assert_allclose(found, np.sort(distance)[:, :8], rtol=1e-3)
    assert env.neighbours[[4, 30], 0].tolist() == [30, 4]
    env.neighbours[0] = 0  # it is the user's own copy
    assert make(cells_file=tmp_path / "cells.csv", neighbours=8).unwrapped.neighbours[0].all()


def test_with_every_other_cell_as_a_neighbour_nothing_is_far():
    assert not make(neighbours=60).reset(seed=0)[0]["far_gain"].any()


@pytest.mark.parametrize("case", ["rules", "classes"])
def test_a_batch_its_forks_and_its_copies_match_single_envs(case):
    options = CASES[case] | {"neighbours": 9}
    batch, single = gym.make_vec("BeamHopping-v0", 3, threads=2, **options), make(**options)
    batch.reset(seed=5), single.reset(seed=7), batch.action_space.seed(0)
    for _ in range(45):
        actions = batch.action_space.sample()
        (rows, rewards, *_), (observation, reward, *_) = batch.step(actions), single.step(actions[2])
        assert reward == rewards[2] and same(observation, {key: values[2] for key, values in rows.items()})
    assert rows in batch.observation_space
    twins = copy.deepcopy(single), pickle.loads(pickle.dumps(single)), single.unwrapped.fork(seed=0)
    rows = single.unwrapped.fork(0, num_envs=3).step(actions)[0]
    observation = single.step(actions[2])[0]
    assert all(same(observation, twin.step(actions[2])[0]) for twin in twins)
    assert same(observation, {key: values[2] for key, values in rows.items()})


def test_wrappers_and_beams_see_what_they_see_without_the_field():
    def first_step(count):
        env = CompactObservation(TrainingReward(make(**CASES["classes"], neighbours=count)), further_keys=True)
        env.reset(seed=0)
        views = parallel_env(scenario="small", per="beam", neighbours=count).reset(seed=0)[0]
        observation, reward, *_ = env.step(np.arange(7))
        return np.concatenate([observation, [reward], *views.values()])

    assert np.array_equal(first_step(6), first_step(None))
    scaled = ScaledObservation(make(neighbours=6))
    assert (observation := scaled.reset(seed=0)[0]) in scaled.observation_space and observation.keys() > NEAR_KEYS
    check_env(make(**BASE, neighbours=6).unwrapped, skip_render_check=True)


@pytest.mark.parametrize(
    ("env_id", "options", "message"),
    [
        ("BeamHopping-v0", {"neighbours": 61}, r"neighbours \(61\) must be less than n_cells \(61\)"),
        ("BeamHopping-v0", {"scenario": "full-size", "n_cells": 30, "n_beams": 3}, "less than n_cells"),
        ("BeamHopping-v0", {"neighbours": 0}, "neighbours must be a whole number"),
        ("BeamHopping-v0", {"neighbours": True}, "neighbours must be a whole number"),
        ("BeamHoppingJoint-v0", {"neighbours": 6}, "cannot take the field neighbours"),
        ("BeamHoppingConstellation-v0", {"power": "sparse"}, "is for one satellite"),
    ],
)
def test_it_is_refused_where_it_cannot_work(env_id, options, message):
    for maker in (gym.make, gym.make_vec):
        with pytest.raises(InputError, match=message):
            maker(env_id, **options)


def test_asking_for_gain_names_the_field():
    env = make(neighbours=6, state_delay_slots=2)
    for observation in (env.reset(seed=0)[0], *(env.step(np.arange(8))[0] for _ in range(3))):
        with pytest.raises(KeyError, match="with the field neighbours"):
            observation["gain"]
    with pytest.raises(KeyError, match=r"^'age'$"):
        observation["age"]


def test_full_size_is_a_real_satellite_whose_state_is_small():
    fields = {"n_cells": 1058, "n_beams": 106, "max_power_w": 3312, "packet_rate": 1800, "neighbours": 36}
    assert load_scenario("full-size") == Scenario(**fields, tx_pattern="aperture")
    sizes = [len(pickle.dumps(make(scenario="full-size", neighbours=count).unwrapped)) for count in (36, None)]
    assert sizes[0] < sizes[1] / 5
