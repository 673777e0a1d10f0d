"""Write docs/results/baselines.json, and draw its picture: python train/shipped/baselines.py FOLDER [PICTURE.png]

It trains each run that FOLDER does not hold yet, two at a time. All of them together take about an hour. After a
change to a learner, use a new FOLDER.
"""

import json
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bh_gym import __version__, load_scenario
from bh_gym.plots import COLOURS, new_panels, save_figure
from bh_gym.saved.runs import EXPERIMENT, PROGRESS
from bh_gym.train import evaluate
from bh_gym.train.progress.curve import add_rules

SCRIPTS = Path(__file__).resolve().parents[1]
N_TRAININGS = 3
LEARNER_COLOURS = {"dqn": COLOURS[4], "mappo": COLOURS[1], "qmix": COLOURS[3]}


class Task(NamedTuple):
    """A scenario, and how the learners are trained on it."""

    options: str
    rivals: tuple[str, ...]  # hand-made rules, besides `random` and the reference
    team_options: str = ""  # for MAPPO and QMIX alone


TASKS = {
    "small": Task("", ("greedy-po", "jbspo-shared")),
    "constellation": Task(
        "--scenario constellation --set n_satellites=2 n_beams=2 n_cells=19 packet_rate=4000",
        ("jbspo-shared",),
        "--steps 600000",
    ),
    "deadlines": Task("--scenario deadlines --network per-cell", ("greedy-po",), "--steps 300000"),
}
DRAWN = {"small": "small", "constellation": "The small constellation", "deadlines": "deadlines, per-cell network"}


def trained(folder: Path, task: str, learner: str, seed: int) -> dict[str, Any]:
    """The result of one run, with its learning curve."""
    out = folder / f"{task}-{learner}-{seed}"
    if not out.exists():
        options = f"{TASKS[task].options} {TASKS[task].team_options if learner != 'dqn' else ''} --seed {seed}"
        with tempfile.TemporaryDirectory(dir=folder) as scratch:  # so that a stopped run is not taken for a whole one
            unfinished = Path(scratch, out.name)
            subprocess.run(
                [sys.executable, SCRIPTS / f"{learner}.py", *options.split(), "--out", unfinished], check=True
            )
            unfinished.rename(out)
    curve = np.genfromtxt(out / PROGRESS, delimiter=",", names=True)
    return json.loads((out / EXPERIMENT).read_text(encoding="utf-8")) | {"curve": curve}


def ratios_of(task: str, runs: dict[str, list[dict[str, Any]]]) -> dict[str, dict[str, float]]:
    """Each agent's cost divided by that of `jbspo`, or of `deadline-game` under the loss.

    A learner gets the mean, the lowest and the highest ratio of its trainings.
    """
    first, found = runs["dqn"][0], {}
    for learner, seeds in runs.items():
        after, before = ([run[row] / run["reference"] for run in seeds] for row in ("trained", "untrained"))
        found[learner] = {
            "mean": np.mean(after),
            "lowest": min(after),
            "highest": max(after),
            "untrained": np.mean(before),
        }
    scenario = load_scenario(first["scenario"])
    for rule in ("random", *TASKS[task].rivals):
        mean = np.mean([evaluate(rule, scenario, seed)[first["metric"]] for seed in first["seeds"]])
        found[rule] = {"mean": mean / first["reference"]}
    return found


def draw(results: dict[str, dict[str, list[dict[str, Any]]]], path: Path) -> None:
    figure, panels = new_panels(1, len(DRAWN), (3.6, 3.5))
    for axes, (task, title) in zip(panels.flat, DRAWN.items(), strict=True):
        first = results[task]["dqn"][0]
        metric, reference = first["metric"], first["validation"][first["reference_agent"]]
        for learner, seeds in results[task].items():
            steps_per_slot = load_scenario(first["scenario"]).all_beams if learner == "dqn" else 1
            for run, label in zip(seeds, (learner.upper(), None, None), strict=True):
                slots, ratios = run["curve"]["steps"] / steps_per_slot, run["curve"][metric] / reference
                axes.plot(slots, ratios, color=LEARNER_COLOURS[learner], linewidth=1.2, label=label)
        add_rules(axes, {"random": first["validation"]["random"] / reference, "jbspo or deadline-game": 1})
        name = "SOD" if metric == "sod" else "Loss"
        axes.set(title=title, xlabel="Slots played", ylabel=f"{name} over {first['reference_agent']}'s")
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    save_figure(figure, path)


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    folder, *picture = map(Path, sys.argv[1:])
    folder.mkdir(parents=True, exist_ok=True)
    jobs = [(task, learner, seed) for task in TASKS for learner in LEARNER_COLOURS for seed in range(N_TRAININGS)]
    results: dict[str, dict[str, list[dict[str, Any]]]] = {task: {} for task in TASKS}
    with ThreadPoolExecutor(2) as pool:
        for (task, learner, _), run in zip(jobs, pool.map(lambda job: trained(folder, *job), jobs), strict=True):
            results[task].setdefault(learner, []).append(run)
    stored = {"bh-gym": __version__, "tasks": {task: ratios_of(task, runs) for task, runs in results.items()}}
    (SCRIPTS.parent / "docs" / "results" / "baselines.json").write_text(json.dumps(stored, indent=1) + "\n")
    if picture:
        draw(results, picture[0])
