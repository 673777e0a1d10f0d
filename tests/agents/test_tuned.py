"""`jbspo-tuned`, `deadline-tuned`, and the policies that steer them."""

import itertools
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from helpers import make, play, run, same

from bh_gym import InputError, load_scenario
from bh_gym.agents import make_agent
from bh_gym.agents.learned.trained import shipped_weights
from bh_gym.agents.learned.weights_file import load_weights
from bh_gym.agents.searches.annealed_game import BLUR, GameRules, play_annealed_games
from bh_gym.agents.tuned.crowding import chances, of_neighbours
from bh_gym.agents.worth import Worth
from bh_gym.train import evaluate
from bh_gym.wrappers import VectorWeightActions, WeightActions

FLEET = "BeamHoppingConstellation-v0"
SIZE = {"n_cells": 19, "n_beams": 3, "max_power_w": 94, "episode_slots": 50}


def random_game(rng, n_satellites, n_cells):
    gain = rng.exponential(1.5, (1, n_satellites, n_cells, n_cells)) + 12 * np.eye(n_cells)
    rejection = rng.uniform(0, 1, (1, n_satellites, n_satellites, n_cells))
    rejection[:, range(n_satellites), range(n_satellites)] = 1
    offers = Worth(*(rng.uniform(*ends, (1, n_cells)) for ends in ((0.1, 0.15), (0, 0.1), (3, 9), (0.1, 0.5), (1, 3))))
    return Worth._make(part.astype(np.float32) for part in offers), gain.astype("f4"), rejection.astype("f4")


