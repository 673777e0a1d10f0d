"""The generalist: its kernel against torch, its policy for Stable-Baselines3, and its runs."""

import functools
import itertools
import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from helpers import make
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from bh_gym import InputError, load_scenario, mixed_batch
from bh_gym.agents import make_agent
from bh_gym.agents.generalist.columns import COLUMNS
from bh_gym.agents.generalist.layers import Seen
from bh_gym.agents.generalist.network import choose_cells
from bh_gym.agents.learned.pointer import NO_NOISE
from bh_gym.agents.learned.trained import shipped_weights
from bh_gym.agents.learned.weights_file import load_weights
from bh_gym.compute.jit import kernel
from bh_gym.compute.rows import add_weighted_rows
from bh_gym.sb3 import SB3VecEnv
from bh_gym.train import GeneralistPolicy, GraphPolicy, evaluate, export_policy, imitate
from bh_gym.train.generalist.learner import GeneralistLearner
from bh_gym.train.generalist.muon import evened
from bh_gym.train.learning.recipe import Recipe
from bh_gym.train.policies.generalist_torch import Network, new_layers
from bh_gym.wrappers import CellObservation, TrainingReward, VectorTrainingReward

SMALL = functools.partial(load_scenario, "small")
SCENARIOS = [
    SMALL(),
    SMALL(n_cells=45, n_beams=19, neighbours=10, switch_loss=0.2, state_delay_slots=1),  # several picks in a stage
    SMALL(n_cells=14, n_beams=4, n_satellites=3, rx_half_power_deg=40, handover_loss=0.3),
    SMALL(n_cells=3, n_beams=2, n_satellites=4, realtime_share=0.4),  # more beams than cells
    SMALL(cell_radius_km=150, fixed_elevation_deg=12),  # some cells cannot see the satellite
]


def mixed_observation(scenarios=SCENARIOS):
    envs = mixed_batch(scenarios, len(scenarios), power="equal")
    envs.reset(seed=0)
    actions = np.tile(np.arange(envs.single_action_space.shape[0]) % 3, (len(scenarios), 1))
    envs.step(actions)
    return envs.step(actions)[0]


def tensors(observation):
    return {key: torch.as_tensor(values) for key, values in observation.items()}


def torch_log_probability(layers, observation, actions):
    actions = torch.as_tensor(actions)
    with torch.no_grad():
        of_cells, counts = Network(layers).log_probabilities(tensors(observation), actions)
    return (of_cells.gather(2, actions[..., None])[..., 0] * counts).sum(1).numpy()


@pytest.mark.parametrize("trained", [False, True])
def test_the_kernel_and_torch_are_one_network(trained):
    rng, observation = np.random.default_rng(0), mixed_observation()
    layers = shipped_weights("generalist").layers if trained else new_layers(rng, 12)
    assert (observation["own_gain"][4, 0, :19] == 0).any()
    for _ in range(3):
        noise = rng.gumbel(size=(5, 19, 45)).astype(np.float32)
        actions, log_probability = choose_cells(layers, Seen.of(observation), noise)
        assert torch_log_probability(layers, observation, actions) == pytest.approx(log_probability, abs=2e-3)
    best = choose_cells(layers, Seen.of(observation), NO_NOISE)[0]
    of_cells, counts = Network(layers).log_probabilities(tensors(observation), torch.as_tensor(best))
    assert np.array_equal(of_cells.argmax(-1)[counts], best[counts]) and counts[:3].sum(1).tolist() == [4, 19, 12]


def test_padding_changes_no_choice():
    layers = new_layers(np.random.default_rng(1))
    together = choose_cells(layers, Seen.of(mixed_observation()), NO_NOISE)[0]
    alone = choose_cells(layers, Seen.of(mixed_observation(SCENARIOS[:1])), NO_NOISE)[0]
    assert together[0, :4].tolist() == alone[0].tolist()


