"""How the files in stored/v3 were written: python tests/store_v3.py FOLDER

The DQN model was trained with the options `BASELINE` too, and comparison.pickle is a pickled result of `compare`.
shipped-weights.json holds what release/test_shipped_weights.py computes.

They must never be written again.
"""

import subprocess
import sys
from pathlib import Path

import recording
from helpers import ROOT
from storing import run_on_scenario, store, write_json, write_results

from bh_gym import load_scenario
from bh_gym.train import evaluate

AGENTS = {
    "ntn-geo": "jbspo-fast jbspo-shared window-planner jbspo-tuned guided-tuned:task=ntn-geo",
    "operator": "jbspo-aware:fast=true jbspo-tuned guided-tuned:task=operator",
    "deadlines": "earliest-deadline weighted-delay deadline-game deadline-tuned guided-deadlines guided-tuned",
}
SCENARIO = """format_version = 1
n_cells = 7
n_beams = 2
episode_slots = 16
fixed_elevation_deg = 80
cycle_ms = 0.5
packet_rate = 4000
load_spread = 0.5
realtime_share = 0.3
realtime_deadline_ms = 1.5
realtime_weight = 3
lifetime_ms = 5
reward = "loss"
neighbours = 4
"""
TRAIN = "train --scenario scenario.toml --validations 1"
COMMANDS = (
    f"{TRAIN} --policy guided --generations 1 --out guided-run",
    f"{TRAIN} --policy guided --tuned --set neighbours=none --generations 1 --out tuned",
    "export tuned/last.zip tuned.npz",
    f"{TRAIN} --steps 32 --n-envs 2 --rollout-slots 16 --batch-size 32 --out neighbours-run",
    "collect --scenario scenario.toml --dataset classes-v0 --agent greedy-po --episodes 1",
    recording.PLAN_V3,
    recording.SNS3,
)
BASELINE = "--set n_cells=7 n_beams=2 episode_slots=10 --episodes 1 --network per-cell --steps 256 --out"
MODELS = "tuned.npz", "guided-run/last.zip", "neighbours-run/last.zip"
KEPT = (
    "scenario.toml tuned.npz trajectories.npz *.json plan.csv plan-fwdConf.txt datasets/**/*.* "
    "*-run/config.json *-run/last.zip *-run/progress.csv */model.pt */experiment.json suite/jobs/*"
)


def write_all():
    """Write everything into the current folder."""
    run_on_scenario(SCENARIO, COMMANDS)
    for name in ("mappo", "qmix"):
        subprocess.run(
            [sys.executable, ROOT / "examples" / "baselines" / f"{name}.py", *BASELINE.split(), name], check=True
        )
    write_results(f"{recording.BENCHMARK_V3} --out suite", recording.TRAJECTORIES_V3, MODELS)
    for job in sorted(Path("suite/jobs").iterdir())[1:]:  # one saved episode is enough
        job.unlink()
    sods = {
        name: {agent: evaluate(agent, load_scenario(name, episode_slots=60), seed=7)["sod"] for agent in agents.split()}
        for name, agents in AGENTS.items()
    }
    write_json("agent-sod.json", sods)


if __name__ == "__main__":
    store(write_all, KEPT)
