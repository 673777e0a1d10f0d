import gymnasium as gym
import numpy as np
import pytest
import torch
from graph_models import opinionated
from helpers import make, play
from stable_baselines3 import PPO

from bh_gym import InputError
from bh_gym.agents import make_agent
from bh_gym.agents.learned.guided_inputs import guided_inputs
from bh_gym.sb3 import SB3VecEnv
from bh_gym.train import GraphPolicy, PointerPolicy, evaluate, export_policy

SPREAD = 0.3
FIELDS = {"n_cells": 70, "tx_pattern": "aperture", "episode_slots": 10, "power": "equal"}


def gradients(policy, observation, action):
    _, log_probability, entropy = policy.evaluate_actions(policy.obs_to_tensor(observation)[0], torch.tensor([action]))
    flat = (each.flatten() for each in torch.autograd.grad(log_probability + entropy, list(policy.matrices)))
    return torch.cat([log_probability.detach(), *flat]).numpy()


@pytest.mark.parametrize("neighbours", [4, 69])
def test_it_is_the_dense_policy_on_gains_from_which_the_far_ones_are_gone(neighbours):
    near, dense = (make(**FIELDS, neighbours=count) for count in (neighbours, None))
    observation, cleared = near.reset(seed=1)[0], dense.reset(seed=1)[0]
    gain = np.diag(observation["own_gain"])
    np.put_along_axis(gain, near.unwrapped.neighbours, observation["neighbour_gain"].reshape(70, -1), 1)
    cleared["gain"] = gain.ravel()
    ours, theirs = opinionated(near, SPREAD), opinionated(dense, SPREAD)
    assert np.array_equal(
        ours.predict(observation, deterministic=True)[0], theirs.predict(cleared, deterministic=True)[0]
    )
    action = [0, 1, 2, 1, 3, 69, 5, 4]  # crowded, so that a cell gets many messages, and with a repeat
    expected = gradients(theirs.policy, cleared, action)
    assert gradients(ours.policy, observation, action) == pytest.approx(expected, rel=1e-3, abs=1e-3)


@pytest.mark.filterwarnings("ignore:The satellite is at")
@pytest.mark.parametrize("fields", [{"n_beams": 21}, {"n_beams": 60, "min_elevation_deg": 81, "observe_age": True}])
def test_the_kernel_and_torch_agree_when_a_stage_has_several_picks(fields, tmp_path):
    env = make(**FIELDS | fields, neighbours=9)
    policy = (model := opinionated(env, SPREAD)).policy
    export_policy(model, tmp_path / "a.npz")
    for observation, action, *_ in play(env, tmp_path / "a.npz"):
        seen = policy.obs_to_tensor(observation)[0]
        log_probabilities, real = policy.pick_log_probabilities(seen, torch.as_tensor(action)[None])
        chosen = log_probabilities[0, range(len(action)), action]
        assert real.sum() == min(len(action), np.count_nonzero(observation["own_gain"]))
        assert (chosen >= log_probabilities[0].max(-1).values - 1e-3)[real[0]].all()
        sampled, _, log_probability = policy(seen)
        assert policy.evaluate_actions(seen, sampled)[1].item() == pytest.approx(log_probability.item(), abs=2e-3)


def test_the_guided_inputs_match_those_from_all_gains():
    def inputs(count):
        envs = gym.make_vec("BeamHopping-v0", 2, scenario="deadlines", tx_pattern="aperture", neighbours=count)
        batch, game = envs.reset(seed=0)[0], make_agent("deadline-game", envs, fast=True)
        return guided_inputs(batch, game, game.look(batch))

    np.testing.assert_allclose(inputs(60), inputs(None), atol=1e-3)
    assert np.abs(inputs(18) - inputs(None)).mean() < 1e-3  # the far cells count with their mean


@pytest.mark.parametrize(
    "options",
    [
        "--power sparse --warm-start bc --demonstrations 16 --steps 16 --n-envs 2 --rollout-slots 8 --generations 1",
        "--policy guided --generations 1",
    ],
)
def test_a_run_on_the_neighbours_also_plays_on_all_gains(options, cli):
    fields = "--set neighbours=6 episode_slots=10"
    status, _, err = cli(*f"train --scenario small {fields} --validations 1 --out run {options}".split())
    assert status == 0 and "SOD over jbspo-fast's" in err
    assert all(evaluate("run", "small", episode_slots=10, neighbours=count)["sod"] > 0 for count in (6, None))


def test_a_wrappers_key_may_have_the_name_of_one_for_the_neighbours(tmp_path):
    def wrapped(env):
        space = gym.spaces.Dict({**env.observation_space, "own_gain": gym.spaces.Box(0, 9, (61,))})
        return gym.wrappers.TransformObservation(
            env, lambda seen: seen | {"own_gain": seen["demand"].clip(0, 9)}, space
        )

    export_policy(model := opinionated(wrapped(make()), SPREAD), tmp_path / "a.npz")
    assert model.policy.keys == ("own_gain",)
    assert evaluate(tmp_path / "a.npz", wrappers=wrapped, episode_slots=2)["sod"] > 0


def test_what_was_made_for_other_neighbours_is_refused(cli, monkeypatch, tmp_path):
    places = np.random.default_rng(0).uniform(-0.5, 0.5, (61, 2))
    np.savetxt("cells.csv", places, delimiter=",", header="lat,lon", comments="")
    PPO(GraphPolicy, make(neighbours=6)).save("graph.zip")
    PPO.load("graph.zip", make(neighbours=6, packet_rate=100))
    with pytest.raises(ValueError, match="neighbours=6 in the cell layout"):
        PPO.load("graph.zip", make(neighbours=6, cells_file="cells.csv"))
    plain = PPO("MultiInputPolicy", make(neighbours=6))
    for other in ({"neighbours": 6, "cells_file": "cells.csv"}, {"neighbours": 9}, {}):
        with pytest.raises(InputError, match="the same field neighbours"):
            SB3VecEnv(*(gym.make_vec("BeamHopping-v0", 1, **fields) for fields in (other, {"neighbours": 6})))
        with pytest.raises(InputError, match="trained on 61 cells with neighbours=6"):
            evaluate(plain, **other)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    assert (
        cli(*["collect", "--agent", "jbspo-fast", "--episodes", "1", "--set", "episode_slots=4", "neighbours=6"])[0]
        == 0
    )
    status, _, err = cli(
        *["train", "--set", "neighbours=9", "--warm-start", "bc", "--dataset", "bh-gym/jbspo-v0", "--out", "run"]
    )
    assert status != 0 and "its neighbour_gain has the shape (366,)" in err


def test_policies_say_what_they_lack():
    env = make(neighbours=6)
    with pytest.raises(InputError, match=r"PointerPolicy needs the key gain.*neighbours"):
        PPO(PointerPolicy, env)
    boxes = {key: gym.spaces.Box(box.low, box.high) for key, box in env.observation_space.items()}
    with pytest.raises(InputError, match="a wrapper has replaced"):
        PPO(GraphPolicy, gym.wrappers.TransformObservation(env, dict, gym.spaces.Dict(boxes)))
