"""Gymnasium's, SB3's and Minari's own tools, on every form of the env."""

import warnings

import gymnasium as gym
import minari
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from helpers import make, make_two, same

from bh_gym import InputError, Scenario, wrappers
from bh_gym.agents import make_agent
from bh_gym.envs.infos import per_env
from bh_gym.sb3 import SB3VecEnv

SMALL = {"n_cells": 7, "n_beams": 2, "episode_slots": 3}
ACTIONS = np.array([[0, 3], [1, 5]])
KINDS = [(kind, mode) for kind in ("native", "sync") for mode in AutoresetMode]


def batch(kind, mode=AutoresetMode.NEXT_STEP, **options):
    return make_two(kind, mode, **SMALL | options)


def row(observation, env=1):
    return {key: rows[env] for key, rows in observation.items()} if isinstance(observation, dict) else observation[env]


def equal(first, second):
    return same(first, second) if isinstance(first, dict) else np.array_equal(first, second)


@pytest.mark.parametrize(("kind", "mode"), KINDS)
@pytest.mark.parametrize("as_list", [False, True])
@pytest.mark.parametrize(
    "name", ["TrainingReward", "CompactObservation", "ScaledObservation", "ScoreActions", "DiscreteActions"]
)
def test_a_batch_form_equals_the_single_one_across_resets(kind, mode, as_list, name):
    options = {"gamma": 0.9} if name == "TrainingReward" else {}
    limit = {"episode_slots": 9, "max_episode_steps": 3}
    envs = batch(kind, mode, **limit)
    envs = getattr(wrappers, f"Vector{name}")(gym.wrappers.vector.DictInfoToList(envs) if as_list else envs, **options)
    single = getattr(wrappers, name)(make(**SMALL | limit), **options)
    assert equal(row(envs.reset(seed=4)[0]), single.reset(seed=5)[0])
    envs.action_space.seed(0)
    for _ in range(14):
        actions = envs.action_space.sample().round()  # so that scores tie
        observation, reward, _, truncated, info = envs.step(actions)
        expected, expected_reward, _, ends, _ = single.step(actions[1])
        assert (reward[1], truncated[1]) == (pytest.approx(expected_reward), ends)
        assert equal(per_env(info, 2)[1].get("final_obs", row(observation)), expected)
        assert observation in envs.observation_space
        if ends:
            if mode is AutoresetMode.NEXT_STEP:
                observation, reward, *_ = envs.step(actions)
                assert not reward.any()
            elif mode is AutoresetMode.DISABLED:
                observation = envs.reset(options={"reset_mask": truncated})[0]
            assert equal(row(observation), single.reset()[0])


@pytest.mark.parametrize(("kind", "mode"), [*KINDS, ("async", AutoresetMode.SAME_STEP)])
def test_the_sb3_adapter_keeps_the_last_observation_and_the_metrics(kind, mode):
    envs = SB3VecEnv(batch(kind, mode, **({} if kind == "native" else {"wrappers": [wrappers.EpisodeMetrics]})))
    single = make(**SMALL)
    envs.seed(4), envs.reset(), single.reset(seed=5)
    for _ in range(3):
        (observation, _, done, infos), expected = envs.step(ACTIONS), single.step(ACTIONS[1])
    assert done.all() and same(infos[1]["terminal_observation"], expected[0]) and infos[1]["sod"] == expected[4]["sod"]
    assert same(infos[1]["metrics"], single.unwrapped.metrics())
    if kind == "native":
        assert same(envs.env_method("metrics")[1], single.unwrapped.metrics())
    assert same(row(observation), single.reset()[0])
    assert not envs.has_attr("nothing") and envs.get_attr("scenario", 1) == [Scenario(**SMALL)]
    with pytest.warns(UserWarning, match="no effect"):
        envs.set_attr("scenario", Scenario())
    envs.set_attr("note", 3)
    assert envs.get_attr("note") == [3, 3] and envs.get_attr("scenario")[0].n_cells == 7
    envs.close()


def test_metrics_reach_the_last_info_of_a_sync_batch_and_no_other():
    infos = []
    for envs in (wrappers.VectorEpisodeMetrics(batch("sync")), wrappers.VectorEpisodeMetrics(batch("native"))):
        envs.reset(seed=0)
        steps = [envs.step(ACTIONS)[4] for _ in range(3)]
        assert ["metrics" in info for info in steps] == [False, False, True]
        infos.append(steps[-1]["metrics"])
        assert infos[-1]["sod"] == pytest.approx(np.mean([info["sod"] for info in steps], axis=0))
    assert same(*infos)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: make().reset(options={"packet_rate": 1}), "ignores the options packet_rate"),
        (lambda: batch("native").reset(options={"x": 1}), "ignores the options x"),
        (lambda: make(max_episode_steps=401), "episode_slots=401"),
        (lambda: batch("native", max_episode_steps=4), "episode_slots=4"),
        (lambda: setattr(batch("native"), "power", "equal"), "no effect"),
        (lambda: make("BeamHoppingJoint-v0", power_levels=10), "power_levels has no effect"),
        (lambda: wrappers.TrainingReward(wrappers.ScaledObservation(make())), "Apply the reward first"),
        (lambda: Scenario(packet_rate=3000, traffic_file="a.csv"), "packet_rate has no effect if you set traffic_file"),
        (lambda: Scenario(altitude_km=600, orbit_file="a.tle"), "altitude_km has no effect if you set orbit_file"),
    ],
)
def test_what_has_no_effect_is_warned_of(call, cause):
    with pytest.warns(UserWarning, match=cause):
        call()


