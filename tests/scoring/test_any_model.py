import json
import os
import subprocess
import sys
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from helpers import V1, make
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnvWrapper, VecFrameStack, VecNormalize

from bh_gym import InputError, Scenario, wrappers
from bh_gym.agents import Agent, make_agent
from bh_gym.sb3 import SB3VecEnv
from bh_gym.train import PointerPolicy, compare, evaluate, export_policy

SMALL = Scenario(n_cells=7, n_beams=2, episode_slots=12)
BRIEFLY = {"n_steps": 8, "batch_size": 8, "n_epochs": 1, "seed": 0}


def largest(observation):
    return np.argsort(-observation["demand"], kind="stable")[:2]


class Largest(Agent):
    def select(self, observation):
        return largest(observation)


class Bare:
    def predict(self, observation):
        return largest(observation)


def flat(env):
    return wrappers.CompactObservation(env)


def discrete(env):
    return wrappers.DiscreteActions(flat(env))


def sb3_sod(model, envs, judge=evaluate_policy):
    """SB3's own evaluation, whose return is minus the total SOD."""
    envs.seed(3)
    return -judge(model, envs, 1, warn=False)[0] / SMALL.episode_slots


def test_classes_instances_and_functions_score_alike():
    expected = evaluate("greedy-po", SMALL)["sod"]
    for agent in (largest, Largest, Largest(make(scenario=SMALL)), Bare, Bare(), lambda env: Largest(env)):
        assert evaluate(agent, SMALL)["sod"] == expected
    assert evaluate(V1 / "weights.npz", SMALL)["sod"] == evaluate(str(V1 / "weights.npz"), SMALL)["sod"]
    with pytest.warns(UserWarning, match="another scenario"):
        evaluate(make_agent("jbspo", make(n_cells=7, n_beams=2, bandwidth_mhz=10)), SMALL)
    with pytest.raises(InputError, match="An agent is"):
        evaluate(3, SMALL)


@pytest.mark.parametrize(
    ("algorithm", "policy", "view", "options"),
    [
        (A2C, "MultiInputPolicy", None, {}),
        (SAC, "MlpPolicy", lambda env: wrappers.ScoreActions(flat(env)), {"buffer_size": 50}),
        (DQN, "MlpPolicy", discrete, {"buffer_size": 50, "learning_starts": 4}),
        (MaskablePPO, "MlpPolicy", discrete, BRIEFLY),
        (RecurrentPPO, "MlpLstmPolicy", flat, BRIEFLY),
    ],
)
def test_any_model_scores_what_sb3_finds_in_memory_and_saved(algorithm, policy, view, options, tmp_path):
    from sb3_contrib.common.maskable.evaluation import evaluate_policy as masked

    envs = DummyVecEnv([lambda: (view or (lambda env: env))(make(scenario=SMALL, power="equal"))])
    model = algorithm(policy, envs, **options).learn(8)
    expected = sb3_sod(model, envs, masked if algorithm is MaskablePPO else evaluate_policy)
    assert evaluate(model, SMALL, 3, wrappers=view)["sod"] == pytest.approx(expected)
    model.power = "equal"
    model.save(tmp_path / "model")
    assert evaluate(tmp_path / "model", SMALL, 3, wrappers=view)["sod"] == pytest.approx(expected)
    if view:
        with pytest.raises(InputError, match="wrappers="):
            evaluate(model, SMALL)


def test_a_masked_learner_trains_on_a_batch():
    envs = SB3VecEnv(wrappers.VectorDiscreteActions(gym.make_vec("BeamHopping-v0", 2, scenario=SMALL)))
    picks = MaskablePPO("MultiInputPolicy", envs, **BRIEFLY).learn(16).rollout_buffer.actions.reshape(-1, 2)
    assert (picks[:, 0] != picks[:, 1]).all()


def test_vecnormalize_statistics_are_used_or_missed_aloud(tmp_path):
    envs = VecNormalize(DummyVecEnv([lambda: make(scenario=SMALL)]), norm_reward=False)
    model = PPO("MultiInputPolicy", envs, **BRIEFLY).learn(32)
    envs.training, model.power = False, "optimized"
    expected = sb3_sod(model, envs)
    assert evaluate(model, SMALL, 3)["sod"] == pytest.approx(expected)
    model.save(path := tmp_path / "model.zip")
    with pytest.warns(UserWarning, match="statistics are missing"):
        assert evaluate(path, SMALL, 3)["sod"] != pytest.approx(expected)
    envs.save(statistics := tmp_path / "vecnormalize.pkl")
    assert evaluate(path, SMALL, 3)["sod"] == pytest.approx(expected)
    by_hand = evaluate(path, SMALL, 3, wrappers=lambda env: VecNormalize.load(statistics, DummyVecEnv([lambda: env])))
    afresh = evaluate(model, SMALL, 3, wrappers=lambda env: VecNormalize(DummyVecEnv([lambda: env])))
    assert by_hand["sod"] == pytest.approx(expected) == afresh["sod"]


