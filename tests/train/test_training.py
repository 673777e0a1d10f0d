import importlib.util
import io
import itertools
import json
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

import gymnasium as gym
import minari
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from bh_gym.agents import make_agent
from bh_gym.agents.learned.weights_file import load_weights
from bh_gym.files import atomic
from bh_gym.saved import runs
from bh_gym.train import GraphPolicy, PointerPolicy
from bh_gym.train.learning import ppo
from bh_gym.train.learning.evolution import Evolution

SMALL = ["--set", "n_cells=12", "n_beams=3", "episode_slots=40", "packet_rate=6000"]
QUICK = [*SMALL, "--n-envs", 4, "--rollout-slots", 32, "--validations", 2, "--threads", 1]


def progress(folder):
    return np.loadtxt(Path(folder, "progress.csv"), delimiter=",", skiprows=1, ndmin=2)


def test_a_run_keeps_its_record_repeats_exports_and_is_never_overwritten(cli, monkeypatch):
    for name in ("a", "b"):
        assert cli("train", "--out", name, "--steps", 512, *QUICK)[0] == 0
        assert cli("export", f"{name}/last.zip", f"{name}.npz")[0] == 0
    first, second = load_weights(Path("a.npz")), load_weights(Path("b.npz"))
    assert all(map(np.array_equal, first.layers, second.layers)) and "--steps 512" in first.command
    assert {"best.zip", "last.zip", "learning-curve.png"} < {path.name for path in Path("a").iterdir()}
    assert "torch" in json.loads(Path("a/config.json").read_text())["versions"]
    logged = EventAccumulator("a/tensorboard").Reload().Scalars("validation/sod_over_jbspo")
    assert [event.value for event in logged] == pytest.approx(progress("a")[:, 2])

    before = Path("a/last.zip").read_bytes()
    assert "--resume" in cli("train", "--out", "a", *QUICK)[2]
    assert "only --steps may change" in cli("train", "--out", "a", "--resume", "--seed", 5)[2]
    with pytest.warns(UserWarning, match="--n-envs has no effect: the run goes on with 4"):
        cli("train", "--out", "a", "--resume", "--n-envs", 32, "--steps", 0)
    assert "512 steps already" in cli("train", "--out", "a", "--resume", "--steps", 0)[2]
    assert Path("a/last.zip").read_bytes() == before

    agents = json.loads(cli("compare", "--agents", "a/last.zip", "a.npz", "a", "--seeds", 1, "--json")[1])["agents"]
    assert agents["a/last.zip"]["sod"] == agents["a.npz"]["sod"] and "a" in agents
    Path("a/best.zip").write_bytes(before[:5000])
    status, _, err = cli("compare", "--agents", "a")
    assert status == 2 and "truncated" in err


@pytest.mark.parametrize("n_writes", range(1, 6))
def test_ctrl_c_in_the_middle_of_a_checkpoint_stays_an_interrupt(tmp_path, n_writes):
    class Interrupted(io.BytesIO):
        count = itertools.count()

        def write(self, content):
            if next(self.count) == n_writes:
                raise KeyboardInterrupt
            return super().write(content)

    with pytest.raises(KeyboardInterrupt), atomic(tmp_path / "last.zip"):
        torch.save(torch.zeros(3), Interrupted())


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_run_resumes(cli, stop):
    arguments = ["train", "--out", "run", "--steps", 10**6, *QUICK, "--validations", 5000]
    process = subprocess.Popen(
        [sys.executable, "-m", "bh_gym.train", *map(str, arguments)],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while process.poll() is None and not (Path("run/progress.csv").exists() and len(progress("run")) > 2):
        time.sleep(0.05)
    process.send_signal(stop)
    err = process.communicate()[1]
    assert b"Traceback" not in err
    assert stop == signal.SIGKILL or (process.returncode == 128 + stop and b"Continue with" in err)
    before = progress("run")
    steps = before[-1, 0] + 384
    assert cli("train", "--out", "run", "--resume", "--steps", int(steps), "--threads", 1)[0] == 0
    assert np.array_equal(progress("run")[:2], before[:2]) and progress("run")[-1, 0] == steps


def test_mix_and_gamma_reach_the_envs_and_the_learner(cli, monkeypatch):
    seen = []

    class Noting(ppo.VectorTrainingReward):
        def __init__(self, envs, gamma, foresight_mbit):
            super().__init__(envs, gamma, foresight_mbit)
            seen.append((envs.num_envs, envs.unwrapped.scenario.packet_rate, envs.unwrapped.scenario.rain_db, gamma))

    monkeypatch.setattr(ppo, "VectorTrainingReward", Noting)
    mix = ["--mix", "packet_rate=100", "small,rain_db=3,episode_slots=8", "--n-envs", 6, "--rollout-slots", 8]
    command = ["train", "--out", "run", "--scenario", "small", "--set", "episode_slots=8", "--steps", 48, *mix]
    assert cli(*command, "--gamma", 0.5, "--validations", 1)[0] == 0
    assert seen == [(2, 4500, 0, 0.5), (2, 100, 0, 0.5), (2, 4500, 3, 0.5)] and PPO.load("run/last.zip").gamma == 0.5
    for arguments, cause in (("--mix large", "same numbers of cells"), ("--gamma 1", "--gamma below 1")):
        status, _, err = cli("train", *arguments.split())
        assert status == 2 and cause in err


@pytest.mark.usefixtures("spawned_workers")
def test_the_stock_mlp_trains_and_refuses_another_size(cli):
    assert cli("train", "--out", "mlp", "--policy", "mlp", "--steps", 128, *QUICK)[0] == 0
    assert cli("compare", "--agents", "mlp", "--seeds", 1, *SMALL)[0] == 0
    status, _, err = cli("compare", "--agents", "mlp")
    assert status == 2 and "cannot drive this env" in err
    assert "Only a generalist, graph or pointer policy" in cli("export", "mlp", "mlp.npz")[2]


def test_minari_loads_the_demonstrations_and_cloning_learns_from_them(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "data"))
    assert cli("collect", "--episodes", 20, *SMALL)[0] == 0
    assert list(minari.list_local_datasets()) == ["bh-gym/jbspo-v0"]
    dataset = minari.load_dataset("bh-gym/jbspo-v0")
    env, episode = dataset.recover_environment(), dataset[1]
    assert dataset.total_steps == 800
    agent, (observation, _) = make_agent("jbspo", env, seed=1_000_001), env.reset(seed=1_000_001)
    for step, action in enumerate(episode.actions):
        assert np.array_equal(agent.predict(observation)[0], action)
        observation, reward, *_ = env.step(action)
        assert reward == episode.rewards[step]
        assert np.array_equal(observation["gain"], episode.observations["gain"][step + 1])

    cloning = ["--warm-start", "bc", "--dataset", "bh-gym/jbspo-v0", "--steps", 0]
    assert (
        cli("train", "--out", "clone", *cloning, *QUICK)[0]
        == cli("train", "--out", "raw", "--steps", 0, *QUICK)[0]
        == 0
    )
    assert progress("clone")[0, 2] < min(1.25, progress("raw")[0, 2])
    assert "already exists" in cli("collect")[2] and "not a Minari id" in cli("collect", "--dataset", "../up")[2]
    joint = ["--env", "BeamHoppingJoint-v0", "--dataset", "joint-v0"]
    assert cli("collect", "--episodes", 1, *joint, *SMALL)[0] == cli("train", *cloning, *joint, *QUICK)[0] == 0
    assert "another env" in cli("train", *cloning)[2]
    about = tmp_path / "data/bh-gym/jbspo-v0/data/metadata.json"
    about.write_text(json.dumps(json.loads(about.read_text()) | {"minari_version": "9.0.0"}))
    message = cli("train", *cloning, *QUICK)[2]
    assert "may be sound" in message and "elete" not in message


