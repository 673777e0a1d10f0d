"""A metric against the swept fields: lines for one field, and heat maps for two."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from bh_gym.plots import COLOURS, label_log_axis, line_looks, save_with_data
from bh_gym.reports.comparison import columns
from bh_gym.reports.comparison.dimensioning import could_be_luck, least_points
from bh_gym.reports.comparison.findings import Findings, Point, mean_and_interval
from bh_gym.reports.comparison.labels import METRIC_LABELS, agent_labels, field_label
from bh_gym.reports.comparison.sweeps import value_text
from bh_gym.scoring.studies.notes import rises_with_length
from bh_gym.scoring.studies.tables import ENOUGH_SATISFIED_PERCENT, decimals_for, unit_of

_LOG_RANGE = 50  # values that span more than this factor get a logarithmic scale
_MOST_TICKS, _MOST_WRITTEN_COLUMNS = 10, 7
_LEAST_TICK_GAP = 0.12  # the swept values get the ticks if they are at least this share of the axis apart
_AGENTS_SPREAD = 0.4  # how much of the room between two choices the agents take, so that their bars do not overlap
_MARK_COLOUR = COLOURS[5]
_LEAST = f"Just enough for {ENOUGH_SATISFIED_PERCENT} % of the cells"


class _Sample(NamedTuple):
    """An agent's metric at one point, in the figure's unit."""

    point: Point
    mean: float  # NaN if it has no value
    low: float  # NaN without an interval
    high: float
    is_growing: bool  # whether it rises with the episode's length
    is_least: bool  # whether it is one of the agent's `least_points`
    could_be_luck: bool  # whether it is such a point, but perhaps only on these seeds


class _Series(NamedTuple):
    """One agent's line or panel."""

    name: str
    look: dict[str, Any]
    samples: list[_Sample]


def draw_sweep(findings: Findings, metric: str, stem: Path) -> None:
    """Write the metric's figure and its data."""
    points = findings.points
    label, factor = unit_of(metric, METRIC_LABELS.get(metric, metric), _summaries(points))
    agents = dict.fromkeys([*findings.entries, *points[0].summaries])  # in the user's order, and then the bound
    series = {agent: _samples(points, agent, metric, factor) for agent in agents}
    names = agent_labels(points, list(series))
    shown = [
        _Series(names[agent], look, own)
        for (agent, own), look in zip(series.items(), line_looks(), strict=False)  # an agent keeps its look throughout
        if any(np.isfinite(each.mean) for each in own)
    ]
    draw = _lines if len(findings.fields) == 1 else _heat_maps
    figure = draw(findings.fields, shown, metric, label)
    rows = (
        [agent, *each.point.values.values(), *mean_and_interval(each.point.summaries[agent], metric)]
        + [each.is_least] * (metric == "satisfied_percent")
        for agent, own in series.items()
        for each in own
    )
    header = [
        "agent",
        *findings.fields,
        metric,
        "ci95_low",
        "ci95_high",
        *["is_least"] * (metric == "satisfied_percent"),
    ]
    save_with_data(figure, stem, header, rows)


def _summaries(points: Sequence[Point]) -> list[dict[str, Any]]:
    return [summary for point in points for summary in point.summaries.values()]


def _samples(points: Sequence[Point], agent: str, metric: str, factor: float) -> list[_Sample]:
    least = least_points(points, agent) if metric == "satisfied_percent" else []
    samples = []
    for point in points:
        summary, is_least = point.summaries[agent], any(point is each for each in least)
        mean, low, high = factor * np.array(mean_and_interval(summary, metric), float)
        is_growing = rises_with_length(metric, summary)
        samples.append(_Sample(point, mean, low, high, is_growing, is_least, is_least and could_be_luck(summary)))
    return samples


def _is_numeric(values: Sequence[Any]) -> bool:
    return all(type(value) in (int, float) for value in values)


def _suits_log(values: Any) -> bool:
    return bool(0 < _LOG_RANGE * np.nanmin(values) < np.nanmax(values))