def test_the_chances_of_all_actions_add_up_to_one():
    layers = new_layers(np.random.default_rng(2), 8)
    observation = mixed_observation([SMALL(n_cells=4, n_beams=2, n_satellites=2)])
    actions = np.array(list(itertools.product(range(4), repeat=4)))
    repeated = {key: np.repeat(values, len(actions), axis=0) for key, values in observation.items()}
    # Each satellite repeats its first cell or takes a free one, so no two satellites share a cell.
    is_possible = [not {a, b} & {c, d} for a, b, c, d in actions]
    assert np.exp(torch_log_probability(layers, repeated, actions)[is_possible]).sum() == pytest.approx(1, abs=1e-4)


def test_all_gains_are_the_case_in_which_every_cell_is_a_neighbour():
    whole, listed, near = (
        evaluate("generalist", SMALL(episode_slots=40, neighbours=n), 0)["sod"] for n in (None, 18, 12)
    )
    assert listed == pytest.approx(whole, rel=1e-4) and near == pytest.approx(whole, rel=0.02)


def test_weighted_rows_against_numpy():
    rng = np.random.default_rng(0)
    target, source, weights = (rng.normal(size=shape).astype(np.float32) for shape in (21, (5, 16), 7))
    rows, expected = rng.integers(5, size=7).astype(np.uint32), target.copy()
    expected[8:16] += weights @ source[rows, 8:]
    kernel(lambda *arguments: add_weighted_rows(*arguments))(target, source, rows, weights, 8)
    assert target == pytest.approx(expected, abs=1e-5)


def test_muon_keeps_the_directions_and_evens_their_lengths():
    matrices = np.random.default_rng(0).normal(size=(2, 30, 8)) * np.geomspace(1, 30, 8)
    left, _, right = np.linalg.svd(matrices, full_matrices=False)
    in_own_axes = left.mT @ evened(matrices) @ right.mT
    assert in_own_axes * (1 - np.eye(8)) == pytest.approx(0, abs=1e-9)
    assert in_own_axes.diagonal(0, 1, 2) == pytest.approx(0.95, abs=0.3)


def test_ppo_learns_in_one_env_and_its_export_plays_alike(tmp_path):
    scenario = SMALL(episode_slots=32)
    env = CellObservation(TrainingReward(make(scenario=scenario, power="equal")))
    model = PPO(GeneralistPolicy, env, 5e-3, 128, 64, 2, gamma=0, seed=0, policy_kwargs={"width": 8})
    model.learn(1024).save(tmp_path / "model")
    export_policy(model, tmp_path / "model.npz")
    observation, truncated = env.reset(seed=5)[0], False
    while not truncated:
        observation, _, _, truncated, _ = env.step(model.predict(observation, deterministic=True)[0])
    sod = env.unwrapped.metrics()["sod"]
    assert [evaluate(each, scenario, 5)["sod"] for each in (model, tmp_path / "model.npz")] == [sod, sod]
    assert sod < 0.85 * evaluate("random", scenario, 5, power="equal")["sod"]
    assert PPO.load(tmp_path / "model").policy.width == 8
    with pytest.warns(UserWarning, match="never met switch_loss"):
        make_agent(tmp_path / "model.npz", make(switch_loss=0.1))


def test_one_model_imitates_and_runs_ppo_on_a_mix(tmp_path):
    deadlines = SMALL(n_cells=12, n_beams=2, realtime_share=0.3, switch_loss=0.2, reward="loss", episode_slots=12)
    scenarios = [SMALL(episode_slots=20), deadlines]
    envs = mixed_batch(scenarios, 8, reward_wrapper=VectorTrainingReward)
    model = PPO(GeneralistPolicy, SB3VecEnv(envs), 1e-5, 24, 96, 1, seed=0, policy_kwargs={"width": 8})
    imitate(model, envs, 640, teacher="reference")
    export_policy(model.learn(192), tmp_path / "mine.npz")
    own, reference = (evaluate(agent, scenarios[0], 0)["sod"] for agent in (tmp_path / "mine.npz", "reference"))
    assert own < 1.1 * reference
    assert [make_agent(tmp_path / "mine.npz", make(scenario=each)).power for each in scenarios] == [
        "optimized",
        "equal",
    ]


