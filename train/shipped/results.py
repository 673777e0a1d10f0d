"""Run the comparisons of docs/results.md: python train/shipped/results.py FOLDER [NAME ...]

Each comparison goes into docs/results/NAME.json, and `make docs` turns those files into the manual's tables. FOLDER
keeps the untrained policies and the episodes, so the script can resume. `reproduction` takes about half an hour on two
cores, and all the others together take about as long.
"""

import csv
import json
import os
import sys
from pathlib import Path
from typing import Any, NamedTuple

from untrained import save_untrained

from bh_gym import __version__
from bh_gym.cli.main import main as run_command
from bh_gym.train import compare

RESULTS, SEEDS = Path(__file__).resolve().parents[2] / "docs" / "results", 20
METRICS = "power", "sod", "loss_percent", "throughput_gbps", "sink_jain", "worst_sink_satisfaction", "lock_losses"
RATIOS = "sod_ratio", "sod_ratio_ci95", "loss_ratio", "loss_ratio_ci95"
UNTRAINED = {
    "generalist": "untrained-generalist",
    "ppo-graph": "untrained-graph",
    "ppo-operator": "untrained-operator",
    "ppo-constellation": "untrained-constellation",
    "ppo-decentral": "untrained-decentral",
    "ppo": "untrained-pointer",
    "ppo-joint": "untrained-joint",
}


class Comparison(NamedTuple):
    """Some agents on some cases. A case is a scenario's name, followed by any changes as `--set` takes them."""

    agents: str
    cases: tuple[str, ...]
    has_bound: bool = False
    has_untrained: bool = True


COMPARISONS = {
    "paper": Comparison(
        "planner planner:fairness=0.25 ppo-joint generalist reference ppo-graph planner-cells ppo genetic jbspo "
        "marginal-greedy spaced-greedy greedy-po greedy random longest-delay max-sinr proportional-fair round-robin",
        ("paper",),
        has_bound=True,
    ),
    "scenarios": Comparison(
        "greedy-po reference generalist ppo-graph planner",
        ("small", "large", "hotspot", "rain", "munich", "ntn-ka", "ntn-s", "ntn-geo", "paper packet_rate=1000"),
        has_bound=True,
        has_untrained=False,
    ),
    "deadlines": Comparison(
        "guided-tuned generalist guided-deadlines reference deadline-game weighted-delay earliest-deadline jbspo "
        "greedy-po",
        ("deadlines", "deadlines-switching", "deadlines episode_slots=4000", "deadlines cycle_ms=10"),
        has_untrained=False,
    ),
    "operator": Comparison(
        "generalist reference jbspo-aware ppo-operator window-planner jbspo greedy-po", ("operator",)
    ),
    "constellation": Comparison(
        "reference generalist ppo-constellation jbspo greedy-po jbspo-shared ppo-decentral jbspo-balanced "
        "jbspo-selfish jbspo-nearest",
        ("constellation", "constellation-handheld"),
    ),
}


def compared(comparison: Comparison, case: str) -> dict[str, Any]:
    """Each agent's figures on one case. A learned agent has those of its untrained self under `untrained`."""
    names, (scenario, *settings) = comparison.agents.split(), case.split()
    fields = {name: json.loads(value) for name, value in (each.split("=") for each in settings)}
    untrained = {name: UNTRAINED[name] for name in names if name in UNTRAINED and comparison.has_untrained}
    for agent in untrained.values():
        save_untrained(agent)
    study = {"seeds": SEEDS, "bound": comparison.has_bound, "out": "episodes", "workers": os.cpu_count()}
    print(report := compare([*names, *untrained.values()], scenario, **study, **fields))
    if report["failed"]:
        sys.exit(f"{len(report['failed'])} episodes failed on {case}, so its file was not written.")
    scored = report["agents"] | ({"lower bound": report["bound"]} if comparison.has_bound else {})
    rows = {name: {key: own[key] for key in (*METRICS, *RATIOS) if key in own} for name, own in scored.items()}
    for name, agent in untrained.items():
        rows[name]["untrained"] = rows.pop(agent)
    return rows


def reproduction() -> dict[str, Any]:
    """The two tables of `bh-gym reproduce --full`."""
    run_command(["reproduce", "--full", "--out", "reproduction"])
    files = {name: Path("reproduction", f"{name}.csv") for name in ("claims", "sensitivity")}
    return {name: list(csv.reader(file.read_text("utf-8-sig").splitlines())) for name, file in files.items()}


def main(folder: str, *names: str) -> None:
    """Run and write."""
    os.makedirs(folder, exist_ok=True)
    os.chdir(folder)
    for name in names or (*COMPARISONS, "reproduction"):
        if name == "reproduction":
            found = reproduction()
        else:
            found = {"cases": {case: compared(COMPARISONS[name], case) for case in COMPARISONS[name].cases}}
        (RESULTS / f"{name}.json").write_text(json.dumps({"bh-gym": __version__, **found}, indent=1) + "\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