def _all_samples(series: Sequence[_Series]) -> list[_Sample]:
    return [each for own in series for each in own.samples]


def _distinct(field: str, series: Sequence[_Series]) -> list[Any]:
    """The field's values: numbers in rising order, and anything else as it was given."""
    values = [each.point.values[field] for each in series[0].samples]
    values = [value for place, value in enumerate(values) if value not in values[:place]]
    return sorted(values) if _is_numeric(values) else values


def _name_ticks(axis: Any, field: str, values: Sequence[Any], places: Sequence[float]) -> None:
    """Label the places with the values, but only so many that they can be read."""
    step = -(-len(values) // _MOST_TICKS)
    texts = [value_text(field, value) for value in values[::step]]
    is_crowded = axis.axis_name == "x" and len(texts) * max(map(len, texts)) > 36
    axis.set_ticks(places[::step], texts, **({"rotation": 30, "ha": "right"} if is_crowded else {}))
    axis.set_ticks([], minor=True)


def _footnotes(series: Sequence[_Series]) -> list[str]:
    return [columns.GROWING_FOOTNOTE] * any(each.is_growing for each in _all_samples(series))


def _lines(fields: Sequence[str], series: list[_Series], metric: str, label: str) -> Figure:
    (field,) = fields
    figure, axes = columns.line_figure(field_label(field), label)
    values = _distinct(field, series)
    places = values if (is_numeric := _is_numeric(values)) else list(range(len(values)))
    handles: list[Any] = []
    for number, (_, look, samples) in enumerate(series):
        shift = 0 if is_numeric else _AGENTS_SPREAD * ((number + 0.5) / len(series) - 0.5)
        in_order = sorted(samples, key=lambda each: values.index(each.point.values[field]))
        placed = [(places[values.index(each.point.values[field])] + shift, each) for each in in_order]
        x, mean, low, high = np.array([(place, each.mean, each.low, each.high) for place, each in placed]).T
        look |= {} if is_numeric else {"linestyle": "none"}  # nothing lies between two choices
        handles += axes.plot(x, mean, fillstyle="none", **look)
        axes.errorbar(x, mean, [mean - low, high - mean], fmt="none", color=look["color"], elinewidth=0.7, capsize=2)
        for place, each in placed:
            _mark_on_line(axes, place, each, look["color"])
    _scale_x(axes, field, values, places)
    _scale_y(axes, metric, np.array([each.mean for each in _all_samples(series)]))
    names = [own.name for own in series]
    if metric == "satisfied_percent":
        axes.axhline(ENOUGH_SATISFIED_PERCENT, color="grey", linewidth=0.7, zorder=1)
    if any(each.is_least for each in _all_samples(series)):
        handles, names = [*handles, Line2D([], [], **_ring("black"))], [*names, _LEAST]
    columns.add_legend(figure, handles, names)
    has_bars = any(each.high > each.low for each in _all_samples(series))
    columns.add_footnote(figure, ["The bars are 95 % intervals."] * has_bars + _footnotes(series))
    return figure


def _ring(colour: str) -> dict[str, Any]:
    return {"marker": "o", "markersize": 10, "fillstyle": "none", "linestyle": "none", "color": colour}


def _mark_on_line(axes: Axes, x: float, sample: _Sample, colour: str) -> None:
    if sample.is_least:
        axes.plot(x, sample.mean, clip_on=False, **_ring(colour))
    if sample.is_growing:
        axes.annotate(columns.GROWING_MARK, (x, sample.mean), (-7, 0), textcoords="offset points", color=colour)


def _scale_x(axes: Axes, field: str, values: list[Any], places: list[Any]) -> None:
    if not _is_numeric(values):
        axes.set_xlim(-0.5, len(values) - 0.5)
        _name_ticks(axes.xaxis, field, values, places)
    elif _suits_log(values):
        axes.set_xscale("log")
        label_log_axis(axes.xaxis)
    elif np.all(np.diff(values) >= _LEAST_TICK_GAP * np.ptp(values)):
        _name_ticks(axes.xaxis, field, values, places)
    else:
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=all(type(value) is int for value in values)))


