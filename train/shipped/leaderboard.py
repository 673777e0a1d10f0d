"""Make a suite's leaderboard: python train/shipped/leaderboard.py SUITE FOLDER [ROW ...]

It trains DQN and saves the untrained policies in FOLDER, unless they are there already. It then scores all agents, and
writes docs/results/leaderboard-SUITE.json. `make docs` turns that file into the tables of the manual.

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
from untrained import save_untrained

from bh_gym.train import benchmark

ROOT = Path(__file__).resolve().parents[2]
BASELINES, RESULTS = ROOT / "train", ROOT / "docs" / "results"
DEADLINES, FLEET = ("deadlines", "deadlines-switching"), "constellation-handheld"
DQN_STEPS = 1_500_000
GUIDED_GENERATION_STEPS, GRAPH_GENERATION_STEPS = 64 * 400, 32 * 400
TOLERANCE = 0.005  # on another processor, rounding can give an episode another course
PER_TASK_STEPS = GUIDED_GENERATION_STEPS * sum(GENERATIONS.values())
GENERALIST_OWN_STEPS = 5_004_800  # the last line of its run's progress.csv
SYSTEMS_STEPS = 12_000 + 50_880 + 44_800 + 44_800  # of the four runs of train_for_systems.py
DQN_RUNS = {
    "dqn-paper": "--scenario paper",
    "dqn-deadlines": "--scenario deadlines",
    "dqn-hotspot-bands": "--scenario hotspot --set band_parts=4 max_beam_power_w=31.25",
}
TEXTBOOK_RULES = (
    *("greedy", "greedy-po", "spaced-greedy", "longest-delay"),
    *("proportional-fair", "round-robin", "max-sinr", "random"),
)
SYSTEMS_RULES = {
    "reference": "reference",
    "jbspo": "jbspo",
    "jbspo-fast": {"all": "jbspo-fast", "passes": "jbspo"},
    **{name: name for name in TEXTBOOK_RULES},
}
V2_RULES = {
    "reference": {"all": "jbspo-tuned"} | dict.fromkeys(DEADLINES, "deadline-tuned"),
    "jbspo": "jbspo",
    "jbspo-fast": {"all": "jbspo-fast", FLEET: "jbspo"},
    "greedy-po": "greedy-po",
    "spaced-greedy": "spaced-greedy",
    "weighted-delay": dict.fromkeys(DEADLINES, "weighted-delay"),
    "earliest-deadline": dict.fromkeys(DEADLINES, "earliest-deadline"),
    "random": "random",
    "planner": "planner",
    "jbspo-shared": {FLEET: "jbspo-shared"},
}


class Learner(NamedTuple):
    """A row of the leaderboard."""

    trained: Any
    untrained: Any  # an untrained guided policy is its rule
    steps: int  # of the env, for all its models and their teachers


def dqn(*tasks: str) -> Learner:
    """DQN with a run for each of these tasks."""
    trained, untrained = ({task: f"dqn-{task}/{name}.zip" for task in tasks} for name in ("model", "untrained"))
    return Learner(trained, untrained, len(tasks) * DQN_STEPS)


GENERALIST = Learner("generalist", "untrained-generalist", GENERALIST_OWN_STEPS + PER_TASK_STEPS)
SYSTEMS_LEARNERS = {
    "generalist": GENERALIST,
    "generalist-per-task": Learner(
        {file.stem: str(file) for file in Path(__file__).resolve().with_name("systems").glob("*.npz")},
        GENERALIST.untrained,
        SYSTEMS_STEPS,
    ),
    "dqn": dqn("hotspot-bands"),
}
V2_LEARNERS = {
    "guided-per-task": Learner("guided-per-task", V2_RULES["reference"], PER_TASK_STEPS),
    "generalist": GENERALIST,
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
    "dqn": dqn("paper", "deadlines"),
}
BOARDS = {"v2": (V2_RULES, V2_LEARNERS), "systems": (SYSTEMS_RULES, SYSTEMS_LEARNERS)}


def prepare(learners: dict[str, Learner]) -> None:
    """Make those of their models that do not ship."""
    for learner in learners.values():
        for model in learner.untrained.values() if isinstance(learner.untrained, dict) else [learner.untrained]:
            run = Path(model).parts[0]
            if run in DQN_RUNS and not Path(run).exists():
                options = [*DQN_RUNS[run].split(), "--network", "per-cell", "--out", run]
                subprocess.run([sys.executable, BASELINES / "dqn.py", *options], check=True)
            save_untrained(model)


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


def main(suite: str, folder: str, *named: str) -> None:
    """Score and write."""
    (rules, all_learners), file = BOARDS[suite], RESULTS / f"leaderboard-{suite}.json"
    if unknown := {*named} - (choices := {*rules, *all_learners} - {"jbspo"}):
        sys.exit(f"{unknown.pop()} cannot be scored alone. Choose from: {', '.join(sorted(choices))}.")
    rows = named or choices
    learners = {name: learner for name, learner in all_learners.items() if name in rows}
    os.makedirs(folder, exist_ok=True)
    os.chdir(folder)
    sys.path.append(str(BASELINES))
    prepare(learners)
    agents = {name: rule for name, rule in rules.items() if name in (*rows, "jbspo")}
    agents |= {name: learner.trained for name, learner in learners.items()}
    agents |= {f"{name}, untrained": learner.untrained for name, learner in learners.items()}
    wrappers, out = "dqn:view" if "dqn" in learners else None, None if named else "episodes"  # a saved time is old
    print(report := benchmark(agents, suite, wrappers=wrappers, out=out, workers=os.cpu_count()))
    scored = report["agents"]
    if named:
        stored = json.loads(file.read_text())
        check(report, "jbspo", stored["agents"]["jbspo"]["score"])
        for name in scored.keys() - {"jbspo"}:
            scale_times(scored[name], scored["jbspo"], stored["agents"]["jbspo"])
        report = stored | {"agents": stored["agents"] | {name: scored[name] for name in named}}
    else:
        check(report, "reference", 1)
    for name, learner in learners.items():
        scored[name]["training"] = {"steps": learner.steps, "untrained": scored.pop(f"{name}, untrained")}
    file.write_text(json.dumps(report, indent=1).replace(f"{ROOT.as_posix()}/", "") + "\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
