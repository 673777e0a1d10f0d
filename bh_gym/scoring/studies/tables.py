"""Results as rows, for the terminal, the report and CSV files."""

import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from bh_gym.files import write_csv
from bh_gym.scoring.studies.jobs import Job, Metrics

Table = tuple[list[str], list[list[str]]]  # the header and the rows
# Header, metric and decimals; None keeps three significant digits or more.
COLUMNS: list[tuple[str, str, int | None]] = [
    ("Power", "power", None),
    ("Loss %", "loss_percent", 2),
    ("Loss / JBSPO's", "loss_ratio", 3),
    ("Real-time loss %", "realtime_loss_percent", 2),
    ("Bulk loss %", "bulk_loss_percent", 2),
    ("Real-time delay (ms)", "realtime_delay_ms", 2),
    ("SOD (Mbit²)", "sod", None),
    ("SOD / JBSPO's", "sod_ratio", 3),
    ("SOD / bound", "bound_ratio", 2),
    ("Gbps", "throughput_gbps", 2),
    ("Unmet Gbps", "unmet_gbps", 2),
    ("Unused Gbps", "unused_gbps", 2),
    ("nJ/bit", "energy_nj_per_bit", None),
    ("Jain", "jain", 3),
    ("Sink Jain", "sink_jain", 3),
    ("Worst sink", "worst_sink_satisfaction", 2),
    ("Delay (ms)", "delay_ms", 1),
    ("p95 (ms)", "delay_p95_ms", 0),
    ("Dropped %", "dropped_percent", 1),
    ("Switch loss %", "switch_loss_percent", 1),
    ("Lock losses", "lock_losses", 1),
    ("Handovers", "handovers_per_slot", 1),
    ("Balance", "load_balance", 2),
    ("All gains", "saw_all_gains", 0),
    ("Decision (µs)", "decision_us", 0),
]
_WITH_INTERVAL = {"loss_percent", "loss_ratio", "sod", "sod_ratio", "throughput_gbps"}  # the JSON has the others'
_EVEN_AT_ZERO = {"loss_percent", "sod"}
MEANS_LEGEND = "Figures are means over the seeds, and ± gives their 95 % t-interval."
POWER_RULES_DIFFER = "These agents ran under different power rules, which can matter more than their choices of cells."
LEGEND = f"{MEANS_LEGEND} Brackets hold the 95 % bootstrap interval of a ratio."


def decimals_for(value: float) -> int:
    """How many decimals show three significant digits of a value, but at most six."""
    return min(max(2 - math.floor(math.log10(value)), 0), 6) if value > 0 else 0


def cell(summary: Metrics, metric: str, decimals: int | None, spread: bool = True) -> str:
    """A mean with its interval, or a dash if there is none."""
    value, interval = summary.get(metric), summary.get(f"{metric}_ci95")
    if value is None:
        return "-"
    if isinstance(value, str):
        return value
    if metric == "saw_all_gains":
        return {0: "no", 1: "yes"}.get(value, "at times")
    if decimals is None:
        decimals = decimals_for(value)
    text = f"{value:,.{decimals}f}"
    if interval is None or not spread or interval[0] == interval[1]:
        return text
    if metric.endswith("ratio"):
        return f"{text} [{interval[0]:,.{decimals}f}, {interval[1]:,.{decimals}f}]"
    return f"{text} ± {interval[1] - value:,.{decimals}f}"


def summary_table(summaries: Mapping[str, Metrics], ranked_by: str | None = None) -> Table:
    """The header, and a row per agent. Most columns are left out if they are zero or missing for all."""

    def is_shown(metric: str) -> bool:
        values = [summary[metric] for summary in summaries.values() if metric in summary]
        return bool(values) if metric in {*_EVEN_AT_ZERO, ranked_by} else any(values)

    columns = [(header, metric, decimals) for header, metric, decimals in COLUMNS if is_shown(metric)]
    if ranked_by and all(metric != ranked_by for _, metric, _ in columns):
        columns.insert(1, (ranked_by, ranked_by, None))
    rows = [
        [
            agent,
            *(cell(summary, metric, decimals, metric in _WITH_INTERVAL) for _, metric, decimals in columns),
        ]
        for agent, summary in summaries.items()
    ]
    return ["Agent", *(header for header, _, _ in columns)], rows


def power_note(rules: Iterable[str]) -> str:
    """A line for under a table, if its agents ran under different power rules."""
    if len({*rules}) < 2:
        return ""
    return (
        f"{POWER_RULES_DIFFER}\n"
        'To give them all the same rule, add --power equal or --power optimized. In Python, that is power="equal".\n'
    )


def table_notes(summaries: Mapping[str, Metrics], jbspo_power: str | None = None) -> str:
    """The lines that a reader of `summary_table` needs so as not to be misled. JBSPO need not have a row."""
    agents = {name: summary for name, summary in summaries.items() if "power" in summary}
    rules = [summary["power"] for summary in agents.values()]
    notes = power_note([*rules, jbspo_power] if jbspo_power else rules)
    if notes and jbspo_power and "jbspo" not in agents:
        notes = f"JBSPO, which the ratios refer to, ran at {jbspo_power} power.\n{notes}"
    if idle := ", ".join(name for name, summary in agents.items() if summary["jain"] is None):
        notes += f"No bit was delivered in some episode of {idle}, so its fairness, delay and nJ/bit have no value.\n"
    return notes


def write_episodes(path: Path, finished: Mapping[Job, Metrics], fields: Sequence[str]) -> None:
    """One CSV row per episode: its agent, these scenario fields, its seed, and each metric that is one number."""
    names = list({name: 0 for run in finished.values() for name, value in run.items() if not isinstance(value, list)})
    names.sort(key=lambda name: name == "power")  # it is last, so that the others keep the places of earlier releases
    rows = [
        [job.agent, *(getattr(job.scenario, field) for field in fields), job.seed, *map(run.get, names)]
        for job, run in finished.items()
    ]
    write_csv(path, ["agent", *fields, "seed", *names], rows)