def with_fewer_columns():
    env = CellObservation(make())
    space = gym.spaces.Dict({**env.observation_space, "cells": gym.spaces.Box(0, 1, (61, 5))})
    return gym.wrappers.TransformObservation(env, lambda seen: seen | {"cells": seen["cells"][:, :5]}, space)


@pytest.mark.parametrize(
    ("policy", "env", "message"),
    [
        (GeneralistPolicy, make, r"CellObservation\(env\)"),
        (GeneralistPolicy, lambda: CellObservation(make(power="agent")), "a cell for each beam"),
        (GeneralistPolicy, lambda: CellObservation(make("BeamHoppingJoint-v0")), "joint env"),
        (GeneralistPolicy, lambda: VecNormalize(SB3VecEnv(mixed_batch(["small"], 2))), "norm_obs=False"),
        (GeneralistPolicy, with_fewer_columns, r"cells with the shape \(61, 49\)"),
        (GraphPolicy, lambda: CellObservation(make()), "Leave out CellObservation"),
    ],
)
def test_a_policy_refuses_what_it_cannot_read(policy, env, message):
    with pytest.raises(InputError, match=message):
        PPO(policy, env(), n_steps=64).learn(1)


TRAIN = [
    *("train", "--policy", "generalist", "--scenario", "small", "--set", "episode_slots=6"),
    *("--mix", "n_cells=9,n_beams=2,n_satellites=2", "realtime_share=0.5,realtime_deadline_ms=1,reward=loss"),
    *("--teacher", "jbspo", "--validations", 1, "--demonstrations", 600),
]


def layers_of(path):
    return np.concatenate([matrix.ravel() for matrix in load_weights(Path(path)).layers])


def test_a_run_imitates_then_evolves_and_resumes_exactly_between_generations(cli, monkeypatch):
    status, out, err = cli(*TRAIN, "--generations", 2, "--out", "whole")
    assert status == 0 and "cost over reference's" in out, err
    steps = [int(line.split(",")[0]) for line in Path("whole/progress.csv").read_text().splitlines()[1:]]
    assert steps == [0, 2 * 3 * 32 * 6, 2 * 3 * 32 * 6 + 2 * 64 * 6]  # 2 terms of 3 lessons, and 2 generations
    imitated, last = (load_weights(Path("whole", name)) for name in ("imitated.zip", "last.zip"))
    assert (imitated.lessons, imitated.generations, last.generations) == (6, 0, 2)
    has_evolved = (imitated.layers.spread != last.layers.spread).any(axis=1)
    assert np.flatnonzero(has_evolved).tolist() == list(range(COLUMNS.index("age"), COLUMNS.index("lit_since") + 1))
    with np.load("whole/last.zip") as arrays:
        assert json.loads(str(arrays["about"]))["format_version"] == 4

    returns = GeneralistLearner.returns

    def interrupted(learner, generation, episodes):
        if generation == 1:
            raise KeyboardInterrupt
        return returns(learner, generation, episodes)

    with monkeypatch.context() as patch:
        patch.setattr(GeneralistLearner, "returns", interrupted)
        patch.setattr("bh_gym.train.generalist.learner._STEPS_WORTH_PROCESSES", 0)
        patch.setattr("bh_gym.train.generalist.learner.free_cores", lambda: 2)  # which must change no result
        assert "--resume" in cli(*TRAIN, "--generations", 2, "--out", "stopped")[2]
    assert cli("train", "--resume", "--out", "stopped")[0] == 0
    assert np.array_equal(layers_of("stopped/last.zip"), layers_of("whole/last.zip"))
    assert cli("export", "whole", "mine.npz")[0] == 0
    assert cli("compare", "--agents", "mine.npz", "whole", "--seeds", 1, "--set", "episode_slots=3")[0] == 0


