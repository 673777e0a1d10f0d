"""The distributions of delay, throughput, SINR and packet time, over all episodes of one scenario."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from bh_gym.plots import label_log_axis, line_looks, save_with_data
from bh_gym.reports.comparison import columns
from bh_gym.reports.comparison.findings import Findings, Point
from bh_gym.reports.comparison.labels import agent_labels
from bh_gym.scoring.episodes.histograms import Histogram
from bh_gym.scoring.studies.notes import has_growing_queues
from bh_gym.scoring.studies.tables import rate_unit

_TAIL_PERCENT = 0.2  # so much of each end may lie outside the axis, or a few outliers would squeeze the rest
_LOG_RANGE = 10  # an axis is logarithmic if it reaches this many times as far as the lowest median


class Distribution(NamedTuple):
    """One of the figures."""

    stem: str
    counted: str  # the title of the weights in the data
    x_label: str
    y_label: str
    footnote: tuple[str, ...] = ()


DISTRIBUTIONS = {
    "delay_ms": Distribution("delay", "delivered_bits", "Delay (ms)", "Cumulative share of the bits (%)"),
    "sink_throughput_mbps": Distribution(
        "sink-throughput", "sinks", "Throughput (Mbps)", "Cumulative share of the sinks (%)"
    ),
    "sinr_db": Distribution("sinr", "beam_slots", "SINR (dB)", "Cumulative share of the beams (%)"),
    "packet_time_ms": Distribution(
        "packet-time",
        "packets",
        "Time of a packet (ms)",
        "Share of the finished packets (%)",
        ("Unfinished packets are left out, which flatters a slow agent.",),
    ),
}


def draw_distributions(findings: Findings, point: Point, folder: Path) -> None:
    """Write each cumulative distribution and its data, with a line for each agent."""
    pooled = {agent: findings.results.histograms(own, point.scenario) for agent, own in findings.entries.items()}
    for name in DISTRIBUTIONS:
        _draw(name, {agent: own.get(name, Histogram.of([], [])) for agent, own in pooled.items()}, point, folder)


def _percent_up_to(histogram: Histogram) -> np.ndarray:
    return 100 * histogram.weights.cumsum() / (histogram.weights.sum() or 1)


def _draw(name: str, histograms: dict[str, Histogram], point: Point, folder: Path) -> None:
    about, filled = DISTRIBUTIONS[name], [own for own in histograms.values() if len(own.values)]
    x_label, factor = about.x_label, 1.0
    if name.endswith("_mbps"):
        unit, per_gbps = rate_unit(np.average(own.values, weights=own.weights) / 1e3 for own in filled)
        x_label, factor = x_label.replace("Mbps", unit), per_gbps / 1e3
    figure, axes = columns.line_figure(x_label, about.y_label)
    labels, handles, is_any_growing = agent_labels([point], list(histograms)), [], False
    for (agent, own), look in zip(histograms.items(), line_looks(), strict=False):
        x, percent = factor * np.r_[own.values[:1], own.values], np.r_[0, _percent_up_to(own)]
        look["marker"] = "none"
        handles += axes.step(x, percent[: len(x)], where="post", **look)
        if not len(own.values):
            labels[agent] += ": none"
        elif name in ("delay_ms", "packet_time_ms") and has_growing_queues(point.summaries[agent]):
            labels[agent], is_any_growing = labels[agent] + columns.GROWING_MARK, True
    _scale_x(axes, [Histogram(factor * own.values, own.weights) for own in filled], may_be_log=name != "sinr_db")
    axes.set_ylim(-2, 102)
    columns.add_legend(figure, handles, list(labels.values()))
    columns.add_footnote(figure, [*[columns.GROWING_FOOTNOTE] * is_any_growing, *about.footnote])
    rows = (
        [agent, *(float(f"{number:.10g}") for number in row)]
        for agent, own in histograms.items()
        for row in zip(*own, _percent_up_to(own), strict=True)
    )
    save_with_data(figure, folder / about.stem, ["agent", name, about.counted, "percent_up_to"], rows)


def _scale_x(axes: Axes, histograms: list[Histogram], may_be_log: bool) -> None:
    """On a logarithmic axis, the values of 0 show as the height at which a line comes in from the left."""
    positive = [Histogram.of(own.values, own.weights * (own.values > 0)) for own in histograms if own.values[-1] > 0]
    if may_be_log and positive:
        lowest, medians, highest = np.transpose([_landmarks(own) for own in positive])
        if highest.max() > _LOG_RANGE * medians.min():
            axes.set(xscale="log", xlim=(lowest.min() / 1.3, highest.max() * 1.3))
            label_log_axis(axes.xaxis)
            return
    if histograms:
        lowest, _, highest = np.transpose([_landmarks(own) for own in histograms])
        if margin := 0.04 * (highest.max() - lowest.min()):
            axes.set_xlim(lowest.min() - margin, highest.max() + margin)


def _landmarks(histogram: Histogram) -> np.ndarray:
    """The values at which the lower tail ends, half is reached, and the upper tail begins."""
    return histogram.values[_percent_up_to(histogram).searchsorted([_TAIL_PERCENT, 50, 100 - _TAIL_PERCENT])]
