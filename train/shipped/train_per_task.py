"""Train the networks of `guided-per-task`: python train/shipped/train_per_task.py FOLDER [TASK ...]

Each task gets a run in FOLDER/TASK, and its exported weights in FOLDER/TASK.npz. Those files ship in
bh_gym/agents/learned/weights/per-task/. All ten take a little over two hours on one core.
"""

import sys
from pathlib import Path

from suite_tasks import SMALLER_FULL_SIZE, TASKS

from bh_gym.cli.main import main
from bh_gym.scoring.suite.draws import unseen_fields

GENERATIONS = {
    "paper": 80,
    "hotspot": 120,
    "munich": 20,
    "ntn-geo": 140,
    "operator": 250,
    "deadlines": 450,
    "deadlines-switching": 250,
    "full-size": 30,
    "constellation-handheld": 40,
    "unseen": 80,
}
SOD_NOISE = 0.015  # half the default, since the SOD suffers more from a rough guide than the loss does
UNSEEN_SEEDS = range(100, 115)  # the suite draws its own scenarios from other seeds


def settings(fields: dict) -> list[str]:
    """The fields as a command takes them."""
    return [f"{name}={value}" for name, value in fields.items()]


def arguments(task: str) -> list[str]:
    """Those of `bh-gym train` that differ between the tasks."""
    if task == "unseen":
        mix = (",".join(settings(unseen_fields(seed))) for seed in UNSEEN_SEEDS)
        where = ["--mix", *mix]
    else:
        where = ["--scenario", task, *(["--set", *settings(SMALLER_FULL_SIZE)] if task == "full-size" else [])]
    noise = [] if task.startswith("deadlines") else ["--noise", str(SOD_NOISE)]
    return [*where, *noise, "--generations", str(GENERATIONS[task])]


if __name__ == "__main__":
    for name in sys.argv[2:] or TASKS:
        run = Path(sys.argv[1], name)
        main(["train", "--policy", "guided", "--tuned", *arguments(name), "--validations", "2", "--out", str(run)])
        main(["export", str(run), f"{run}.npz"])