def test_a_run_that_is_stopped_in_its_imitation_goes_on_and_learns(cli, monkeypatch):
    gathered = GeneralistLearner._gathered

    def interrupted(learner, subjects, lesson):
        if lesson == 1:
            raise KeyboardInterrupt
        return gathered(learner, subjects, lesson)

    arguments = "--policy generalist --scenario small --set episode_slots=50 --demonstrations 4000 --steps 0 --out run"
    with monkeypatch.context() as patch:
        patch.setattr(GeneralistLearner, "_gathered", interrupted)
        assert cli("train", *arguments.split())[0] != 0
    assert load_weights(Path("run/last.zip")).lessons == 1 and not Path("run/imitated.zip").exists()
    assert cli("train", "--resume", "--out", "run")[0] == 0
    untrained, *_, last = (float(line.split(",")[-1]) for line in Path("run/progress.csv").read_text().splitlines()[1:])
    assert load_weights(Path("run/last.zip")).lessons == 3 and last < 1.12 and untrained > 1.3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--suite", "Add --policy generalist"),
        ("--power reference", "Add --policy generalist"),
        ("--teacher reference", "--warm-start"),
        ("--policy generalist --warm-start none", "--steps 0"),
        ("--policy generalist --suite --scenario rain", "with --mix"),
        ("--policy generalist --env BeamHoppingJoint-v0", "not sinks"),
        ("--policy generalist --dataset mine-v0", "--teacher"),
        ("--policy generalist --teacher guided-per-task", "only with --suite"),
        ("--policy generalist --teacher max-sinr --scenario constellation", "one satellite"),
        ("--policy generalist --teacher nobody", "Unknown agent"),
    ],
)
def test_train_refuses(cli, arguments, message):
    status, _, err = cli("train", *arguments.split())
    assert status != 0 and message in " ".join(err.split()) and not Path("runs").exists()


def test_the_agent_plays_a_batch_as_it_plays_single_envs():
    scenario = load_scenario("operator", episode_slots=30, n_cells=19, n_beams=3)
    envs = gym.make_vec("BeamHopping-v0", 3, scenario=scenario, threads=2)
    agent, (observation, _) = make_agent("generalist", envs), envs.reset(seed=4)
    for _ in range(30):
        observation = envs.step(agent.predict(observation)[0])[0]
    assert envs.metrics()["sod"] == pytest.approx([evaluate("generalist", scenario, seed)["sod"] for seed in (4, 5, 6)])


@pytest.mark.parametrize("name", ["paper", "deadlines", "deadlines-switching", "full-size"])
def test_the_agent_takes_the_power_rule_of_the_reference(name):
    own, reference = make(scenario=name), make(scenario=name, neighbours=None)
    assert make_agent("generalist", own).power == make_agent("reference", reference).power


def test_the_agent_refuses_what_it_cannot_serve():
    with pytest.raises(InputError, match="does not choose the power"):
        make_agent("generalist", make(power="agent"))
    agent = make_agent("generalist", make(scenario="deadlines"))
    with pytest.raises(InputError, match="deadline of 8 slots"):
        agent.predict(make(scenario="deadlines-switching").reset(seed=0)[0])
    with pytest.raises(InputError, match="lacks that key"):
        make_agent("generalist", make(scenario="operator")).predict(make().reset(seed=0)[0])


def test_long_episodes_get_as_many_examples_as_were_asked_for():
    recipe = Recipe(policy="generalist", set=("episode_slots=4000",)).with_policy_defaults([])
    assert GeneralistLearner(recipe, recipe.scenarios(), None).total_lessons == 7  # each keeps 8 · 400 slots


@pytest.mark.parametrize("name", ["jbspo-aware", "jbspo-tuned", "round-robin"])
def test_an_agent_with_a_memory_refuses_another_size_even_in_select(name):
    small, large = (make(scenario=each, state_delay_slots=2) for each in ("small", "paper"))
    agent = make_agent(name, make(scenario="small", state_delay_slots=2))
    agent.select(small.reset(seed=0)[0])
    with pytest.raises(InputError, match="from the env it drives"):
        agent.select(large.reset(seed=0)[0])


def test_the_agent_needs_no_torch(python):
    source = "from bh_gym.train import evaluate; evaluate('generalist', episode_slots=2); print('torch' in sys.modules)"
    assert python(f"import sys; {source}").strip() == "False"
