"""The first seed's episode over time: the capacity of each agent's beams, and which satellite served when."""

from pathlib import Path

import numpy as np
from matplotlib.patches import Patch

from bh_gym.engine.measures.passes import Timeline
from bh_gym.envs.render import BEAM_COLOURS
from bh_gym.plots import line_looks, save_with_data
from bh_gym.reports.comparison import columns
from bh_gym.reports.comparison.findings import Findings, Point
from bh_gym.reports.comparison.labels import agent_labels
from bh_gym.scoring.studies.tables import rate_unit

_MOST_NAMED_ROWS, _ROW_IN, _MARGIN_IN = 60, 0.125, 0.75


def draw_passes(findings: Findings, point: Point, folder: Path) -> None:
    """Write both figures and their data, if the satellites move. Of several trainings, the first is shown."""
    results, seed = findings.results, findings.results.seeds[0]
    found = {agent: results.timeline(own[0], point.scenario) for agent, own in findings.entries.items()}
    if timelines := {agent: timeline for agent, timeline in found.items() if timeline}:
        agent, timeline = next(iter(timelines.items()))  # all agents have the same traffic and the same sky
        offered_gbps = results.per_seed(findings.entries[agent][0], point.scenario)[seed]["offered_gbps"]
        footnote = f"This is the episode of seed {seed}."
        _draw_capacity(timelines, offered_gbps, point, footnote, folder)
        _draw_stints(timeline, point.scenario.n_satellites, footnote, folder)


def _draw_capacity(
    timelines: dict[str, Timeline], offered_gbps: float, point: Point, footnote: str, folder: Path
) -> None:
    unit, factor = rate_unit([offered_gbps, *(max(own.capacity_gbps) for own in timelines.values())])
    figure, axes = columns.line_figure("Time (s)", f"Capacity of the lit beams ({unit})")
    handles = []
    for own, look in zip(timelines.values(), line_looks(), strict=False):
        heights = factor * np.r_[own.capacity_gbps, own.capacity_gbps[-1]]
        look |= {"marker": "none", "linewidth": 0.8}
        handles += axes.step(own.edges_s, heights, where="post", **look)
    handles.append(axes.axhline(factor * offered_gbps, color="0.7", linewidth=2, zorder=1))
    axes.margins(x=0)
    axes.set_ylim(bottom=-0.02 * axes.get_ylim()[1])
    columns.add_legend(figure, handles, [*agent_labels([point], list(timelines)).values(), "Mean offered traffic"])
    is_trimmed = any(point.summaries[agent].get("power") in ("optimized", "sparse") for agent in timelines)
    columns.add_footnote(
        figure, [footnote, *["An optimized beam gets no more power than its queue needs."] * is_trimmed]
    )
    rows = (
        [agent, *row]
        for agent, own in timelines.items()
        for row in zip(own.edges_s, own.edges_s[1:], own.capacity_gbps, strict=False)
    )
    save_with_data(figure, folder / "capacity", ["agent", "start_s", "stop_s", "capacity_gbps"], rows)


def _draw_stints(timeline: Timeline, n_places: int, footnote: str, folder: Path) -> None:
    """A row for each satellite, in the order in which they begin to serve."""
    row_of = {name: row for row, name in enumerate(dict.fromkeys(stint.satellite for stint in timeline.stints))}
    figure, axes = columns.line_figure("Time (s)", "")
    figure.set_figheight(_MARGIN_IN + _ROW_IN * np.clip(len(row_of), 4, _MOST_NAMED_ROWS))
    for satellite, place, start_s, stop_s in timeline.stints:
        axes.barh(row_of[satellite], stop_s - start_s, left=start_s, color=BEAM_COLOURS[place], zorder=2)
    if len(row_of) <= _MOST_NAMED_ROWS:
        axes.set_yticks(range(len(row_of)), row_of)
    else:
        axes.set_ylabel("Satellites, in the order of their first service")
    axes.set(xlim=(0, timeline.edges_s[-1]), ylim=(len(row_of), -1))
    if n_places > 1:
        keys = [Patch(color=colour) for colour in BEAM_COLOURS[:n_places]]
        columns.add_legend(figure, keys, [f"Place {place}" for place in range(n_places)])
    meaning = (
        "A bar is a satellite's time in one place of the action." if row_of else "No satellite can serve the centre."
    )
    columns.add_footnote(figure, [footnote, meaning])
    save_with_data(figure, folder / "satellites", ["satellite", "place", "start_s", "stop_s"], timeline.stints)
