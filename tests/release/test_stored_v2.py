"""What 0.2.0 wrote and computed must open, and mean the same, in every later release."""

import json
import shutil
from pathlib import Path

import pytest
import recording
from helpers import V1, assert_dataset_replays, assert_holds, assert_same_trajectory

from bh_gym.scoring.suite.display import report_text
from bh_gym.train import benchmark, evaluate

V2 = V1.with_name("v2")


@pytest.mark.parametrize("name", recording.TRAJECTORIES_V2)
def test_fixed_actions_give_the_same_trajectory(name):
    assert_same_trajectory(recording.trajectory(*recording.TRAJECTORIES_V2[name]), V2, name)


@pytest.mark.parametrize("name", recording.ALL_RULES)
def test_all_rules_together_give_the_same_trajectory(name):
    assert_same_trajectory(recording.all_rules_trajectory(name), V2, name, "all-rules.npz")


def test_weights_and_a_run_score_what_they_scored_and_the_run_resumes(cli):
    for agent, sod in json.loads((V2 / "agent-sod.json").read_text()).items():
        assert evaluate(V2 / agent, V2 / "scenario.toml")["sod"] == pytest.approx(sod, rel=0.01)
    shutil.copytree(V2 / "run", "run")
    assert cli("train", "--out", "run", "--resume", "--generations", 2)[0] == 0


def test_a_dataset_gives_its_env_back(monkeypatch, tmp_path):
    assert_dataset_replays(V2, "fleet-v0", monkeypatch, tmp_path)


def test_reports_and_plans_come_out_the_same(cli):
    assert_holds(json.loads(cli("calibrate", "--json")[1]), json.loads((V2 / "calibration.json").read_text()))
    assert cli(*recording.SNS3.split())[0] == 0 and Path("plan.txt").read_text() == (V2 / "plan.txt").read_text()


def test_a_benchmark_comes_out_the_same():
    stored = json.loads((V2 / "benchmark.json").read_text())
    del stored["versions"]
    (name, found), *_ = stored["agents"].items()
    assert_holds(benchmark(name, tasks=list(found["tasks"])), stored)


def test_a_result_of_suite_v1_is_still_shown_as_one():
    text = report_text(json.loads((V2 / "leaderboard.json").read_text()))
    assert text.startswith("Suite v1\n") and "1.074 [1.069, 1.081]" in text and "Decision" not in text