def test_what_has_an_effect_is_not():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for name in ("munich", "hotspot", "rain"):
            scenario = make(scenario=name, max_episode_steps=400).unwrapped.scenario
            make(scenario=scenario, n_beams=2).reset(options={"minari_autoseed": False})


def test_an_envs_seed_fixes_ties_and_agents_without_a_seed_of_their_own():
    def picks(seed):
        env = make()
        observation, _ = env.reset(seed=seed)
        agents = [make_agent(name, env).predict(observation)[0] for name in ("random", "jbspo")]
        return [wrappers.ScoreActions(env).action(np.ones(61)), *agents]

    assert np.array_equal(picks(1), picks(1)) and not any(map(np.array_equal, picks(1), picks(2)))


def test_unknown_arguments_read_as_torchrl_expects():
    for name in ("frameskip", "from_pixels"):
        with pytest.raises(TypeError, match=f"unexpected keyword argument '{name}'") as caught:
            make(**{name: 1})
        assert isinstance(caught.value, InputError)


@pytest.mark.filterwarnings("ignore:.*is set to None")
def test_minari_records_infos_and_recovers_a_scenario_object(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = minari.DataCollector(wrappers.ScaledObservation(make(scenario=Scenario(**SMALL))), record_infos=True)
    first, _ = env.reset(seed=0)
    sods = [env.step(ACTIONS[0])[4]["sod"] for _ in range(3)]
    env.create_dataset("own-v0")
    dataset = minari.load_dataset("own-v0")
    assert dataset[0].infos["sod"].tolist() == [0, *sods]
    assert same(dataset.recover_environment().reset(seed=0)[0], first)


def test_the_scaled_observation_keeps_every_cross_gain():
    raw = make("BeamHoppingJoint-v0", observe_age=True)
    env = wrappers.ScaledObservation(make("BeamHoppingJoint-v0", observe_age=True))
    seen, scaled = raw.reset(seed=0)[0], env.reset(seed=0)[0]
    assert scaled in env.observation_space and scaled["demand"].max() == 1
    level = scaled["gain"].astype(float)
    assert np.expm1(level / (1 - level)) ** 2 == pytest.approx(seen["gain"], rel=1e-4)


def test_discrete_picks_make_one_slot_and_a_bad_one_changes_nothing():
    env, plain = wrappers.DiscreteActions(make(**SMALL)), make(**SMALL)
    env.reset(seed=0), plain.reset(seed=0)
    observation, reward, *_ = env.step(3)
    assert reward == 0 and np.flatnonzero(observation["picked"]) == np.flatnonzero(~env.action_masks()) == [3]
    with pytest.raises(InputError, match="out of range"):
        env.step(7)
    assert env.step(5)[1] == plain.step([3, 5])[1] and env.action_masks().all()


def test_the_reward_is_the_same_around_discrete_picks_and_a_failed_slot_can_be_tried_again():
    inner = wrappers.DiscreteActions(wrappers.TrainingReward(make(state_delay_slots=1, **SMALL)))
    outer = wrappers.TrainingReward(wrappers.DiscreteActions(make(state_delay_slots=1, **SMALL)))
    inner.reset(seed=0), outer.reset(seed=0)
    assert [inner.step(cell % 2)[1] for cell in range(7)] == [outer.step(cell % 2)[1] for cell in range(7)]
    for _ in range(2):
        with pytest.raises(gym.error.ResetNeeded):
            inner.step(1)


def test_batches_that_differ_are_joined_aloud_or_refused():
    with pytest.warns(UserWarning, match="dark_slots"):
        SB3VecEnv(batch("native"), batch("native", switch_loss=0.1))
    with pytest.raises(InputError, match="same numbers"):
        SB3VecEnv(*(gym.make_vec("BeamHoppingConstellation-v0", n_satellites=m, n_beams=4 // m) for m in (2, 4)))


@pytest.mark.parametrize("mode", ["vector_entry_point", "sync"])
def test_sb3s_pictures_reset_infos_and_attributes_of_single_envs(mode):
    options = {"scenario": "small", "episode_slots": 2, "state_delay_slots": 1, "render_mode": "rgb_array"}
    envs, single = SB3VecEnv(gym.make_vec("BeamHopping-v0", 2, mode, **options)), make(**options)
    envs.seed(4)
    envs.reset()
    assert np.array_equal(envs.reset_infos[1]["demand"], single.reset(seed=5)[1]["demand"])
    assert np.array_equal(envs.get_images()[1], single.render())
    for _ in range(2):
        observations = envs.step(np.zeros((2, 4), int))[0]
    assert np.array_equal([info["demand"] for info in envs.reset_infos], observations["demand"])
    envs.set_attr("label", "all")
    envs.set_attr("label", "second", indices=1)
    assert envs.get_attr("label") == ["all", "second"]
    envs.set_attr("label", "again")
    assert envs.get_attr("label", [1]) == ["again"]