@pytest.mark.parametrize(("module", "command", "extra"), [("torch", "train", "train"), ("minari", "collect", "data")])
def test_a_missing_extra_is_named(cli, monkeypatch, module, command, extra):
    find = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None if name == module else find(name))
    status, _, err = cli(command)
    assert status == 2 and f'pip install ".[{extra}]"' in err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(["--device", "gpu9"], "cannot use the device"), (["--steps", -1], "at least 0"), (["--resume"], "needs --out")],
)
def test_bad_options_leave_no_run_behind(cli, arguments, cause):
    status, _, err = cli("train", *arguments)
    assert status == 2 and cause in err and not Path("runs").exists()


def test_trainings_that_overlap_never_share_a_folder(cli):
    with runs.claimed(None, resume=False) as first, runs.claimed(None, resume=False) as second:
        assert (first, second) == (Path("runs/ppo"), Path("runs/ppo-2"))
        assert "Another training" in cli("train", "--out", first)[2]
    assert not Path("runs").exists()


def test_whole_episode_training_lowers_the_sod_and_resumes_exactly(cli, monkeypatch):
    command = ["train", "--steps", 0, "--generations", 8, "--noise", 0.2, *QUICK, "--set", "switch_loss=0.3"]
    assert cli(*command, "--out", "whole")[0] == 0
    assert progress("whole")[-1, 2] < 0.9 * progress("whole")[0, 2]

    def stopping(self, generation, step):
        if generation == 3:
            raise KeyboardInterrupt
        return advance(self, generation, step)

    advance = Evolution.advance
    with monkeypatch.context() as patch:
        patch.setattr(Evolution, "advance", stopping)
        assert cli(*command, "--out", "parts")[0] == 130
    assert cli("train", "--out", "parts", "--resume")[0] == 0
    assert np.array_equal(progress("parts")[-1, [0, 2]], progress("whole")[-1, [0, 2]])
    assert "has left PPO" in cli("train", "--out", "parts", "--resume", "--steps", 128)[2]


def test_a_run_does_not_resume_on_a_changed_input(cli):
    Path("towns.csv").write_text("lat,lon,weight\n48.1,11.5,5\n48.3,11.9,1\n")
    assert cli("train", "--out", "run", "--steps", 0, *QUICK, "--set", "sinks_file=towns.csv")[0] == 0
    Path("towns.csv").write_text("lat,lon,weight\n48.1,11.5,1\n48.3,11.9,5\n")
    status, _, err = cli("train", "--out", "run", "--resume", "--steps", 128)
    assert status == 2 and "towns.csv has changed since the run was started" in err


@pytest.mark.parametrize("policy", [GraphPolicy, PointerPolicy])
def test_an_option_of_sb3_that_a_policy_does_not_use_gets_a_warning(policy):
    env = gym.make("BeamHopping-v0", scenario="small")
    for option, value in {"net_arch": [64, 64], "activation_fn": torch.nn.ReLU, "ortho_init": False}.items():
        with pytest.warns(UserWarning, match=f"{option} has no effect on {policy.__name__}"):
            PPO(policy, env, policy_kwargs={option: value})
    with warnings.catch_warnings(action="error"):
        model = PPO(policy, env, policy_kwargs={"optimizer_class": torch.optim.AdamW})
        policy(**model.policy._get_constructor_parameters())
    assert type(model.policy.optimizer) is torch.optim.AdamW
