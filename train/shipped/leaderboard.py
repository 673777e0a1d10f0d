"""Make the leaderboard of suite v2: python train/shipped/leaderboard.py FOLDER

It trains DQN and saves the untrained policies in FOLDER, unless they are there already. It then scores all agents, and
writes docs/leaderboard.json. `make docs` turns that file into the table and the picture.
"""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any, NamedTuple

from train_per_task import GENERATIONS

from bh_gym.cli.main import main as run_command
from bh_gym.train import benchmark

ROOT = Path(__file__).resolve().parents[2]
BASELINES = ROOT / "train"
DEADLINES, FLEET, DQN_TASKS = ("deadlines", "deadlines-switching"), "constellation-handheld", ("paper", "deadlines")
GUIDED_GENERATION_STEPS, GRAPH_GENERATION_STEPS = 64 * 400, 32 * 400
REFERENCE_TOLERANCE = 0.005  # on another processor, rounding can give an episode another course
UNTRAINED_RUNS = {"graph": [], "decentral": ["--scenario", FLEET, "--decentral"]}
RULES = {
    "references": {"all": "jbspo-tuned"} | dict.fromkeys(DEADLINES, "deadline-tuned"),
    "jbspo": "jbspo",
    "jbspo-fast": {"all": "jbspo-fast", FLEET: "jbspo"},
    "random": "random",
    "planner": "planner",
    "jbspo-shared": {FLEET: "jbspo-shared"},
}


def dqn(file: str) -> dict[str, str]:
    """This model of each of DQN's runs."""
    return {task: f"dqn-{task}/{file}" for task in DQN_TASKS}


class Learner(NamedTuple):
    """A row of the leaderboard."""

    trained: Any
    untrained: Any  # an untrained guided policy is its rule
    steps: int  # of the env, for all its models


LEARNERS = {
    "guided-per-task": Learner(
        "guided-per-task", RULES["references"], GUIDED_GENERATION_STEPS * sum(GENERATIONS.values())
    ),
    "guided-tuned:task=unseen": Learner(
        "guided-tuned:task=unseen", "jbspo-tuned", GUIDED_GENERATION_STEPS * GENERATIONS["unseen"]
    ),
    "guided-deadlines": Learner(
        dict.fromkeys(DEADLINES, "guided-deadlines"), dict.fromkeys(DEADLINES, "deadline-game"), 2 * 40_000_000
    ),
    "ppo-graph": Learner("ppo-graph", "untrained-graph", 500_000 + 100 * GRAPH_GENERATION_STEPS),
    "ppo-decentral": Learner(
        {FLEET: "ppo-decentral"}, {FLEET: "untrained-decentral"}, 50_000 + 30 * GRAPH_GENERATION_STEPS
    ),
    "dqn": Learner(dqn("model.zip"), dqn("untrained.zip"), len(DQN_TASKS) * 1_500_000),
}


def prepare() -> None:
    """Make the models that do not ship."""
    for task in DQN_TASKS:
        if not Path(f"dqn-{task}").exists():
            options = ["--scenario", task, "--network", "per-cell", "--out", f"dqn-{task}"]
            subprocess.run([sys.executable, BASELINES / "dqn.py", *options], check=True)
    for name, options in UNTRAINED_RUNS.items():
        if not Path(f"untrained-{name}").exists():
            run_command(["train", *options, "--steps", "0", "--out", f"untrained-{name}"])


def check(report: dict) -> None:
    """Stop if the figures would be wrong, as when a rule has changed since the suite was frozen."""
    if report["failed"]:
        sys.exit(f"{len(report['failed'])} episodes failed, so the leaderboard was not written.")
    if abs((score := report["agents"]["references"]["score"]) - 1) > REFERENCE_TOLERANCE:
        sys.exit(f"The references score {score:.3f} against their frozen costs, so the leaderboard was not written.")


def main(folder: str) -> None:
    """Score and write."""
    os.makedirs(folder, exist_ok=True)
    os.chdir(folder)
    sys.path.append(str(BASELINES))
    prepare()
    agents = RULES | {name: learner.trained for name, learner in LEARNERS.items()}
    agents |= {f"{name}, untrained": learner.untrained for name, learner in LEARNERS.items()}
    report = benchmark(agents, "v2", wrappers="dqn:view", out="episodes", workers=os.cpu_count())
    print(report)
    check(report)
    for name, learner in LEARNERS.items():
        report["agents"][name]["training"] = {
            "steps": learner.steps,
            "untrained": report["agents"].pop(f"{name}, untrained"),
        }
    (ROOT / "docs" / "leaderboard.json").write_text(f"{json.dumps(report, indent=1)}\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
