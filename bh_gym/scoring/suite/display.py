"""The suite's report as a table and as a picture."""

import collections
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bh_gym.scoring.studies.intervals import mean_interval
from bh_gym.scoring.studies.tables import Table, cell
from bh_gym.scoring.suite.tasks import V1, VALIDATION, suite_named, tasks
from bh_gym.terminal.console import table_text

_HOW_SCORED = (
    "The score is the geometric mean over the tasks, and the brackets hold its 95 % bootstrap interval.\n"
    "That interval covers the luck of the training only for an entry that has several trainings.\n"
    "A dash marks a task that the agent cannot run. Such an agent is not ranked."
)
OLD_SUITE = (
    "This is the old suite v1, whose references are weaker than today's best rules. For new work, add --suite v2, or "
    'in Python suite="v2".'
)
_FOR_TUNING = "These are the validation seeds, which are for tuning. To report a score, run the suite without a split."
_RATIO = "Each figure is the agent's cost divided by that of the task's reference, so below 1 beats the reference."
_COLUMNS = (
    "The group says whether the agent chooses cells, chooses sinks, or is a team that decides without a centre.\n"
    "The decision time is for one slot, and is the geometric mean over the tasks that the agent ran."
)
_LEGENDS = {
    "v1": "Each figure is the agent's SOD divided by that of the task's reference, so below 1 beats the reference.\n"
    f"The reference depends on what the agent chooses, so compare only agents that choose the same.\n{_HOW_SCORED}",
    "v2": f"{_RATIO}\nThe cost is the loss on the two tasks with deadlines, and otherwise the SOD.\n"
    f"{_COLUMNS}\n{_HOW_SCORED}",
    "systems": f"{_RATIO}\nThe cost is a file's time on direct-to-phone, the loss on passes, and otherwise the SOD.\n"
    f"On hotspot-bands, an agent that chooses no bands uses the whole band.\n{_COLUMNS}\n{_HOW_SCORED}",
}
_COLOUR_BAR_RATIOS = (0.2, 0.8, 0.95, 1, 1.05, 1.25, 2, 5)
Ranking = list[tuple[str, dict[str, Any]]]  # each agent's name and its part of the report


def grouped(report: dict[str, Any]) -> dict[str, Ranking]:
    """The agents by what they choose and see. Each group is sorted by score, and ends with those that missed a task."""
    groups: dict[str, Ranking] = {}
    for name, found in sorted(report["agents"].items(), key=lambda item: item[1]["score"] or float("inf")):
        actions = sorted({task["actions"] for task in found["tasks"].values() if "actions" in task})
        groups.setdefault(found.get("group") or " or ".join(actions), []).append((name, found))
    return dict(sorted(groups.items(), key=lambda item: (item[0] == "decentral", item[0])))


def heading_of(group: str) -> str:
    """The words above a group of agents."""
    return "Decentral agents" if group == "decentral" else f"Agents that choose {group}"


def _task_names(report: dict[str, Any]) -> list[str]:
    return list(next(iter(report["agents"].values()))["tasks"])


def _is_whole(report: dict[str, Any]) -> bool:
    return len(_task_names(report)) == len(tasks(suite_named(report["suite"])))


def _is_validation(report: dict[str, Any]) -> bool:
    return report.get("split") == VALIDATION


def _title(report: dict[str, Any]) -> str:
    return f"Suite {report['suite']}{', validation split' * _is_validation(report)}"


def power_of(found: dict[str, Any]) -> str:
    """The power rules of an agent, the one that it has on the most tasks first."""
    rules = collections.Counter(task["power"] for task in found["tasks"].values() if "power" in task)
    return ", ".join(rule for rule, _ in rules.most_common()) or "-"


def suite_table(report: dict[str, Any]) -> Table:
    """A row for each agent, and a column for each task."""
    rows, suite = [], suite_named(report["suite"])
    for group, agents in grouped(report).items():
        for name, found in agents:
            score = "unranked"
            if found["score"] is not None:
                score = "{:.3f} [{:.3f}, {:.3f}]".format(found["score"], *found["score_ci95"])
            timing = [] if suite is V1 else [cell(found, "decision_us", 0, spread=False)]
            ratios = (cell(task, suite.ratio_key, 3, spread=False) for task in found["tasks"].values())
            rows.append([name, group, power_of(found), score, *timing, *ratios])
    first = ["Chooses", "Power", "Score"] if suite is V1 else ["Group", "Power", "Score", "Decision (µs)"]
    return ["Agent", *first, *_task_names(report)], rows


