import ast
import functools
import json

import gymnasium as gym
import numpy as np
import pytest
import reference
import torch
from graph_models import opinionated
from helpers import ROOT, make, play, run

from bh_gym import InputError, Scenario
from bh_gym.agents import make_agent
from bh_gym.train import evaluate, export_policy

ENVS = ["BeamHopping-v0", "BeamHoppingJoint-v0"]
SMALL = {"n_cells": 12, "n_beams": 3, "episode_slots": 60}


@pytest.mark.parametrize("env_id", ENVS)
@pytest.mark.parametrize("options", [SMALL | {"observe_age": True}, {"scenario": "munich", "n_beams": 50}])
def test_exported_weights_pick_what_torch_scores_highest(env_id, options, tmp_path):
    env = make(env_id, power="equal", **options | {"episode_slots": 12})
    policy = (model := opinionated(env)).policy
    export_policy(model, tmp_path / "a.npz")
    for observation, action, *_ in play(env, tmp_path / "a.npz"):
        seen = policy.obs_to_tensor(observation)[0]
        log_probabilities, real = policy.pick_log_probabilities(seen, torch.as_tensor(action)[None])
        chosen = log_probabilities[0, range(len(action)), action]
        assert real[0, :3].all() and (chosen >= log_probabilities[0].max(-1).values - 1e-3)[real[0]].all()
        assert np.array_equal(model.predict(observation, deterministic=True)[0], action)


def test_samples_follow_the_probabilities_that_training_uses():
    env = make(n_cells=4, n_beams=2)
    policy, observation = opinionated(env).policy, env.reset(seed=0)[0]
    policy.matrices[-1].data *= 0.1
    seen = policy.obs_to_tensor({key: np.tile(values, (4000, 1)) for key, values in observation.items()})[0]
    with torch.no_grad():
        actions, _, log_probability = policy(seen)
        assert policy.evaluate_actions(seen, actions)[1].numpy() == pytest.approx(log_probability.numpy(), abs=1e-4)
    _, first, counts = np.unique(actions, axis=0, return_index=True, return_counts=True)
    assert counts / 4000 == pytest.approx(log_probability[first].exp().numpy(), abs=0.025)


def test_it_imports_nothing_of_the_link_or_the_game():
    imported = set()
    for path in (*ROOT.glob("bh_gym/train/policies/*graph*.py"), *ROOT.glob("bh_gym/agents/learned/*graph*.py")):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        imported |= {node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)}
    own = "agents.learned.graph agents.learned.graph_inputs agents.learned.weights_file train.policies.base"
    own += " agents.learned.near_graph train.policies.near_graph compute.quick engine.state envs.observation.gains"
    allowed = {f"bh_gym.{name}" for name in f"{own} compute.jit errors envs.observation".split()}
    assert {name for name in imported if name.startswith("bh_gym")} == allowed


def test_a_users_own_key_becomes_an_input_and_is_then_asked_for(tmp_path):
    base = make(**SMALL)
    space = gym.spaces.Dict({**base.observation_space, "priority": gym.spaces.Box(0, 9, (12,))})
    env = gym.wrappers.TransformObservation(base, lambda seen: seen | {"priority": np.ones(12, np.float32)}, space)
    export_policy(opinionated(env), path := tmp_path / "a.npz")
    agent, observation = make_agent(path, env), env.reset(seed=0)[0]
    raised = observation | {"priority": np.arange(12, dtype=np.float32) % 5}
    assert not np.array_equal(agent.predict(observation)[0], agent.predict(raised)[0])
    view = functools.partial(gym.wrappers.TransformObservation, func=env.func, observation_space=space)
    assert evaluate(path, wrappers=view, **SMALL)["sod"] == run(env, path, 1000)["sod"]
    for call in (lambda: evaluate(path), lambda: agent.predict(base.reset()[0])):
        with pytest.raises(InputError, match="key priority"):
            call()
    with pytest.warns(UserWarning, match="key priority"):
        make_agent("ppo-graph", env)


def test_training_adds_the_skill(cli):
    options = ["--set", "n_cells=19", "n_beams=4", "max_power_w=125", "packet_rate=4500", "episode_slots=100"]
    assert cli("train", "--out", "raw", "--steps", 0, *options)[0] == 0
    assert cli("train", "--out", "run", "--steps", 8000, "--validations", 1, "--rollout-slots", 16, *options)[0] == 0
    report = cli("compare", "--agents", "raw", "run", "--seeds", 2, "--workers", 1, "--json", *options)[1]
    raw, trained = (agent["sod_ratio"] for agent in json.loads(report)["agents"].values())
    assert raw > 1.5 and trained < 1.15


@pytest.mark.parametrize("scenario", ["paper", "small", "large", "hotspot", "rain"])
def test_the_shipped_policy_keeps_up_with_jbspo(scenario):
    assert evaluate("ppo-graph", scenario, 5)["sod"] < 1.06 * evaluate("jbspo", scenario, 5)["sod"]


def test_marginal_greedy_starts_with_the_best_lone_cell_and_is_near_jbspo():
    for observation, action, *_ in play(make(episode_slots=30), "marginal-greedy"):
        rate = np.minimum(
            reference.SLOT_MBIT * np.log2(1 + np.diag(reference.square(observation))), observation["sink_demand"]
        )
        worth = rate * (2 * observation["demand"] - rate)
        assert worth[action[0]] == pytest.approx(worth.max(), rel=1e-5)
    assert evaluate("marginal-greedy", Scenario(), 5)["sod"] < 1.03 * evaluate("jbspo", Scenario(), 5)["sod"]
