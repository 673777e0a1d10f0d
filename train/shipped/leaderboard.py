"""Make the leaderboard of suite v2: python train/shipped/leaderboard.py FOLDER [ROW ...]

It trains DQN and saves the untrained policies in FOLDER, unless they are there already. It then scores all agents, and
writes docs/leaderboard.json. `make docs` turns that file into the table and the picture.

If you name some rows, only those are scored anew. `jbspo` then runs beside them, and their decision times are scaled by
its stored time over its new one, so that all rows stay comparable on a faster or a slower machine.
"""

import json
import os
import statistics
import subprocess
import sys
from pathlib import Path
from typing import Any, NamedTuple

from train_per_task import GENERATIONS

from bh_gym.cli.main import main as run_command
from bh_gym.train import benchmark

ROOT = Path(__file__).resolve().parents[2]
BASELINES, LEADERBOARD = ROOT / "train", ROOT / "docs" / "leaderboard.json"
DEADLINES, FLEET, DQN_TASKS = ("deadlines", "deadlines-switching"), "constellation-handheld", ("paper", "deadlines")
GUIDED_GENERATION_STEPS, GRAPH_GENERATION_STEPS = 64 * 400, 32 * 400
TOLERANCE = 0.005  # on another processor, rounding can give an episode another course
PER_TASK_STEPS = GUIDED_GENERATION_STEPS * sum(GENERATIONS.values())
GENERALIST_OWN_STEPS = 5_004_800  # the last line of its run's progress.csv
UNTRAINED_RUNS = {
    "ppo-graph": ("untrained-graph", []),
    "ppo-decentral": ("untrained-decentral", ["--scenario", FLEET, "--decentral"]),
    "generalist": ("untrained-generalist", ["--policy", "generalist", "--warm-start", "none"]),
}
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
    steps: int  # of the env, for all its models and their teachers


LEARNERS = {
    "guided-per-task": Learner("guided-per-task", RULES["references"], PER_TASK_STEPS),
    "generalist": Learner("generalist", "untrained-generalist", GENERALIST_OWN_STEPS + PER_TASK_STEPS),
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


def prepare(learners: dict[str, Learner]) -> None:
    """Make those of their models that do not ship."""
    for task in DQN_TASKS if "dqn" in learners else ():
        if not Path(f"dqn-{task}").exists():
            options = ["--scenario", task, "--network", "per-cell", "--out", f"dqn-{task}"]
            subprocess.run([sys.executable, BASELINES / "dqn.py", *options], check=True)
    for row, (name, options) in UNTRAINED_RUNS.items():
        if row in learners and not Path(name).exists():
            run_command(["train", *options, "--steps", "0", "--out", name])


def check(report: dict, name: str, expected: float) -> None:
    """Stop if the figures would be wrong, as when a rule has changed since the suite was frozen."""
    if report["failed"]:
        sys.exit(f"{len(report['failed'])} episodes failed, so the leaderboard was not written.")
    if abs((score := report["agents"][name]["score"]) - expected) > TOLERANCE:
        sys.exit(f"The row {name} scores {score:.3f} and not {expected:.3f}, so the leaderboard was not written.")


def scale_times(row: dict, new_jbspo: dict, stored_jbspo: dict) -> None:
    """Turn a row's decision times into those of the run that timed `stored_jbspo`."""
    timed = {task: entry for task, entry in row["tasks"].items() if "decision_us" in entry}
    for task, entry in timed.items():
        entry["decision_us"] *= stored_jbspo["tasks"][task]["decision_us"] / new_jbspo["tasks"][task]["decision_us"]
    row["decision_us"] = statistics.geometric_mean(entry["decision_us"] for entry in timed.values())


def main(folder: str, *named: str) -> None:
    """Score and write."""
    if unknown := {*named} - (choices := {*RULES, *LEARNERS} - {"jbspo"}):
        sys.exit(f"{unknown.pop()} cannot be scored alone. Choose from: {', '.join(sorted(choices))}.")
    rows = named or choices
    learners = {name: learner for name, learner in LEARNERS.items() if name in rows}
    os.makedirs(folder, exist_ok=True)
    os.chdir(folder)
    sys.path.append(str(BASELINES))
    prepare(learners)
    agents = {name: rule for name, rule in RULES.items() if name in (*rows, "jbspo")}
    agents |= {name: learner.trained for name, learner in learners.items()}
    agents |= {f"{name}, untrained": learner.untrained for name, learner in learners.items()}
    wrappers, out = "dqn:view" if "dqn" in learners else None, None if named else "episodes"  # a saved time is old
    print(report := benchmark(agents, "v2", wrappers=wrappers, out=out, workers=os.cpu_count()))
    scored = report["agents"]
    if named:
        stored = json.loads(LEADERBOARD.read_text())
        check(report, "jbspo", stored["agents"]["jbspo"]["score"])
        for name in scored.keys() - {"jbspo"}:
            scale_times(scored[name], scored["jbspo"], stored["agents"]["jbspo"])
        report = stored | {"agents": stored["agents"] | {name: scored[name] for name in named}}
    else:
        check(report, "references", 1)
    for name, learner in learners.items():
        scored[name]["training"] = {"steps": learner.steps, "untrained": scored.pop(f"{name}, untrained")}
    LEADERBOARD.write_text(f"{json.dumps(report, indent=1)}\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