def earnings(cells, n_beams, offers, gain, rejection, link_share, caution):
    """Plain arithmetic. A cell of −1 is a dark beam."""
    beams = dict.fromkeys((beam // n_beams, cell) for beam, cell in enumerate(cells) if cell >= 0)
    total = 0
    for satellite, cell in beams:
        heard = sum(gain[0, b, cell, m] * rejection[0, satellite, b, cell] for b, m in beams if m != cell)
        per_nat, realtime_mbit, realtime_worth, bulk_mbit, bulk_worth = (part[0, cell] for part in offers)
        mbit = (
            per_nat
            * link_share[0, satellite, cell]
            * np.log(1 + gain[0, satellite, cell, cell] / (1 + caution * heard))
        )
        bulk = min(mbit - min(mbit, realtime_mbit), bulk_mbit)
        total += min(mbit, realtime_mbit) * realtime_worth + bulk * (bulk_worth - 0.5 * bulk)
    return total


@pytest.mark.parametrize(
    ("n_satellites", "n_beams", "caution", "pinned"), [(1, 3, 1, -1), (1, 3, 2.5, 4), (2, 1, 2, -1)]
)
def test_annealing_finds_what_trying_every_choice_finds(n_satellites, n_beams, caution, pinned):
    rng, reached, all_beams = np.random.default_rng(0), {0: [], 60: []}, n_satellites * n_beams
    for _ in range(12):
        game, pins = random_game(rng, n_satellites, 7), np.array([[pinned] + [-1] * (all_beams - 1)])
        shares = np.where(np.arange(7) % n_satellites == np.arange(n_satellites)[:, None], 1, 0.6).astype("f4")[None]
        choices = itertools.permutations([*range(7), -1, -1], all_beams)
        best = max(earnings(cells, n_beams, *game, shares, caution) for cells in choices if pinned in (-1, cells[0]))
        for sweeps, found in reached.items():
            rules = GameRules(n_beams, 1.0, 0.5, np.array([0, *[0.2] * sweeps, 0, 0], float), BLUR)
            (cells,) = play_annealed_games(*game, shares, np.array([caution], float), pins, np.array([0]), rules)
            assert pinned in (-1, cells[0])
            found.append(earnings(cells, n_beams, *game, shares, caution) / best)
    assert min(reached[60]) > 0.995 and max(reached[60]) < 1 + 1e-6 and np.mean(reached[0]) <= np.mean(reached[60])


def test_neighbours_count_by_their_interference_and_the_marginal_cell_has_an_even_chance():
    gain = np.array([[10, 5, 0], [2, 20, 4], [0, 1, 5]], np.float32)
    batch, amounts = {"demand": np.zeros((1, 3)), "gain": gain.reshape(1, 9)}, np.array([[1.0, 2, 3]])
    (near,) = of_neighbours(batch, None, amounts)
    assert near[0] == pytest.approx([5 * 2 / 10, (2 * 1 + 4 * 3) / 20, 1 * 2 / 5], rel=1e-5)

    # With four beams, the fifth best cell is the marginal one.
    chance, _ = chances(np.array([[9.0, 0, 3, 6, 12, 1, 27]]), load_scenario("paper", n_cells=7, n_beams=4))
    assert chance[0] == pytest.approx([3 / 4, 0, 1 / 2, 2 / 3, 4 / 5, 1 / 4, 9 / 10])


@pytest.mark.parametrize(("name", "scenario"), [("jbspo-tuned", "paper"), ("deadline-tuned", "deadlines")])
def test_crowding_favours_the_cell_in_the_middle_of_a_busy_patch_over_a_lone_one(name, scenario):
    env = make(scenario=scenario)
    agent, (observation, _) = make_agent(name, env), env.reset(seed=0)
    centre, its_ring, far_cell = 0, range(1, 7), 60
    busy = np.isin(np.arange(61), [centre, *its_ring, far_cell]).astype(np.float32)
    batch = {key: values[None] for key, values in (observation | {"demand": busy, "sink_demand": busy}).items()}
    outlook = agent.look(batch)
    crowded = agent.worth(batch, outlook).bulk[0]
    agent.tuning = agent.tuning._replace(crowding=0.0)
    factor = crowded / agent.worth(batch, outlook).bulk[0]
    assert factor[centre] > 1.1 * factor[far_cell]


def test_the_memory_estimates_the_loads_and_the_present_demands():
    def pasts(**fields):
        agent = make_agent("jbspo-tuned", env := make(**fields))
        for observation, _, _, info, _ in play(env, "jbspo-aware"):
            yield agent.look({key: values[None] for key, values in observation.items()}).past, observation, info, env

    *_, (past, _, _, env) = pasts(scenario="deadlines")
    true_mbit = env.unwrapped.metrics()["cell_offered_mbps"] * 0.5e-3
    assert past.cycle_mbit[0] == pytest.approx(true_mbit, rel=0.15, abs=0.003)

    errors, present = [], None
    for past, observation, info, _ in pasts(scenario="operator"):
        if present is not None:
            errors.append([np.abs(each - present).mean() for each in (past.demand_mbit, observation["demand"])])
        present = info["demand"]
    corrected, as_reported = np.mean(errors, axis=0)
    assert corrected < 0.3 * as_reported


@pytest.mark.parametrize("fields", [{}, {"packet_rate": 10}, {"state_delay_slots": 2}, {"cycle_ms": 2}])
def test_the_rule_counts_the_slots_right_across_resets(fields):
    envs = gym.make_vec("BeamHopping-v0", 1, scenario="deadlines", **SIZE | {"episode_slots": 8} | fields)
    agent, (batch, _) = make_agent("deadline-tuned", envs), envs.reset(seed=0)
    for step in range(4 * 9):  # each episode takes one more step, which only resets the env
        actions, _ = agent.predict(batch)
        assert agent._clock._slot.item() == step % 9
        batch, *_ = envs.step(actions)


@pytest.mark.parametrize(
    ("name", "rival", "scenario", "metric"),
    [
        ("jbspo-tuned", "planner-cells", "ntn-geo", "sod"),
        ("jbspo-tuned", "jbspo-aware", "operator", "sod"),
        ("jbspo-tuned:sweeps=16", "jbspo", "constellation-handheld", "sod"),
        ("deadline-tuned", "deadline-game", "deadlines-switching", "loss_percent"),
    ],
)
def test_they_beat_the_rules_that_they_build_on(name, rival, scenario, metric):
    own, other = ([evaluate(each, scenario, seed, episode_slots=200) for seed in (0, 1)] for each in (name, rival))
    assert sum(each[metric] for each in own) < 0.99 * sum(each[metric] for each in other)
    assert not any(each["lock_losses"] for each in own)


@pytest.mark.parametrize(
    ("name", "scenario"), [("jbspo-tuned", "operator"), ("deadline-tuned", "deadlines"), ("guided-tuned", "deadlines")]
)
def test_no_memory_outlives_an_episode_and_a_batch_plays_like_single_envs(name, scenario):
    envs, env = gym.make_vec("BeamHopping-v0", 2, scenario=scenario, **SIZE), make(scenario=scenario, **SIZE)
    agent, (batch, _) = make_agent(name, envs), envs.reset(seed=0)
    env.reset(seed=1)
    for _ in range(50 + 1):  # the last step only resets the envs
        batch, *_ = envs.step(agent.predict(batch)[0])
    observation, fresh = env.reset()[0], make_agent(name, env, seed=5)
    for _ in range(50):
        actions, action = agent.predict(batch)[0], fresh.predict(observation)[0]
        assert np.array_equal(actions[1], action)
        batch, observation = envs.step(actions)[0], env.step(action)[0]

    for _ in range(7):
        fresh.predict(observation)
    fresh.reset()
    observation, _ = env.reset(seed=0)
    for _, action, _, _, following in play(make(scenario=scenario, **SIZE), name):
        assert np.array_equal(fresh.predict(observation)[0], action)
        observation = following


@pytest.mark.parametrize(
    ("env_id", "fields", "rule"),
    [
        ("BeamHopping-v0", {"realtime_share": 0.3}, "jbspo-tuned"),
        ("BeamHopping-v0", {"scenario": "deadlines", "packet_rate": 12_000}, "deadline-tuned"),
        (FLEET, {"scenario": "operator", "n_satellites": 2}, "jbspo-tuned"),
    ],
)
def test_zero_weights_give_the_tuned_rule_after_any_reset_and_others_steer_it(env_id, fields, rule):
    plain, wrapped = make(env_id, **SIZE, **fields), WeightActions(make(env_id, **SIZE, **fields), True, sweeps=3)
    envs = VectorWeightActions(gym.make_vec(env_id, 1, **SIZE, **fields), True, sweeps=3)
    zeros = np.zeros(wrapped.action_space.shape)
    for seed, n_slots in ((0, 40), (1, 45)):  # the first episode is cut where a new cycle would begin
        agent, (observation, _) = make_agent(rule, plain, sweeps=3), plain.reset(seed=seed)
        wrapped.reset(seed=seed), envs.reset(seed=seed)
        for _ in range(n_slots):
            observation, reward, *_ = plain.step(agent.predict(observation)[0])
            assert same(wrapped.step(zeros)[0], observation) and envs.step(zeros[None])[1] == reward
    assert not same(wrapped.step(np.linspace(-1, 1, len(zeros)))[0], plain.step(agent.predict(observation)[0])[0])


@pytest.mark.parametrize(("scenario", "rule"), [("paper", "jbspo-tuned"), ("deadlines", "deadline-tuned")])
def test_a_guided_policy_starts_as_the_tuned_rule(cli, scenario, rule):
    fields = {"n_cells": 12, "n_beams": 2, "episode_slots": 8}
    settings = ["--scenario", scenario, "--set", *(f"{name}={value}" for name, value in fields.items())]
    status, out, _ = cli("train", "--policy", "guided", "--tuned", *settings, "--steps", 0, "--out", "run")
    assert status == 0 and f"over {rule}'s: 1.000" in out
    assert evaluate("run", scenario, **fields)["sod"] == evaluate(rule, scenario, **fields)["sod"]
    assert cli("train", "--out", "run", "--resume", "--generations", 1)[0] == 0
    trained = load_weights(Path("run/last.zip"))
    assert trained.game == rule and trained.layers.out.any() and "--tuned" in trained.command


def test_guided_tuned_picks_its_network_by_the_task_or_the_scenario():
    for scenario, task in (("small", "unseen"), ("deadlines-switching", "deadlines-switching")):
        assert make_agent("guided-tuned", make(scenario=scenario))._layers is shipped_weights(f"per-task/{task}").layers
    own, other = (run(make(**SIZE), name)["sod"] for name in ("guided-tuned", "jbspo-tuned"))
    assert own != other and own == evaluate("guided-tuned:task=unseen", load_scenario("paper", **SIZE), 0)["sod"]


def test_bad_input_is_explained(cli):
    for name, options, cause in (
        ("jbspo-tuned", {"sweeps": -1}, "sweeps must be a whole number"),
        ("guided-tuned", {"task": "papr"}, "Did you mean 'paper'"),
    ):
        with pytest.raises(InputError, match=cause):
            make_agent(name, make(), **options)
    with pytest.raises(InputError, match="tuned must be True or False"):
        WeightActions(make(), "yes")
    with pytest.warns(UserWarning, match="sweeps has no effect"):
        WeightActions(make(), sweeps=2)
    assert "Add --policy guided" in cli("train", "--tuned")[2]
    assert "neighbours=none" in cli("train", "--policy", "guided", "--tuned", "--scenario", "full-size")[2]
    shipped_weights("guided-deadlines")._replace(game="deadline-tuned").save(Path("mixed.npz"))
    with pytest.raises(InputError, match="not those of the game deadline-tuned"):
        load_weights(Path("mixed.npz"))
