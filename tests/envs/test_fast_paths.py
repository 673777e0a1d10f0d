"""What makes a batch fast changes no result, and no observation that a user keeps."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from helpers import same

from bh_gym import InputError, mixed_batch
from bh_gym.agents import make_agent
from bh_gym.engine import simulator
from bh_gym.sb3 import SB3VecEnv
from bh_gym.wrappers import VectorCellObservation, VectorScaledObservation, VectorTrainingReward

SHORT = {"power": "equal", "episode_slots": 45}


def steps_of(envs, n_steps=50):
    """Copies of all that a batch gives, through an autoreset."""
    envs.action_space.seed(0)
    found = [copy.deepcopy(envs.reset(seed=0)[0])]
    for _ in range(n_steps):
        observation, reward, _, truncated, info = envs.step(envs.action_space.sample())
        found.append(copy.deepcopy(observation) | {"reward": reward, "bits": info.get("delivered_bits", 0)})
        found += [envs.unwrapped.metrics(), envs.unwrapped.distributions()] if truncated[0] else []
    return [{key: np.nan_to_num(rows) for key, rows in each.items()} for each in found]


@pytest.mark.parametrize(
    "options", [{}, {"lifetime_ms": 5, "buffer_packets": 70}, {"sinks_per_beam": 3, "packet_rate": 200}]
)
def test_the_kernels_without_extras_do_what_the_whole_ones_do(monkeypatch, options):
    short = gym.make_vec("BeamHopping-v0", 3, **SHORT, **options)
    monkeypatch.setattr(simulator, "extras_of", lambda state: True)
    whole = gym.make_vec("BeamHopping-v0", 3, **SHORT, **options)
    assert (short._simulator._extras, whole._simulator._extras) == (None, True)
    assert all(map(same, steps_of(short), steps_of(whole)))


@pytest.mark.parametrize("scenario", ["paper", "deadlines"])
def test_envs_in_blocks_do_what_they_do_one_by_one(monkeypatch, scenario):
    runs = []
    for n_envs in (1, 3):
        monkeypatch.setattr(simulator, "_ENVS_AT_ONCE", n_envs)
        runs.append(steps_of(gym.make_vec("BeamHopping-v0", 7, scenario=scenario, **SHORT)))
    assert all(map(same, *runs))


@pytest.mark.parametrize("env_id", ["BeamHopping-v0", "BeamHoppingJoint-v0"])
def test_the_gains_that_are_shown_are_always_the_served_sinks(env_id):
    envs = gym.make_vec(env_id, 3, update_ms=20, lifetime_ms=15, **SHORT)
    state = envs._simulator.state
    envs.reset(seed=0), envs.action_space.seed(0)
    for _ in range(50):
        shown = envs.step(envs.action_space.sample())[0]["gain"]
        assert np.array_equal(shown, state.sink_gain[np.arange(3)[:, None], state.served_sink].reshape(3, -1))


@pytest.mark.parametrize(
    ("env_id", "options", "wrapper"),
    [
        ("BeamHopping-v0", {}, None),
        ("BeamHopping-v0", {"neighbours": 6}, VectorCellObservation),
        ("BeamHopping-v0", {"scenario": "deadlines"}, VectorScaledObservation),
        ("BeamHopping-v0", {"autoreset_mode": "SameStep"}, VectorTrainingReward),
        ("BeamHoppingJoint-v0", {}, None),
    ],
)
def test_sharing_gives_the_same_values(env_id, options, wrapper):
    batches = (gym.make_vec(env_id, 3, copy=copies, **SHORT, **options) for copies in (True, False))
    assert all(map(same, *(steps_of(wrapper(envs) if wrapper else envs) for envs in batches)))


@pytest.mark.parametrize("copies", [True, False])
def test_only_shared_gains_change_later_and_they_cannot_be_written(copies):
    envs = gym.make_vec("BeamHopping-v0", 2, copy=copies, **SHORT)
    agent, (observation, _) = make_agent("jbspo", envs, seed=0), envs.reset(seed=0)
    kept = envs.step(agent.predict(observation)[0])[0]
    before = copy.deepcopy(kept)
    envs.step(agent.predict(kept)[0])
    changed = {key for key in kept if not np.array_equal(kept[key], before[key])}
    read_only = {key for key in kept if not kept[key].flags.writeable}
    assert changed == read_only == (set() if copies else {"gain"})


def test_a_mixed_batch_passes_the_option_on():
    runs = []
    for copies in (True, False):
        envs = mixed_batch(["paper", "small"], 2, copy=copies, power="equal")
        envs.reset(seed=0)
        runs.append([envs.step(np.tile(np.arange(8) + slot, (2, 1)))[0] for slot in range(3)])
    assert all(map(same, *runs))


def test_a_final_observation_outlives_the_reset_that_follows_it():
    finals = []
    for copies in (True, False):
        envs = gym.make_vec("BeamHopping-v0", 2, copy=copies, power="equal", episode_slots=1, autoreset_mode="SameStep")
        envs.reset(seed=0)
        observation, *_, info = envs.step(np.tile(np.arange(8), (2, 1)))
        finals.append(info["final_obs"][0])
        assert not np.array_equal(finals[-1]["gain"], observation["gain"][0])
    assert same(*finals)


def test_sharing_is_refused_or_warned_of_where_it_cannot_work():
    with pytest.raises(InputError, match="copy must be True or False"):
        gym.make_vec("BeamHopping-v0", 2, copy="no")
    with pytest.raises(InputError, match="makes by default takes copy"):
        gym.make_vec("BeamHopping-v0", 2, "sync", copy=False)
    with pytest.raises(InputError, match="Leave out copy=False"):
        SB3VecEnv(gym.make_vec("BeamHopping-v0", 2, copy=False))
    with pytest.warns(UserWarning, match="copy=False has no effect"):
        delayed = gym.make_vec("BeamHopping-v0", 2, copy=False, state_delay_slots=2, **SHORT)
    assert all(map(same, steps_of(delayed), steps_of(gym.make_vec("BeamHopping-v0", 2, state_delay_slots=2, **SHORT))))