def _power_note(report: dict[str, Any]) -> str:
    """A line for under the table, if on some task an agent's power rule is not that of the reference."""
    entries = ((task, entry) for found in report["agents"].values() for task, entry in found["tasks"].items())
    odd = {
        task: entry["reference_power"] for task, entry in entries if entry.get("power") != entry.get("reference_power")
    }
    if not odd:
        return ""
    task, rule = next(iter(odd.items()))
    return (
        f"Agents and references ran under different power rules. On {task}, for example, the reference's is {rule}.\n"
        "The option --power, or in Python power=, sets the agents' rule. The references always keep their own.\n"
    )


def _training_lines(report: dict[str, Any]) -> Iterator[str]:
    """Each training's own score. Unlike the bootstrap, their t-interval is wide enough even if there are few."""
    for name, found in report["agents"].items():
        if len(scores := found.get("training_scores", ())) > 1:
            _, interval = mean_interval(np.log(scores))
            low, high = np.exp(interval or ())
            listed = ", ".join(f"{score:.3f}" for score in scores)
            yield f"The trainings of {name} score {listed}, and their 95 % t-interval is [{low:.3f}, {high:.3f}]."


def report_text(report: dict[str, Any]) -> str:
    """The table with its title and legend."""
    part = "" if _is_whole(report) else ", in part: not comparable with scores over all tasks"
    table = table_text(*suite_table(report), text_columns=3)
    notes = [*report.get("notes", ()), *_training_lines(report), *[_FOR_TUNING] * _is_validation(report)]
    note = _power_note(report) + "".join(f"{line}\n" for line in notes)
    old = f"\n{OLD_SUITE}" if report["suite"] == V1.name else ""
    return f"{_title(report)}{part}\n\n{table}\n{note}{_LEGENDS[report['suite']]}{old}"


def draw_suite(report: dict[str, Any], path: Path) -> None:
    """The table as a heat map, in which blue beats the reference and red loses to it."""
    from matplotlib.colors import SymLogNorm

    from bh_gym.plots import new_axes, save_figure

    groups, suite = grouped(report), suite_named(report["suite"])
    rows: dict[Any, list[float | None]] = {}  # each group starts with an empty row for its heading
    task_names = _task_names(report)
    columns = ["Score", *task_names]
    for chooses, agents in groups.items():
        rows[chooses, None] = [None] * len(columns)
        for name, found in agents:
            rows[chooses, name] = [found["score"], *(task[suite.ratio_key] for task in found["tasks"].values())]
    ratios = np.array(list(rows.values()), float)
    figure, axes = new_axes(
        "", "Agent (power rule)", (max(5.2 + 0.75 * len(columns), 8), max(1.7 + 0.34 * len(rows), 3.6))
    )
    edges = (np.arange(len(each) + 1) - 0.5 for each in (columns, rows))
    image = axes.pcolormesh(*edges, np.log(ratios), cmap="RdBu_r", norm=SymLogNorm(0.05, vmin=-2, vmax=2))
    axes.invert_yaxis()
    for (row, (chooses, name)), column in itertools.product(enumerate(rows), range(len(columns))):
        if name is not None:
            _write_ratio(axes, column, row, ratios[row, column])
        elif column == 0:
            axes.text(-0.45, row + 0.15, heading_of(chooses), va="center", fontsize=9, style="italic")
    bar = figure.colorbar(image, label="Ratio (below 1 is better)", extend="both", aspect=25, pad=0.03)
    bar.set_ticks(np.log(_COLOUR_BAR_RATIOS).tolist(), labels=[f"{ratio:g}" for ratio in _COLOUR_BAR_RATIOS])
    bar.minorticks_off()
    axes.set_xticks(range(len(columns)), columns, rotation=30, ha="right")
    labels = [f"{name} ({power_of(report['agents'][name])})" if name else "" for _, name in rows]
    axes.set_yticks(range(len(rows)), labels, parse_math=False)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.axvline(0.5, color="white", linewidth=4)
    axes.grid(visible=False)
    part, cost = "" if _is_whole(report) else ", in part", "SOD" if suite is V1 else "cost"
    axes.set_title(f"{_title(report)}{part}: {cost} divided by the reference's", fontsize=11)
    save_figure(figure, path)


def _write_ratio(axes: Any, column: int, row: int, ratio: float) -> None:
    colour = "white" if abs(np.log(ratio)) > 0.15 else "black"
    text = "–" if np.isnan(ratio) else f"{ratio:.2f}"
    axes.text(column, row, text, ha="center", va="center", color=colour, fontsize=9, weight=700 if column == 0 else 400)
