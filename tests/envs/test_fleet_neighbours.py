"""The field `neighbours` with several satellites."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import make, play

from bh_gym import InputError, load_scenario, parallel_env
from bh_gym.agents import make_agent
from bh_gym.agents.searches.waiting import gains_among
from bh_gym.train import evaluate

FLEET = "BeamHoppingConstellation-v0"
SMALL = {"scenario": "constellation-handheld", "n_cells": 19, "n_satellites": 3, "n_beams": 3, "episode_slots": 12}
SMALL |= {"cycle_ms": 1, "update_ms": 2, "rain_db": 2}


def test_the_three_keys_are_parts_of_all_the_gains_and_the_rewards_stay():
    near, whole = make(FLEET, neighbours=6, **SMALL), make(FLEET, **SMALL)
    batch, team = gym.make_vec(FLEET, 2, neighbours=6, **SMALL), parallel_env(neighbours=6, **SMALL)
    for env in near, batch, team:
        env.reset(seed=0)
    cells, neighbours = np.arange(19), near.unwrapped.neighbours
    for _, action, reward, _, following in play(whole, "random"):
        seen, own_reward, *_ = near.step(action)
        gain = following["gain"].reshape(3, 19, 19)
        own, listed = gain[:, cells, cells], gain[:, cells[:, None], neighbours]
        assert own_reward == pytest.approx(reward, rel=1e-6)
        assert np.array_equal(seen["own_gain"], own.ravel()) and np.array_equal(seen["neighbour_gain"], listed.ravel())
        far = gain.sum(axis=-1, dtype=float) - own - listed.sum(axis=-1, dtype=float)
        assert seen["far_gain"] == pytest.approx(far.ravel(), rel=1e-4)
        rows = batch.step(np.tile(action, (2, 1)))[0]
        assert all(np.array_equal(rows[key][0], seen[key]) for key in seen)
        views = team.step(dict(zip(team.possible_agents, action.reshape(3, 3), strict=True)))[0]
        assert np.array_equal(views["satellite_2"]["neighbour_gain"], listed[2].ravel())


def test_of_two_satellites_on_a_cell_the_stronger_serves_it():
    env = make(
        FLEET,
        neighbours=6,
        power="equal",
        **SMALL | {"cell_radius_km": 100, "sinks_per_cell": 1, "tx_half_power_deg": 10, "tx_gain_dbi": 19},
    )
    strongest = env.reset(seed=0)[0]["own_gain"].reshape(3, 19).argmax(axis=0)
    assert env.step(np.tile([0, 9, 18], 3))[0]["serving"][[0, 9, 18]].tolist() == strongest[[0, 9, 18]].tolist()
    assert strongest[[0, 9, 18]].any()  # or the first satellite would do


def test_the_search_hears_the_far_cells_as_noise_through_the_sinks_antenna():
    env, cells = make(FLEET, neighbours=6, **SMALL | {"scenario": "constellation"}), np.array([0, 1, 18])
    observation, neighbours = env.reset(seed=0)[0], env.unwrapped.neighbours
    gain, rejection = gains_among(cells, observation, neighbours, all_beams=9)
    own, far = (observation[key].reshape(3, 19)[:, 0] for key in ("own_gain", "far_gain"))
    heard = observation["neighbour_gain"].reshape(3, 19, 6)[:, 0, neighbours[0].tolist().index(1)]
    relative = observation["rejection"].reshape(3, 3, 19)[..., 0]
    noise = 1 + 3 / 57 * relative @ far
    assert gain[:, 0, 0] == pytest.approx(own / noise) and not gain[:, 0, 2].any()
    assert rejection[..., 0] * gain[:, 0, 1] == pytest.approx(relative * heard / noise[:, None], rel=1e-5)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("cost", [{}, {"reward": "loss", "lifetime_ms": 2}, {"reward": "packets"}])
def test_the_reference_plays_on_the_neighbours_and_beats_greedy(cost):
    fields = SMALL | cost | {"neighbours": 12, "packet_rate": 6000}
    reference, greedy = (evaluate(agent, **fields) for agent in ("reference", "greedy"))
    assert reference["saw_all_gains"] == greedy["saw_all_gains"] == 0 and reference["return"] > greedy["return"]


@pytest.mark.filterwarnings("ignore")
def test_an_agent_that_needs_all_the_gains_is_given_them():
    for agent, needs in {"jbspo": 1, "ppo-constellation": 1, "deadline-game": 1, "generalist": 0}.items():
        found = evaluate(agent, neighbours=18, **SMALL)
        assert found["saw_all_gains"] == needs and found["sod"] == pytest.approx(evaluate(agent, **SMALL)["sod"])
    with pytest.raises(InputError, match="one satellite"):
        make_agent("jbspo-fast", make(FLEET, neighbours=6, **SMALL))


def test_a_country_fits_and_more_is_refused():
    country = {"n_cells": 1000, "n_satellites": 8, "n_beams": 16, "neighbours": 36, "sinks_per_cell": 1}
    assert evaluate("reference", "passes", episode_slots=3, lifetime_ms=15, **country)["throughput_gbps"] > 5
    with pytest.raises(InputError, match="10,000 for n_satellites · n_cells"):
        load_scenario("passes", **country | {"n_cells": 1251})
