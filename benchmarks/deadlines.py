"""The tables and the picture of docs/deadlines.md: python benchmarks/deadlines.py [PICTURE.png [RUN ...]]

Besides the built-in agents, it scores some simple rivals that might have explained the learner's lead. It also scores
each RUN, which is the folder of a training run, on the scenario that it was trained on.
"""

import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from bh_gym.agents.deadlines.rules import DeadlineGame
from bh_gym.agents.registry import AGENTS
from bh_gym.agents.searches.kinds import BestResponse
from bh_gym.agents.worth import Outlook, Worth
from bh_gym.cli.main import main as run_command
from bh_gym.plots import COLOURS, new_panels, save_figure
from bh_gym.saved.runs import read_config
from bh_gym.scoring.studies.intervals import mean_interval, ratio_interval
from bh_gym.train import evaluate

SCENARIOS, SEEDS, REFERENCE = ("deadlines", "deadlines-switching"), range(1000, 1020), "deadline-game"
FOR_DEADLINES = "guided-deadlines", REFERENCE, "weighted-delay", "earliest-deadline"
DRAWN = *FOR_DEADLINES, "jbspo", "greedy-po"
MORE_SEEDS = range(2000, 2300)
LAST_SLOTS = 4  # chosen on training seeds
Episodes = list[dict[str, Any]]


class MoreSearch(DeadlineGame):
    """The rule, with eight times as many starts of its game."""

    def __init__(self, env: Any, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self.search = BestResponse(n_starts=16)


class ClockWatcher(DeadlineGame):
    """The rule, which counts the slots. In the last few, it only tries to deliver the most weighted bits."""

    _slots_run = 0

    def worth(self, batch: dict, outlook: Outlook) -> Worth:
        self._slots_run += 1
        if self._slots_run <= self.scenario.episode_slots - LAST_SLOTS:
            return super().worth(batch, outlook)
        ones = np.ones_like(outlook.bulk_mbit)
        return outlook.worth(ones, self.scenario.realtime_weight * ones)


def under_other_power(name: str) -> Any:
    """A factory of that built-in agent, with the power rule that it would not choose."""

    def factory(env: Any, seed: int | None = None) -> Any:
        agent = AGENTS[name](env, seed)
        agent.power = "equal" if agent.power == "optimized" else "optimized"
        return agent

    return factory


def play(agent: Any, scenario: str, seeds: range = SEEDS, **fields: Any) -> Episodes:
    """The metrics of each seed."""
    return [evaluate(agent, scenario, seed=seed, **fields) for seed in seeds]


def column(episodes: Episodes, metric: str = "loss_percent") -> list[float]:
    """One metric of each episode."""
    return [episode[metric] for episode in episodes]


def show(name: str, episodes: Episodes, reference: Episodes) -> None:
    """One row of a table."""
    loss, (_, top) = mean_interval(column(episodes))
    ratio, (low, high) = ratio_interval(column(episodes), column(reference))
    others = ("realtime_loss_percent", "bulk_loss_percent", "realtime_delay_ms", "dropped_percent")
    means = " | ".join(f"{np.mean(column(episodes, metric)):.2f}" for metric in others)
    print(f"| {name} | {loss:.2f} ± {top - loss:.2f} | {ratio:.3f} [{low:.3f}, {high:.3f}] | {means} |", flush=True)


def measure(scenario: str, runs: list[Path]) -> dict[str, Episodes]:
    """Print the tables of one scenario, and return the episodes of the agents that are drawn."""
    print(f"\n{scenario}\n| Agent | Loss % | Over {REFERENCE} | Real-time % | Bulk % | Delay (ms) | Dropped % |")
    results = {name: play(name, scenario) for name in DRAWN}
    reference = results[REFERENCE]
    for name, episodes in results.items():
        show(name, episodes, reference)
    with tempfile.TemporaryDirectory() as folder:
        run_command(["train", "--scenario", scenario, "--policy", "guided", "--steps", "0", "--out", folder])
        show("The guided policy, untrained", play(folder, scenario), reference)
    for run in runs:
        if read_config(run)["recipe"]["scenario"] == scenario:
            show(run.name, play(run, scenario), reference)
    for name in ("jbspo-aware", "longest-delay", "random"):
        show(name, play(name, scenario), reference)
    for rival in (MoreSearch, ClockWatcher):
        episodes = play(rival, scenario)
        show(rival.__name__, episodes, reference)
        show(f"guided-deadlines, over {rival.__name__}", results["guided-deadlines"], episodes)
    for name in (REFERENCE, "weighted-delay", "earliest-deadline", "jbspo"):
        show(f"{name}, under the other power rule", play(under_other_power(name), scenario), reference)
    for change in ({"episode_slots": 4000}, {"cycle_ms": 10}):
        changed = {name: play(name, scenario, **change) for name in FOR_DEADLINES}
        for name, episodes in changed.items():
            show(f"{name}, with {change}", episodes, changed[REFERENCE])
    show(
        "guided-deadlines, on more seeds",
        *(play(name, scenario, MORE_SEEDS) for name in ("guided-deadlines", REFERENCE)),
    )
    return results


def draw(results: dict[str, dict[str, Episodes]], path: Path) -> None:
    """Each agent's mean real-time loss against its mean bulk loss."""
    figure, panels = new_panels(1, len(results), (4.8, 3.7))
    for axes, (scenario, agents) in zip(panels.flat, results.items(), strict=True):
        for colour, marker, (name, episodes) in zip(COLOURS[5:6] + COLOURS, "*osD^v", agents.items(), strict=False):
            means = (np.mean(column(episodes, f"{kind}_loss_percent")) for kind in ("bulk", "realtime"))
            axes.scatter(*means, s=130 if marker == "*" else 45, color=colour, marker=marker, label=name)
        axes.set(title=scenario, xlabel="Bulk loss (%)", ylabel="Real-time loss (%)", xscale="log", yscale="log")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter(StrMethodFormatter("{x:g}"))
            axis.set_minor_formatter(NullFormatter())
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False)
    save_figure(figure, path)


def main(picture: Path | None = None, *runs: Path) -> None:
    """Measure, print and draw."""
    results = {scenario: measure(scenario, list(runs)) for scenario in SCENARIOS}
    if picture:
        draw(results, picture)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
