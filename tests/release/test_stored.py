"""Files written by the first release must open, and mean the same, in every later one."""

import shutil
from pathlib import Path

import pytest
from helpers import V1

from bh_gym.train import evaluate


@pytest.mark.parametrize(
    ("agent", "scenario", "sod"),
    [
        (V1 / "weights.npz", "paper", 1220.8),
        (V1 / "run" / "last.zip", "paper", 1419),
        ("round-robin", V1 / "scenario.toml", 27377),
    ],
    ids=["weights", "checkpoint", "scenario"],
)
def test_they_score_what_they_scored(agent, scenario, sod):
    assert evaluate(str(agent), scenario, seed=1)["sod"] == pytest.approx(sod, rel=0.01)


def test_a_run_resumes(cli):
    shutil.copytree(V1 / "run", "run")
    assert cli("train", "--out", "run", "--resume", "--steps", 96)[0] == 0
    assert Path("run/progress.csv").read_text().splitlines()[-1].startswith("96,")


def test_a_dataset_teaches(cli, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", shutil.copytree(V1 / "datasets", "datasets"))
    scenario = ["--set", "n_cells=4", "n_beams=2", "episode_slots=5"]
    assert cli("train", "--warm-start", "bc", "--dataset", "jbspo-v0", "--steps", 0, *scenario)[0] == 0
