"""Results as rows, for the terminal, the report and CSV files."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path

from bh_gym.files import write_csv
from bh_gym.scenario.fields import function_name
from bh_gym.scoring.studies.jobs import Job, Metrics

Table = tuple[list[str], list[list[str]]]  # the header and the rows
# Header, metric and decimals; None keeps three significant digits or more. `unit_of` replaces a header's "Gbps".
COLUMNS: list[tuple[str, str, int | None]] = [
    ("Power", "power", None),
    ("Return", "return", None),
    ("Packet (ms)", "packet_time_ms", None),
    ("Packet / reference's", "packet_time_ratio", 3),
    ("Packet Mbps, p5", "packet_mbps_p5", None),
    ("Packet Mbps, p50", "packet_mbps_p50", None),
    ("Swept %", "sweep_percent", 1),
    ("Covered %", "coverage_percent", 1),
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
    ("Satisfied %", "satisfied_percent", 1),
    ("nJ/bit", "energy_nj_per_bit", None),
    ("Jain", "jain", 3),
    ("Sink Jain", "sink_jain", 3),
    ("Worst sink", "worst_sink_satisfaction", 2),
    ("Delay (ms)", "delay_ms", 1),
    ("p95 (ms)", "delay_p95_ms", 0),
    ("Dropped %", "dropped_percent", 1),
    ("Switch loss %", "switch_loss_percent", 1),
    ("Lock losses", "lock_losses", 1),
    ("Handovers", "handovers_per_slot", 2),
    ("Balance", "load_balance", 2),
    ("Outage %", "outage_percent", 2),
    ("Peak dBW/m²/MHz", "peak_flux_dbw_m2_mhz", 1),
    ("All gains", "saw_all_gains", 0),
    ("Decision (µs)", "decision_us", 0),
]
_LOOKS = {metric: (header, decimals) for header, metric, decimals in COLUMNS}
_LOOKS |= {"trainings": ("Trainings", 0), "offered_gbps": ("Offered Gbps", 2), "load": ("Load", None)}
_WITH_INTERVAL = {"loss_percent", "loss_ratio", "sod", "sod_ratio", "throughput_gbps", "return"}  # JSON has the others'
_WITH_INTERVAL |= {"packet_time_ms", "packet_time_ratio"}
PACKET_METRICS = "packet_time_ms", "packet_time_ratio", "packet_mbps_p5", "packet_mbps_p50"
_ON_REQUEST = {"return", *PACKET_METRICS}
_EVEN_AT_ZERO = {"loss_percent", "sod", "satisfied_percent"}
_RATE_UNITS = {"Gbps": 1.0, "Mbps": 1e3, "kbps": 1e6, "bps": 1e9}  # how many of each make a Gbps
# These come last in a CSV file, so that the other columns keep the places that they had in earlier releases.
_LATE_COLUMNS = {
    *("peak_beam_power_w", "satisfied_percent", "queue_growth_percent", "return", "power", *PACKET_METRICS),
    *("outage_percent", "peak_flux_dbw_m2_mhz"),
}
ENOUGH_SATISFIED_PERCENT = 95


def satisfies_enough(summary: Metrics) -> bool:
    """Whether an agent satisfies as many of the cells as a design should, in the mean over the seeds."""
    return (summary.get("satisfied_percent") or 0) >= ENOUGH_SATISFIED_PERCENT


def decimals_for(value: float) -> int:
    """How many decimals show three significant digits of a value, but at most six."""
    return min(max(2 - math.floor(math.log10(abs(value))), 0), 6) if 0 < abs(value) < math.inf else 0


def rate_unit(rates_gbps: Iterable[float]) -> tuple[str, float]:
    """The largest unit in which the highest rate is at least 0.1, and the factor from Gbps to that unit."""
    highest_gbps = max(rates_gbps, default=0)
    fitting = ((unit, factor) for unit, factor in _RATE_UNITS.items() if highest_gbps * factor >= 0.1)
    return next(fitting, ("Gbps", 1.0))


def unit_of(metric: str, title: str, summaries: Iterable[Metrics]) -> tuple[str, float]:
    """The title of a metric, and the factor for its values. A rate gets the unit that suits these summaries."""
    if not metric.endswith("_gbps"):
        return title, 1.0
    unit, factor = rate_unit(summary.get(metric) or 0 for summary in summaries)
    return title.replace("Gbps", unit), factor


def cell(summary: Metrics, metric: str, decimals: int | None, spread: bool = True, factor: float = 1.0) -> str:
    """A mean with its interval, both times `factor`, or a dash if there is none."""
    value, interval = summary.get(metric), summary.get(f"{metric}_ci95")
    if value is None:
        return "-"
    if isinstance(value, str):
        return value
    if metric == "saw_all_gains":
        return {0: "no", 1: "yes"}.get(value, "at times")
    value *= factor
    if metric.endswith("_gbps") and round(value, 6):  # a rate always shows three digits
        decimals = max(decimals or 0, decimals_for(value))
    elif decimals is None:
        decimals = decimals_for(value)
    text = f"{value:,.{decimals}f}"
    if interval is None or not spread or interval[0] == interval[1]:
        return text
    low, high = (factor * end for end in interval)
    if metric.endswith("ratio"):
        return f"{text} [{low:,.{decimals}f}, {high:,.{decimals}f}]"
    return f"{text} ± {high - value:,.{decimals}f}"


def metric_columns(
    summaries: Sequence[Metrics],
    metrics: Sequence[str],
    with_interval: Collection[str],
    titles: Mapping[str, str] | None = None,
) -> Table:
    """A column for each metric, and a row for each summary. The `titles` replace the short ones of the terminal."""
    header, rows = [], [list[str]() for _ in summaries]
    for metric in metrics:
        title, decimals = _LOOKS.get(metric, (metric, None))
        title, factor = unit_of(metric, (titles or {}).get(metric, title), summaries)
        header.append(title)
        for row, summary in zip(rows, summaries, strict=True):
            row.append(cell(summary, metric, decimals, metric in with_interval, factor))
    return header, rows


def summary_table(summaries: Mapping[str, Metrics], extra: Sequence[str] = ()) -> Table:
    """The header, and a row per agent. Unless it is `extra`, a column that is zero for all is mostly left out."""

    def is_shown(metric: str) -> bool:
        values = [summary[metric] for summary in summaries.values() if metric in summary]
        return bool(values) if metric in {*_EVEN_AT_ZERO, *extra} else metric not in _ON_REQUEST and any(values)

    metrics = [metric for _, metric, _ in COLUMNS if is_shown(metric)]
    metrics[1:1] = [metric for metric in dict.fromkeys(extra) if metric not in metrics and is_shown(metric)]
    header, rows = metric_columns(list(summaries.values()), metrics, _WITH_INTERVAL)
    return ["Agent", *header], [[agent, *row] for agent, row in zip(summaries, rows, strict=True)]


def episode_columns(runs: Iterable[Metrics]) -> list[str]:
    """The metrics that fit into one cell of a CSV file."""
    names = list({name: 0 for run in runs for name, value in run.items() if not isinstance(value, list)})
    return sorted(names, key=lambda name: name in _LATE_COLUMNS)


def write_episodes(path: Path, finished: Mapping[Job, Metrics], fields: Sequence[str]) -> None:
    """One CSV row per episode: its agent, these scenario fields, its seed, and each metric that is one number."""
    names = episode_columns(finished.values())
    rows = (
        [job.agent, *(_as_written(getattr(job.scenario, field)) for field in fields), job.seed, *map(run.get, names)]
        for job, run in finished.items()
    )
    write_csv(path, ["agent", *fields, "seed", *names], rows)


def _as_written(value: object) -> object:
    return function_name(value) if callable(value) else value