def unbounded(env):
    view = flat(env)
    view.observation_space = gym.spaces.Box(-np.inf, np.inf, view.observation_space.shape, np.float32)
    return view


@pytest.mark.parametrize("is_off_policy", [False, True])
def test_statistics_are_found_whatever_the_bounds_and_in_rl_zoos_layout(is_off_policy, tmp_path):
    def view(env):
        return wrappers.ScoreActions(unbounded(env))

    def trained(envs):
        model = SAC("MlpPolicy", envs, buffer_size=50, seed=0) if is_off_policy else PPO("MlpPolicy", envs, **BRIEFLY)
        model.learn(32).power, envs.training = "optimized", False
        return model

    envs = VecNormalize(DummyVecEnv([lambda: view(make(scenario=SMALL))]), norm_reward=False)
    model = trained(envs)
    expected = sb3_sod(model, envs)
    model.save(path := tmp_path / "best_model.zip")
    with pytest.warns(UserWarning, match="statistics are missing"):
        assert evaluate(path, SMALL, 3, wrappers=view)["sod"] != pytest.approx(expected)
    (tmp_path / "BeamHopping-v0").mkdir()
    envs.save(tmp_path / "BeamHopping-v0" / "vecnormalize.pkl")
    assert evaluate(path, SMALL, 3, wrappers=view)["sod"] == pytest.approx(expected)
    for agent in (model.predict, lambda env: model):
        assert evaluate(agent, SMALL, 3, wrappers=view)["sod"] == pytest.approx(expected)

    # A model that was trained without them must not get them, although they lie beside it.
    plain = trained(raw := DummyVecEnv([lambda: view(make(scenario=SMALL))]))
    plain.save(path)
    with warnings.catch_warnings(action="error"):
        assert evaluate(path, SMALL, 3, wrappers=view)["sod"] == pytest.approx(sb3_sod(plain, raw))


def test_a_normaliser_in_the_wrappers_that_starts_afresh_gets_a_warning():
    def first(observation):
        return np.argsort(-observation[:7])[:2]

    def frozen(env):
        view = gym.wrappers.NormalizeObservation(flat(env))
        view.obs_rms.update(np.array([np.zeros(22), np.ones(22)]))
        view.update_running_mean = False
        return view

    with pytest.warns(UserWarning, match="NormalizeObservation"):
        evaluate(first, SMALL, wrappers=lambda env: gym.wrappers.NormalizeObservation(flat(env)))
    with pytest.warns(UserWarning, match="VecNormalize in wrappers"):
        evaluate(first, SMALL, wrappers=lambda env: VecNormalize(DummyVecEnv([lambda: flat(env)])))
    with warnings.catch_warnings(action="error"):
        evaluate(first, SMALL, wrappers=frozen)


def test_a_saved_models_own_terms_are_used_or_missed_aloud(tmp_path):
    narrow = Scenario(n_cells=7, n_beams=2, episode_slots=12, bandwidth_mhz=20, packet_rate=300)
    model = PPO(PointerPolicy, make(scenario=narrow), seed=0)
    model.power = "optimized"
    model.save(tmp_path / "a.zip")
    with pytest.warns(UserWarning, match="Set model.slot_mbit"):
        evaluate(tmp_path / "a.zip", narrow)
    model.slot_mbit = narrow.slot_mbit
    model.save(tmp_path / "a.zip")
    assert evaluate(tmp_path / "a.zip", narrow)["sod"] == evaluate(model, narrow)["sod"]
    coarse = PPO("MultiInputPolicy", make("BeamHoppingJoint-v0", scenario=SMALL, power="agent", power_levels=4))
    joint = make_agent("greedy-po", make("BeamHoppingJoint-v0", scenario=SMALL))
    assert evaluate(coarse, SMALL)["sod"] > evaluate(joint, SMALL)["sod"] == evaluate("greedy-po", SMALL)["sod"]


