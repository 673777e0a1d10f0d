"""The folder of `compare --report`."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib import rc_context

from bh_gym.engine.measures.flows import second_half_slot
from bh_gym.files import filled_at_once, write_csv, write_json
from bh_gym.reports.comparison import columns
from bh_gym.reports.comparison.cell_map import draw_maps
from bh_gym.reports.comparison.distribution_figures import draw_distributions
from bh_gym.reports.comparison.documents import latex_table, markdown_table
from bh_gym.reports.comparison.findings import Findings, Point, mean_and_interval
from bh_gym.reports.comparison.labels import METRIC_LABELS, field_label
from bh_gym.reports.comparison.pass_figures import draw_passes
from bh_gym.reports.comparison.sweep_figures import draw_sweep
from bh_gym.reports.comparison.sweeps import value_text
from bh_gym.scoring.studies.notes import (
    LEGEND,
    WHERE_QUEUES_GROW,
    coverage_notes,
    drops_bits,
    has_growing_queues,
    idle_notes,
)
from bh_gym.scoring.studies.tables import PACKET_METRICS, metric_columns, write_episodes
from bh_gym.terminal.console import progress_bar

_TABLE_METRICS = "loss_percent", "sod", "sod_ratio", "throughput_gbps", "satisfied_percent", "delay_ms"


def write_report(
    folder: Path, findings: Findings, content: dict[str, Any], metrics: Sequence[str] | None, extra: Sequence[str]
) -> None:
    """Write all files, or none. `content` is the comparison's JSON.

    Without chosen `metrics`, all are drawn, and the table has the main ones and the `extra` ones.
    """
    summaries = [summary for point in findings.points for summary in point.summaries.values()]
    known = list({key.removesuffix("_ci95"): 0 for summary in summaries for key in summary if key.endswith("_ci95")})
    valued = [metric for metric in known if any(summary.get(metric) is not None for summary in summaries)]
    usual = [*(metric for metric in PACKET_METRICS if metric in extra), *_TABLE_METRICS, *extra]  # the cost goes first
    shown = [metric for metric in dict.fromkeys(metrics or usual) if metric in known]
    drawn = [
        metric
        for metric in valued
        if (metric in metrics if metrics else metric in shown or any(summary.get(metric) for summary in summaries))
    ]
    with filled_at_once(folder) as partial, rc_context(columns.STYLE), progress_bar() as progress:
        write_json(partial / "results.json", content)
        write_episodes(partial / "episodes.csv", findings.results.finished, findings.fields)
        _write_means(partial / "table.csv", findings, known)
        _write_tables(partial, findings, shown)
        for metric in progress.track(drawn if findings.fields else [], description="Sweeps"):
            draw_sweep(findings, metric, partial / f"sweep-{metric}")
        for number, point in enumerate(progress.track(findings.points, description="Maps"), start=1):
            own = partial / _folder_name(number, point, len(findings.points))
            own.mkdir(exist_ok=True)
            draw_distributions(findings, point, own)
            draw_maps(findings, point, own)
            draw_passes(findings, point, own)


def _folder_name(number: int, point: Point, n_points: int) -> str:
    """The name of a point's own folder. Without a sweep it is empty, as the files go into the report's folder."""
    settings = [re.sub(r"[^\w.=+-]", "_", f"{f}={value_text(f, value)}")[:60] for f, value in point.values.items()]
    return "-".join([str(number).zfill(len(str(n_points))), *settings]) if settings else ""


def _write_means(path: Path, findings: Findings, metrics: Sequence[str]) -> None:
    """Every metric that is one number, unrounded and with its interval."""
    about = "power", "trainings", "seeds"
    header = [metric + part for metric in metrics for part in ("", "_ci95_low", "_ci95_high")]
    rows = (
        [agent, *point.values.values(), *map(summary.get, about)]
        + [each for metric in metrics for each in mean_and_interval(summary, metric)]
        for point in findings.points
        for agent, summary in point.summaries.items()
    )
    write_csv(path, ["agent", *findings.fields, *about, *header], rows)


def _write_tables(folder: Path, findings: Findings, metrics: Sequence[str]) -> None:
    rows = [(point, agent) for point in findings.points for agent in point.summaries]
    summaries = [point.summaries[agent] for point, agent in rows]
    counted = ["trainings"] * any(len(own) > 1 for own in findings.entries.values())
    header, figures = metric_columns(summaries, ["power", *counted, *metrics], metrics, METRIC_LABELS)
    notes = [LEGEND, *(note.fact for note in (*findings.notes, *coverage_notes(metrics)))]
    notes += [note.fact for note in idle_notes((agent, point.summaries[agent]) for point, agent in rows)]
    if any(map(has_growing_queues, summaries)):
        header.append("Queues")
        for row, (point, agent) in zip(figures, rows, strict=True):
            row.append(_state_of_queues(point, agent))
        notes.append(WHERE_QUEUES_GROW)
    if "sod" in metrics and any(drops_bits(each) and not has_growing_queues(each) for each in summaries):
        notes.append(
            "Dropped bits stay in the demand, so where bits are dropped, the SOD rises with the episode's length."
        )
    names = ([*(value_text(*setting) for setting in point.values.items()), agent] for point, agent in rows)
    table = (
        [*map(field_label, findings.fields), "Agent", *header],
        [[*first, *rest] for first, rest in zip(names, figures, strict=True)],
    )
    for name, as_text in (("table.tex", latex_table), ("table.md", markdown_table)):
        text = as_text(table, len(findings.fields) + 2, f"{findings.title}.", notes)
        (folder / name).write_text(text, encoding="utf-8")


def _state_of_queues(point: Point, agent: str) -> str:
    """The entry in the column "Queues". The lower bound, a failed agent and a very short episode get a dash."""
    summary, scenario = point.summaries[agent], point.scenario
    if "queue_growth_percent" not in summary or second_half_slot(scenario) == scenario.episode_slots:
        return "-"
    return "growing" if has_growing_queues(summary) else "steady"
