"""What 0.4.0 wrote and computed must open, and mean the same, in every later release."""

import functools
import json
import runpy
import shutil
from pathlib import Path

import pytest
import recording
from helpers import ROOT, V1, assert_dataset_replays, assert_holds, assert_same_trajectory, csv_rows, read_json

from bh_gym.train import evaluate

V4 = V1.with_name("v4")
SCENARIO = V4 / "scenario.toml"
stored = functools.partial(read_json, V4)


@pytest.mark.parametrize("name", recording.TRAJECTORIES_V4)
def test_fixed_actions_give_the_same_trajectory(name):
    assert_same_trajectory(recording.trajectory(*recording.TRAJECTORIES_V4[name]), V4, name)


@pytest.mark.parametrize("name", stored("agent-sod.json"))
def test_agents_score_what_they_scored(name):
    (_, options), sods = recording.TRAJECTORIES_V4[name], stored("agent-sod.json")[name]
    # On another processor, rounding can tip one choice, and the episode then takes another course.
    assert {agent: evaluate(agent, seed=7, **options)["sod"] for agent in sods} == pytest.approx(sods, rel=0.02)


def test_a_generalists_weights_score_what_they_scored_and_its_run_resumes(cli):
    for agent, sod in stored("model-sod.json").items():
        assert evaluate(V4 / agent, SCENARIO)["sod"] == pytest.approx(sod, rel=0.01)
    progress = Path(shutil.copytree(V4 / "generalist-run", "run"), "progress.csv")
    before = csv_rows(progress)
    assert cli("train", "--out", "run", "--resume", "--generations", 2)[0] == 0
    assert csv_rows(progress)[-1]["steps"] > before[-1]["steps"]


def test_a_model_that_chooses_bands_gives_the_score_of_its_experiment():
    model = runpy.run_path(str(ROOT / "train" / "qmix.py"))["Beam"].load(V4 / "qmix" / "model.pt")
    assert evaluate(model, SCENARIO)["sod"] == pytest.approx(stored("qmix/experiment.json")["trained"], rel=0.01)


def test_a_dataset_gives_its_env_back(monkeypatch, tmp_path):
    assert_dataset_replays(V4, "bands-v0", monkeypatch, tmp_path)


def test_a_plan_with_bands_comes_out_the_same_and_gives_its_agents_score(cli):
    shutil.copy(SCENARIO, ".")
    assert cli(*recording.PLAN_V4.split())[0] == 0
    assert_holds(json.loads(Path("plan.json").read_text()), stored("plan.json"))
    assert any(row["band"] for row in csv_rows(V4 / "plan.csv"))
    sods = [evaluate(each, SCENARIO)["sod"] for each in ("reference", V4 / "plan.csv", V4 / "plan.json")]
    assert sods == pytest.approx([sods[0]] * 3)


def test_a_report_comes_out_the_same(cli):
    shutil.copy(SCENARIO, ".")
    assert cli(*recording.STUDY_V4.split(), "--report", "report")[0] == 0
    assert_holds(json.loads(Path("report/results.json").read_text()), stored("report/results.json"))
    for name in ("report/table.csv", "report/episodes.csv"):
        assert_holds(csv_rows(name), csv_rows(V4 / name))


def test_a_score_on_the_suite_systems_comes_out_the_same(cli):
    report = stored("benchmark.json")
    del report["versions"]
    assert_holds(json.loads(cli(*recording.BENCHMARK_V4.split(), "--csv", "benchmark.csv")[1]), report)
    assert_holds(csv_rows("benchmark.csv"), csv_rows(V4 / "benchmark.csv"))
