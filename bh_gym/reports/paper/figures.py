"""Figures 3 to 8, each as PNG, PDF and the CSV of its points."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator

from bh_gym.plots import line_looks, new_axes, save_with_data
from bh_gym.reports.paper.experiments import MAIN_RATE, Findings, loads
from bh_gym.scoring.studies.intervals import mean_interval

_LOAD_LABEL = "λ (packets/s per sink)"
_CELL_LABEL = "Cell, from least to most offered traffic"


class Chart(NamedTuple):
    """A figure's data. Each series holds, for every x, the values of the seeds."""

    name: str
    caption: str
    x_label: str
    y_label: str
    series: dict[str, dict[float, list[float]]]
    log_y: bool = False
    highest: float = math.inf  # bands stop at values that are possible


def charts(findings: Findings) -> Iterator[Chart]:
    """The paper's six figures, in its order."""

    def by_load(metric: str) -> dict[str, dict[float, list[float]]]:
        return {
            agent: {
                rate: [
                    run[metric]
                    for run in findings.results.per_seed(agent, scenario).values()
                    if run[metric] is not None
                ]
                for rate, scenario in loads(findings.base).items()
            }
            for agent in findings.agents
        }

    def by_cell(metric: str) -> dict[str, dict[float, list[float]]]:
        # Each seed has its own sinks, so cells are matched by their rank in traffic, not by their index.
        series = {}
        for agent in findings.agents:
            runs = findings.results.per_seed(agent, loads(findings.base)[MAIN_RATE]).values()
            ranked = [np.take(run[metric], np.argsort(run["cell_offered_mbps"], kind="stable")) for run in runs]
            series[agent] = {float(rank): list(values) for rank, values in enumerate(zip(*ranked, strict=True), 1)}
        return series

    sweeps = {"jbspo": {float(sweep): list(values) for sweep, values in enumerate(findings.excess_sod.T)}}
    at_main = f"at λ = {MAIN_RATE:g}"
    excess = "Slot SOD above the equilibrium's (Mbit²)"
    yield Chart("fig3-convergence", f"The game's convergence {at_main}", "Sweeps of best response", excess, sweeps)
    yield Chart("fig4-sod", "SOD against load", _LOAD_LABEL, "Mean slot SOD (Mbit²)", by_load("sod"), log_y=True)
    yield Chart(
        "fig5-throughput", "Throughput against load", _LOAD_LABEL, "Throughput (Gbps)", by_load("throughput_gbps")
    )
    per_cell = by_cell("cell_throughput_mbps")
    yield Chart("fig6-cell-throughput", f"Throughput per cell {at_main}", _CELL_LABEL, "Throughput (Mbps)", per_cell)
    yield Chart("fig7-jain", "Fairness against load", _LOAD_LABEL, "Jain index over cells", by_load("jain"), highest=1)
    per_cell = by_cell("cell_satisfaction")
    satisfaction = "Satisfaction (delivered / offered)"
    yield Chart(
        "fig8-cell-satisfaction", f"Satisfaction per cell {at_main}", _CELL_LABEL, satisfaction, per_cell, highest=1
    )


def save_chart(chart: Chart, folder: Path) -> None:
    """Draw means with 95 % intervals."""
    figure, axes = new_axes(chart.x_label, chart.y_label, (6.8, 4.0))
    rows: list[tuple[Any, ...]] = []
    lines, names = [], []
    for (agent, points), look in zip(chart.series.items(), line_looks(), strict=False):
        found = [(x, *mean_interval(values)) for x, values in points.items() if values]
        if not found:
            continue
        rows += [(agent, x, mean, *(interval or ("", ""))) for x, mean, interval in found]
        x, mean, low, high = np.array([(x, mean, *(interval or (mean, mean))) for x, mean, interval in found]).T
        look["markevery"] = len(x) // 12 + 1
        lines += axes.plot(x, mean, **look, linewidth=1.3, markersize=9 if agent == "jbspo" else 5, fillstyle="none")
        names.append(agent.replace("$", r"\$"))
        # Zero has no place on a log scale. The CSV holds every interval uncut.
        low, high = np.maximum(low, mean / 10 if chart.log_y else 0), np.minimum(high, chart.highest)
        axes.fill_between(x, low, high, color=look["color"], alpha=0.1 if len(x) < 20 else 0.06, linewidth=0)
    if chart.log_y and any(row[2] > 0 for row in rows):
        axes.set_yscale("log")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    if len(lines) > 1:
        figure.legend(lines, names, loc="outside right upper", frameon=False, handlelength=3)
    save_with_data(figure, folder / chart.name, ("agent", chart.x_label, chart.y_label, "ci95_low", "ci95_high"), rows)
