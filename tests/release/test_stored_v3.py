"""What 0.3.0 wrote and computed must open, and mean the same, in every later release."""

import functools
import json
import pickle
import runpy
import shutil
import sys
from pathlib import Path

import pytest
import recording
from helpers import ROOT, V1, assert_dataset_replays, assert_holds, assert_same_trajectory, read_json

from bh_gym import InputError, load_scenario
from bh_gym.train import evaluate

V3 = V1.with_name("v3")
SCENARIO = V3 / "scenario.toml"
stored = functools.partial(read_json, V3)


@pytest.mark.parametrize("name", recording.TRAJECTORIES_V3)
def test_fixed_actions_give_the_same_trajectory(name):
    assert_same_trajectory(recording.trajectory(*recording.TRAJECTORIES_V3[name]), V3, name)


@pytest.mark.parametrize("scenario", stored("agent-sod.json"))
def test_agents_score_what_they_scored(scenario):
    short, sods = load_scenario(scenario, episode_slots=60), stored("agent-sod.json")[scenario]
    # On another processor, rounding can tip one choice, and the episode then takes another course.
    found = {agent: evaluate(agent, short, seed=7)["sod"] for agent in sods}
    assert found == pytest.approx(sods, rel=0.1 if short.has_classes else 0.02)


def test_weights_and_runs_score_what_they_scored_and_the_runs_resume(cli):
    for agent, sod in stored("model-sod.json").items():
        assert evaluate(V3 / agent, SCENARIO)["sod"] == pytest.approx(sod, rel=0.01)
    for run, more in (("guided-run", "--generations 2"), ("neighbours-run", "--steps 64")):
        shutil.copytree(V3 / run, run)
        assert cli("train", "--out", run, "--resume", *more.split())[0] == 0
        assert len(Path(run, "progress.csv").read_text().splitlines()) == 4


@pytest.mark.parametrize("name", ["mappo", "qmix"])
def test_a_baselines_model_gives_the_score_of_its_experiment(name):
    model = runpy.run_path(str(ROOT / "examples" / "baselines" / f"{name}.py"))["Beam"].load(V3 / name / "model.pt")
    experiment = stored(f"{name}/experiment.json")
    assert evaluate(model, experiment["scenario"])["sod"] == pytest.approx(experiment["trained"], rel=0.01)
    with pytest.raises(InputError, match="made by a training script"):
        evaluate(V3 / name)


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="The model holds bytecode of Python 3.11")
def test_a_dqn_model_gives_the_score_of_its_experiment():
    """Its pickled learning rate holds the script's options, and so names their base class."""
    view, experiment = runpy.run_path(str(ROOT / "examples/baselines/dqn.py"))["view"], stored("dqn/experiment.json")
    found = evaluate(V3 / "dqn" / "model.zip", experiment["scenario"], wrappers=view)
    assert found["sod"] == pytest.approx(experiment["trained"], rel=0.01)


def test_a_pickled_comparison_opens_with_its_table():
    result = pickle.loads((V3 / "comparison.pickle").read_bytes())
    assert f"{result['agents']['greedy']['sod']:.0f}" in str(result)


def test_a_dataset_gives_its_env_back(monkeypatch, tmp_path):
    assert_dataset_replays(V3, "classes-v0", monkeypatch, tmp_path)


def test_plans_come_out_the_same_and_give_their_agents_score(cli):
    assert cli(*recording.PLAN_V3.split())[0] == 0
    assert_holds(json.loads(Path("plan.json").read_text()), stored("plan.json"))
    sods = [
        evaluate(each, "deadlines", episode_slots=6)["sod"] for each in ("greedy-po", V3 / "plan.csv", V3 / "plan.json")
    ]
    assert sods == pytest.approx([sods[0]] * 3)
    assert cli(*recording.SNS3.split())[0] == 0
    assert Path("plan-fwdConf.txt").read_text() == (V3 / "plan-fwdConf.txt").read_text()


def test_a_benchmark_comes_out_the_same_and_its_saved_episodes_are_kept(cli):
    shutil.copytree(V3 / "suite", "suite")
    saved = {path: path.read_bytes() for path in Path("suite/jobs").iterdir()}
    report = stored("benchmark.json")
    del report["versions"]
    assert_holds(json.loads(cli(*recording.BENCHMARK_V3.split(), "--out", "suite")[1]), report)
    assert saved and all(path.read_bytes() == content for path, content in saved.items())
