"""Summaries as rows of text, for the terminal and the report."""

import math
from collections.abc import Mapping

from bh_gym.train.jobs import Metrics

# Header, metric and decimals; None keeps three significant digits or more.
COLUMNS: list[tuple[str, str, int | None]] = [
    ("SOD (Mbit²)", "sod", None),
    ("SOD / JBSPO's", "sod_ratio", 3),
    ("Gbps", "throughput_gbps", 2),
    ("Jain", "jain", 3),
    ("µs/decision", "decision_us", 0),
]
LEGEND = "± is a 95 % t-interval over seeds; [ ] is a 95 % bootstrap interval on the paired ratio."


def cell(summary: Metrics, metric: str, decimals: int | None, spread: bool = True) -> str:
    """A mean with its interval, or a dash if there is none."""
    value, interval = summary.get(metric), summary.get(f"{metric}_ci95")
    if value is None:
        return "-"
    if decimals is None:
        decimals = min(max(2 - math.floor(math.log10(value)), 0), 6) if value > 0 else 0
    text = f"{value:,.{decimals}f}"
    if interval is None or not spread or interval[0] == interval[1]:
        return text
    if metric.endswith("ratio"):
        return f"{text} [{interval[0]:,.{decimals}f}, {interval[1]:,.{decimals}f}]"
    return f"{text} ± {interval[1] - value:,.{decimals}f}"


def summary_table(summaries: Mapping[str, Metrics]) -> tuple[list[str], list[list[str]]]:
    """The header, and a row per agent. Columns that no agent has are left out."""
    columns = [column for column in COLUMNS if any(column[1] in summary for summary in summaries.values())]
    rows = [
        [
            agent,
            *(cell(summary, metric, decimals, metric != "decision_us") for _, metric, decimals in columns),
        ]
        for agent, summary in summaries.items()
    ]
    return ["Agent", *(header for header, _, _ in columns)], rows
