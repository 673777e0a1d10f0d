"""The suite's report as a table and as a picture."""

from pathlib import Path
from typing import Any

from bh_gym.train.studies.tables import Table, cell
from bh_gym.train.suite.tasks import tasks

LEGEND = (
    "SOD over that of the strongest hand-made rule with the same actions; below 1 beats it. The score is the\n"
    "geometric mean, with a 95 % bootstrap interval. An agent that cannot run a task (-) is not ranked."
)


def ranked(report: dict[str, Any]) -> list[tuple[str, dict[str, Any]]]:
    """The agents by score, and then in their given order those that missed a task."""
    return sorted(report["agents"].items(), key=lambda item: item[1]["score"] or float("inf"))


def suite_table(report: dict[str, Any]) -> Table:
    """A row per agent, and a column per task."""
    rows = []
    for name, found in ranked(report):
        score = "unranked"
        if found["score"] is not None:
            score = "{:.3f} [{:.3f}, {:.3f}]".format(found["score"], *found["score_ci95"])
        rows.append([name, score, *(cell(task, "sod_ratio", 3, spread=False) for task in found["tasks"].values())])
    return ["Agent", "Score", *found["tasks"]], rows


def draw_suite(report: dict[str, Any], path: Path) -> None:
    """The table as a heat map: blue beats the rules, and red loses to them."""
    import numpy as np
    from matplotlib.colors import SymLogNorm

    from bh_gym.train.plots import new_axes, save_figure

    agents = ranked(report)
    columns = ["Score", *agents[0][1]["tasks"]]
    ratios = np.array(
        [[each["score"], *(task["sod_ratio"] for task in each["tasks"].values())] for _, each in agents], float
    )
    figure, axes = new_axes("", "", (max(2.5 + 0.75 * len(columns), 6.5), 1.7 + 0.36 * len(agents)))
    scale = SymLogNorm(0.05, vmin=-2, vmax=2)
    axes.imshow(np.log(ratios), cmap="RdBu_r", norm=scale, aspect="auto")
    for (row, column), ratio in np.ndenumerate(ratios):
        colour = "white" if abs(np.log(ratio)) > 0.15 else "black"
        text = "–" if np.isnan(ratio) else f"{ratio:.2f}"
        axes.text(
            column, row, text, ha="center", va="center", color=colour, fontsize=9, weight=700 if column == 0 else 400
        )
    axes.set_xticks(range(len(columns)), columns, rotation=30, ha="right")
    axes.set_yticks(range(len(agents)), [name for name, _ in agents], parse_math=False)
    axes.axvline(0.5, color="white", linewidth=4)
    axes.grid(visible=False)
    part = "" if len(columns) > len(tasks()) else ", in part"
    axes.set_title(f"Suite {report['suite']}{part}: SOD over the strongest hand-made rule's", fontsize=11)
    save_figure(figure, path)