def test_weights_that_would_mislead_are_never_written(tmp_path):
    with pytest.raises(InputError, match="VecNormalize"):
        export_policy(PPO(PointerPolicy, VecNormalize(DummyVecEnv([make]))), tmp_path / "a.npz")
    model = PPO(PointerPolicy, make())
    torch.nn.init.constant_(model.policy.scorer[0].bias, np.nan)
    with pytest.raises(InputError, match="not finite"):
        export_policy(model, tmp_path / "a.npz")
    assert not list(tmp_path.iterdir())


def test_wrappers_cannot_change_the_score():
    paid = evaluate(largest, SMALL, wrappers=lambda env: gym.wrappers.TransformReward(env, lambda _: 1.0))
    assert paid["sod"] == evaluate(largest, SMALL)["sod"]
    for view, cause in ((lambda env: gym.wrappers.TimeLimit(env, 5), "early"), (lambda _: make(), "it is given")):
        with pytest.raises(InputError, match=cause):
            evaluate(largest, SMALL, wrappers=view)
    with pytest.warns(UserWarning, match="no effect on built-in"):
        evaluate("greedy", SMALL, wrappers=flat)


def test_compare_from_python_is_the_command(cli):
    Path("viewed.py").write_text(
        "from bh_gym.wrappers import CompactObservation as view\n"
        "def first(x): return (-x[:7]).argsort(kind='stable')[:2]"
    )
    command = "compare --agents viewed:first greedy --wrappers viewed:view --seeds 2 --json --workers 1 --out kept"
    printed = json.loads(cli(*command.split(), "--set", "n_cells=7", "n_beams=2", "episode_slots=12")[1])
    report = compare({"mine": largest, "greedy": "greedy"}, SMALL, seeds=2)
    assert report.keys() == printed.keys() and report["scenario"] == printed["scenario"]
    assert report["agents"]["mine"]["sod_ratio"] == printed["agents"]["viewed:first"]["sod_ratio"]
    assert "SOD / JBSPO's" in str(report) and json.dumps(report)
    assert len(compare([largest], SMALL, seeds=1, sweep={"packet_rate": [10, 20]})["points"]) == 2
    for agents in ([Bare(), Bare()], {"jbspo": largest}):
        with pytest.raises(InputError, match="Two agents"):
            compare(agents, SMALL)


@pytest.mark.parametrize("encoding", ["cp932", "ascii"])
def test_commands_work_on_any_console(encoding, tmp_path):
    commands = ["compare --agents greedy --seeds 2 --set episode_slots=2 --workers 1", "scenarios --fields", "plan -h"]
    source = f"from bh_gym.cli.main import main\nfor command in {commands}: main(command.split())"
    environment = os.environ | {"PYTHONIOENCODING": encoding}
    done = subprocess.run([sys.executable, "-c", source], env=environment, capture_output=True, cwd=tmp_path)
    assert done.returncode == 0 and b"SOD (Mbit^2)" in done.stdout and b"--overwrite" in done.stdout, done.stderr


class Squash(VecEnvWrapper):
    def reset(self):
        return np.tanh(self.venv.reset())

    def step_wait(self):
        observation, *rest = self.venv.step_wait()
        return np.tanh(observation), *rest


@pytest.mark.parametrize("outer", [Squash, lambda envs: VecFrameStack(envs, 2)])
def test_vecnormalize_underneath_another_wrapper_is_put_in_its_place_or_named(outer, tmp_path):
    def inner(env):
        return DummyVecEnv([lambda: wrappers.CompactObservation(env)])

    envs = outer(normaliser := VecNormalize(inner(make(scenario=SMALL)), clip_obs=0.5, norm_reward=False))
    model = PPO("MlpPolicy", envs, **BRIEFLY).learn(32)
    normaliser.training, model.power = False, "optimized"
    model.save(path := tmp_path / "model.zip")
    normaliser.save(tmp_path / "vecnormalize.pkl")
    for agent in (model, path):
        in_place = evaluate(agent, SMALL, 3, wrappers=lambda env: outer(VecNormalize(inner(env))))
        assert in_place["sod"] == pytest.approx(sb3_sod(model, envs))
        warned, refused = (
            pytest.warns(match="after Squash"),
            pytest.raises(InputError, match="underneath VecFrameStack"),
        )
        with warned if outer is Squash else refused:
            evaluate(agent, SMALL, 3, wrappers=lambda env: outer(inner(env)))
