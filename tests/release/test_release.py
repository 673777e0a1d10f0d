"""What the first release computed, and the names that it offered, hold in every later one."""

import importlib
import json
import re
import shutil
from pathlib import Path

import pytest
import recording
from helpers import ROOT, V1, assert_holds, assert_same_trajectory, csv_rows

from bh_gym import load_scenario
from bh_gym.train import evaluate

NAMES = {
    "bh_gym": "Scenario load_scenario InputError",
    "bh_gym.agents": "Agent make_agent",
    "bh_gym.power": "solve_power PowerSolution",
    "bh_gym.wrappers": "CompactObservation ScoreActions TrainingReward VectorTrainingReward",
    "bh_gym.sb3": "SB3VecEnv",
    "bh_gym.train": "evaluate PointerPolicy imitate export_policy",
    # Datasets and pickles hold these.
    "bh_gym.scenario": "Scenario",
    "bh_gym.env": "BeamHoppingEnv",
    "bh_gym.vector_env": "BeamHoppingVectorEnv",
    "bh_gym.joint_env": "BeamHoppingJointEnv BeamHoppingJointVectorEnv",
    "bh_gym.envs.constellation": "BeamHoppingConstellationEnv BeamHoppingConstellationVectorEnv",
    "bh_gym.train.policies": "GraphPolicy PointerPolicy CompactExtractor",
    "bh_gym.train.ppo": "_Constant",
}
AGENT_SOD = json.loads((V1 / "agent-sod.json").read_text())


@pytest.mark.parametrize("module", NAMES)
def test_names_import_from_where_they_did(module):
    assert all(callable(getattr(importlib.import_module(module), name)) for name in NAMES[module].split())


def test_the_manual_lists_exactly_the_public_names():
    manual = (ROOT / "docs" / "development.md").read_text(encoding="utf-8")
    rows = dict(re.findall(r"(?m)^\| `(bh_gym[\w.]*)` \| (.*) \|$", manual.partition("## What stays")[2]))
    assert len(rows) >= 6
    for module, row in rows.items():
        assert sorted(re.findall(r"`(\w+)`", row)) == sorted(importlib.import_module(module).__all__)


@pytest.mark.parametrize("name", recording.TRAJECTORIES)
def test_fixed_actions_give_the_same_trajectory(name):
    assert_same_trajectory(recording.trajectory(*recording.TRAJECTORIES[name]), V1, name)


@pytest.mark.parametrize("scenario", AGENT_SOD)
def test_agents_score_what_they_scored(scenario):
    short = load_scenario(scenario, episode_slots=120)
    found = {agent: evaluate(agent, short, seed=7)["sod"] for agent in AGENT_SOD[scenario]}
    # On another processor, rounding can tip one choice, and the episode then takes another course.
    assert found == pytest.approx(AGENT_SOD[scenario], rel=0.01)


def test_a_saved_study_is_kept_and_comes_out_the_same(cli):
    shutil.copytree(V1 / "study", "study")
    saved = {path: path.read_bytes() for path in Path("study/jobs").iterdir()}
    status, report, _ = cli(*recording.STUDY.split(), "--out", "study", "--csv", "episodes.csv")
    assert status == 0 and all(path.read_bytes() == content for path, content in saved.items())
    assert_holds(json.loads(report), json.loads((V1 / "study" / "report.json").read_text()))
    for ours, theirs in zip(csv_rows("episodes.csv"), csv_rows(V1 / "study" / "episodes.csv"), strict=True):
        assert_holds(ours, theirs, theirs["agent"])


def test_a_saved_reproduction_resumes(cli):
    shutil.copytree(V1 / "study", "study")
    assert cli("reproduce", "--scenario", "small", "--set", "episode_slots=4", "--seeds", 1, "--out", "study")[0] == 0


def test_a_plan_comes_out_the_same(cli):
    assert cli(*recording.PLAN.split())[0] == 0
    assert_holds(csv_rows("plan.csv"), csv_rows(V1 / "plan.csv"))
    assert_holds(json.loads(Path("plan.json").read_text()), json.loads((V1 / "plan.json").read_text()))
