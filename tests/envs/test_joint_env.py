import json

import gymnasium as gym
import numpy as np
import pytest
import reference
from gymnasium.utils.env_checker import check_env
from helpers import make, play, run, same
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env as sb3_check_env

from bh_gym import InputError
from bh_gym.agents import make_agent

JOINT = "BeamHoppingJoint-v0"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("options", [{}, {"power": "agent", "scenario": "munich"}])
def test_both_checkers_are_silent(options):
    check_env(make(JOINT, **options).unwrapped, skip_render_check=True)
    sb3_check_env(make(JOINT, **options))


@pytest.mark.parametrize("options", [{}, {"packet_rate": 100}, {"scenario": "munich"}])
def test_jbspo_scores_what_it_scores_on_the_main_env(options):
    assert same(run(make(JOINT, **options)), run(make(**options)))


def test_any_action_follows_the_equations_and_the_budget():
    env, rng = make(JOINT, power="agent"), np.random.default_rng(0)
    before, _ = env.reset(seed=0)
    cell = before["sink_cell"].astype(int)
    for slot in range(39):
        sinks, levels = rng.integers(len(cell), size=8), rng.integers(1001 if slot % 2 else 120, size=8)
        after, reward, _, _, info = env.step(np.concatenate([sinks, levels]))
        first = [k for k, sink in enumerate(sinks) if cell[sink] >= 0 and cell[sink] not in cell[sinks[:k]]]
        sinks, power_w = sinks[first], 250 * levels[first] / max(1000, levels[first].sum())
        gain = before["sink_gain"].reshape(len(cell), 61)[np.ix_(sinks, cell[sinks])].astype(float)
        backlog = before["sink_backlog"].copy()
        backlog[sinks] -= np.minimum(reference.rates(gain, power_w / 31.25), backlog[sinks])
        assert info["power_w"][cell[sinks]] == pytest.approx(power_w)
        assert info["power_w"].sum() == pytest.approx(power_w.sum())
        assert after["sink_backlog"] == pytest.approx(backlog, abs=1e-6)
        assert -reward == pytest.approx(np.sum(np.bincount(cell + 1, backlog)[1:] ** 2), rel=1e-5)
        before = after


@pytest.mark.parametrize("options", [{"update_ms": 40}, {"scenario": "munich", "lifetime_ms": 7, "update_ms": 40}])
def test_gain_is_always_that_of_the_served_sinks(options):
    env = make(JOINT, episode_slots=100, **options)
    env.action_space.seed(0)
    for seed in range(2):
        env.reset(seed=seed)
        for _ in range(100):
            seen = env.step(env.action_space.sample())[0]
            expected = seen["sink_gain"].reshape(len(seen["sink_cell"]), -1)[seen["served_sink"].astype(int)]
            assert np.array_equal(seen["gain"], expected.ravel())


def test_sink_metrics_follow_from_the_observation():
    env = make(JOINT)
    *_, (_, _, _, _, last) = play(env)
    real = last["sink_cell"] >= 0
    share = 1 - last["sink_backlog"][real] / (10 * last["sink_offered"][real])
    metrics = env.unwrapped.metrics()
    assert last["sink_satisfaction"][real] == pytest.approx(share, abs=1e-5)
    assert metrics["sink_jain"] == pytest.approx(share.sum() ** 2 / (len(share) * np.sum(share**2)), abs=1e-5)
    assert metrics["worst_sink_satisfaction"] == pytest.approx(share.min(), abs=1e-5)


def test_the_batch_follows_the_single_env():
    single, batch = make(JOINT, power="agent"), gym.make_vec(JOINT, 2, power="agent")
    single.reset(seed=1), batch.reset(seed=0), batch.action_space.seed(0)
    for _ in range(45):
        actions = batch.action_space.sample()
        assert same({key: values[1] for key, values in batch.step(actions)[0].items()}, single.step(actions[1])[0])


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        ([0] * 8, "shape"),
        ([999] + [0] * 15, "Entry 0 .* out of range"),
        ([0] * 15 + [1001], "Entry 15 .* 0 to 1000"),
        ([0] * 15 + [-1], "out of range"),
        ([0.5] * 16, "fractions"),
        ([np.nan] * 16, "NaN"),
    ],
)
def test_a_bad_action_is_explained_and_changes_nothing(action, cause):
    env, twin = make(JOINT, power="agent"), make(JOINT, power="agent")
    env.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(InputError, match=cause):
        env.step(action)
    assert same(env.step(np.arange(16) * 9)[0], twin.step(np.arange(16) * 9)[0])


def test_agents_and_envs_that_do_not_fit_are_explained():
    with pytest.raises(InputError, match=JOINT):
        make_agent("ppo-joint", make())
    with pytest.raises(InputError, match="does not choose the power"):
        make_agent("jbspo", make(JOINT, power="agent"))


def test_stock_ppo_trains_with_the_power_in_its_hands():
    env = make(JOINT, scenario="small", power="agent", power_levels=8)
    model = PPO("MultiInputPolicy", env, n_steps=16, batch_size=16, n_epochs=1, seed=0)
    before = model.policy.action_net.weight.detach().clone()
    assert not model.learn(32).policy.action_net.weight.equal(before)


def test_a_short_pointer_run_on_sinks_beats_greedy(cli):
    small = ["--scenario", "small", "--set", "episode_slots=80"]
    assert cli("train", "--env", JOINT, "--out", "run", "--steps", 6000, "--validations", 1, *small)[0] == 0
    status, out, _ = cli("compare", "--agents", "run", "greedy", "--seeds", 2, "--json", *small)
    agents = json.loads(out)["agents"]
    assert status == 0 and agents["run"]["sod_ratio"] < min(1.1, agents["greedy"]["sod_ratio"])


def test_a_beam_on_an_empty_cell_serves_no_one():
    env = make(JOINT, scenario="munich", n_cells=127, episode_slots=15)
    assert [step[3]["power_w"].any() for step in play(env, "round-robin")] == [True] * 8 + [False] * 7