def _scale_y(axes: Axes, metric: str, means: np.ndarray) -> None:
    """An interval may reach past what is possible, and the axis ends there. The data keeps the whole interval."""
    if _suits_log(means):
        axes.set_yscale("log")
        axes.set_ylim(np.nanmin(means) / 2, np.nanmax(means) * 2)
        label_log_axis(axes.yaxis)
        return
    low, high = axes.get_ylim()
    high = min(high, 103) if metric.endswith("_percent") else high
    axes.set_ylim(max(low, -0.03 * high) if np.nanmin(means) >= 0 else low, high)
    axes.ticklabel_format(axis="y", useOffset=False)


def _heat_maps(fields: Sequence[str], series: list[_Series], metric: str, label: str) -> Figure:
    across, up = fields
    x_values, y_values = _distinct(across, series), _distinct(up, series)
    figure, panels = columns.panel_figure([own.name for own in series], 0.85 + 0.22 * np.clip(len(y_values), 4, 10))
    means = [each.mean for each in _all_samples(series)]
    limits = (0, 100) if metric == "satisfied_percent" else (np.nanmin(means), np.nanmax(means))
    has_room = len(x_values) <= _MOST_WRITTEN_COLUMNS and len(y_values) <= _MOST_TICKS
    norm = (LogNorm if _suits_log(limits) else Normalize)(*limits)
    for axes, (_, _, samples) in zip(panels, series, strict=True):
        grid = np.full((len(y_values), len(x_values)), np.nan)
        places = [
            (x_values.index(each.point.values[across]), y_values.index(each.point.values[up])) for each in samples
        ]
        for (x, y), each in zip(places, samples, strict=True):
            grid[y, x] = each.mean
        image = axes.pcolormesh(range(len(x_values)), range(len(y_values)), grid, norm=norm, shading="nearest")
        for (x, y), each in zip(places, samples, strict=True):
            _mark_in_grid(axes, x, y, each, norm, _number_text(metric, each.mean) * has_room)
        axes.set(xlabel=field_label(across), ylabel=field_label(up))
        for axis, field, values in ((axes.xaxis, across, x_values), (axes.yaxis, up, y_values)):
            _name_ticks(axis, field, values, range(len(values)))
    bar = figure.colorbar(image, ax=panels, label=label, aspect=14 * min(len(panels), 3), pad=0.03)
    if isinstance(norm, LogNorm):
        label_log_axis(bar.ax.yaxis)
    marks = [f"Framed: {_LEAST.lower()}."] * any(each.is_least for each in _all_samples(series))
    marks += ["A dashed frame could be luck."] * any(each.could_be_luck for each in _all_samples(series))
    columns.add_footnote(figure, marks + _footnotes(series))
    return figure


def _number_text(metric: str, value: float) -> str:
    if np.isnan(value):
        return "–"
    decimals = 1 if metric == "satisfied_percent" else decimals_for(value)
    return f"{value:,.{decimals}f}" if abs(value) < 1e5 else f"{value:.1e}"


def _mark_in_grid(axes: Axes, x: int, y: int, sample: _Sample, norm: Normalize, number: str) -> None:
    if sample.is_least:
        frame = Rectangle((x - 0.5, y - 0.5), 1, 1, fill=False, edgecolor=_MARK_COLOUR, linewidth=1.8, clip_on=False)
        axes.add_patch(frame).set(zorder=3, linestyle=(0, (2, 1)) if sample.could_be_luck else "solid")
    text = number + columns.GROWING_MARK * sample.is_growing
    colour = "white" if norm(sample.mean) < 0.55 else "black"
    axes.text(x, y, text, ha="center", va="center", fontsize=7, color=colour, in_layout=False)
