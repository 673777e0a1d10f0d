"""Agents side by side on the same seeds: `compare`, for Python and for the command."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from bh_gym import __version__
from bh_gym.agents.references import reference_power
from bh_gym.agents.registry import AGENTS
from bh_gym.errors import InputError, check_number, warn
from bh_gym.files import claim_empty_folder, claim_file
from bh_gym.reports.comparison.dimensioning import can_dimension, dimensioning_text, least_points
from bh_gym.reports.comparison.findings import Findings, Point
from bh_gym.reports.comparison.sweeps import Sweep, settings_text, sweep_of
from bh_gym.scenario import Scenario
from bh_gym.scenario.fields import as_record
from bh_gym.scenario.loading import ScenarioSource, load_scenario
from bh_gym.scoring.episodes.entrants import Entrant
from bh_gym.scoring.episodes.trainings import entries_by_name
from bh_gym.scoring.episodes.views import Wrappers
from bh_gym.scoring.studies.jobs import BOUND
from bh_gym.scoring.studies.notes import (
    LEGEND,
    coverage_notes,
    growth_notes,
    idle_notes,
    notes_text,
    power_notes,
    training_notes,
)
from bh_gym.scoring.studies.ranking import checked_metric, ranked, ranking_metric
from bh_gym.scoring.studies.results import DIVISOR, Results, divisor_of
from bh_gym.scoring.studies.study import StudyOptions, options_from_python
from bh_gym.scoring.studies.tables import PACKET_METRICS, summary_table, write_episodes
from bh_gym.terminal.console import Report, printable, table_text

FORMAT_VERSION = 1
MAX_REPORT_POINTS = 400
Entries = dict[str, list[Entrant]]  # each agent's trainings


class Wanted(NamedTuple):
    """What a comparison should give. `compare` describes each."""

    bound: bool
    rank_by: str | None
    out: Path | None
    csv: Path | None
    report: Path | None
    metrics: Sequence[str] | None


def contenders(agents: Any, wrappers: Any, power: str | None) -> Entries:
    """The agents of a comparison, in which the names of the divisor and of the bound are taken."""
    return entries_by_name(agents, wrappers, power, reserved=(DIVISOR, BOUND))


def run_comparison(options: StudyOptions, entries: Entries, sweep: Sweep, wanted: Wanted) -> Report:
    """Run the study, and write the files that are wanted."""
    metric = ranking_metric(wanted.rank_by, sweep.scenarios)
    _check(wanted, sweep)
    divisor = divisor_of(sweep.scenarios)
    if any(training.given != divisor for training in entries.get(divisor, ())):
        raise InputError(f"The ratios refer to the built-in agent {divisor}, so give your own agent another name.")
    agents = [training for own in entries.values() for training in own]
    jobs = options.jobs([*agents, BOUND] if wanted.bound and agents else agents, sweep.scenarios)
    results = options.run_jobs(jobs, wanted.out and wanted.out / "jobs")
    if wanted.csv:
        write_episodes(wanted.csv, results.finished, sweep.fields)

    points = [_point(results, entries, sweep, scenario, wanted.bound, metric) for scenario in sweep.scenarios]
    own_power = AGENTS[DIVISOR].power if divisor == DIVISOR else reference_power(sweep.scenarios[0])
    divisor_power = options.power or own_power
    notes = power_notes((row for point in points for row in point.summaries.items()), divisor_power, divisor)
    notes += training_notes(entries, {name: len(own) for name, own in entries.items()})
    extra = [*(name for scenario in sweep.scenarios for name in _own_metrics(scenario)), *([metric] if metric else [])]

    report = Report(format_version=FORMAT_VERSION, version=__version__, seeds=list(results.seeds))
    report |= _found(points, sweep.fields, list(entries)) | {
        "ranked_by": metric,
        "ratios_to": {"agent": divisor, "power": divisor_power},
        "failed": results.failures(),
        "warnings": results.warnings,
        "notes": notes_text(notes).splitlines(),
    }
    order = f", ranked by {metric}" if metric else ""
    tables = [_table(_title(options, [point], point.values) + order, point, extra) for point in points]
    answer = [f"{dimensioning_text(points, list(entries))}\n\n"] if can_dimension(points) else []
    report.text = printable("".join([*tables, *answer, notes_text(notes), LEGEND]))
    if wanted.report:
        from bh_gym.reports.comparison.report import write_report  # matplotlib is slow to import

        findings = Findings(_title(options, points, {}), sweep.fields, points, entries, results, notes)
        write_report(wanted.report, findings, report, wanted.metrics, extra)
    return report


def _own_metrics(scenario: Scenario) -> list[str]:
    """What a table shows for this scenario besides the usual. A reward without a metric shows only in the return."""
    of_sweep = ["sweep_percent", "coverage_percent"] if scenario.sync_slots else []
    if scenario.reward == "packets":
        return [*PACKET_METRICS, *of_sweep]
    return of_sweep if scenario.reward in ("sod", "loss") else ["return", *of_sweep]


def _check(wanted: Wanted, sweep: Sweep) -> None:
    """Stop before the study if its results could not be given."""
    for reward, cost in {"loss": "the loss", "packets": "the packets' time"}.items():
        if wanted.bound and any(scenario.reward == reward for scenario in sweep.scenarios):
            warn(f"The lower bound is one on the SOD. It does not apply to {cost}.")
    if wanted.metrics and not wanted.report:
        warn("--metrics has no effect without --report. Leave it out.")
    for metric in wanted.metrics or ():
        checked_metric(metric, sweep.scenarios, "report")
        if metric == "bound_ratio" and not wanted.bound:
            raise InputError("The metric bound_ratio needs the lower bound. Add --bound.")
    if wanted.report:
        if len(sweep.scenarios) > MAX_REPORT_POINTS:
            raise InputError(f"A report is limited to {MAX_REPORT_POINTS} points of a sweep. Use fewer values.")
        for path in filter(None, (wanted.out, wanted.csv)):
            if path.resolve().is_relative_to(wanted.report.resolve()):
                raise InputError(f"The report needs {wanted.report} for itself. Put {path} somewhere else.")
        claim_empty_folder(wanted.report)
    if wanted.csv:
        claim_file(wanted.csv, overwrite=None)


def _point(
    results: Results, entries: Entries, sweep: Sweep, scenario: Scenario, bound: bool, metric: str | None
) -> Point:
    summaries = {str(name): results.summary(own, scenario) for name, own in entries.items()}
    summaries = {name: own and own | {"trainings": len(entries[name])} for name, own in summaries.items()}
    summaries |= {BOUND: results.summary(BOUND, scenario)} if bound else {}
    return Point(scenario, sweep.values_at(scenario), ranked(summaries, metric) if metric else summaries)


def _found(points: list[Point], fields: Sequence[str], agents: list[str]) -> dict[str, Any]:
    """The results, for JSON."""
    records = [
        {
            "scenario": as_record(point.scenario),
            "agents": {name: own for name, own in point.summaries.items() if own and name != BOUND},
            **({"bound": point.summaries[BOUND]} if BOUND in point.summaries else {}),
        }
        for point in points
    ]
    if not fields:
        return records[0]
    found = {"sweep": fields[0] if len(fields) == 1 else list(fields), "points": records}
    if not can_dimension(points):
        return found
    return found | {"least": {str(name): [point.values for point in least_points(points, name)] for name in agents}}


def _title(options: StudyOptions, points: list[Point], values: Mapping[str, Any]) -> str:
    """The scenario with these swept `values`, the episodes' length if all points share it, and the seeds."""
    lengths = {
        f"{scenario.episode_slots:,} slots"
        + f" with {scenario.warmup_slots:,} of warm-up" * bool(scenario.warmup_slots)
        for scenario, _, _ in points
    }
    seeds = f"seeds {options.first_seed} to {options.first_seed + options.seeds - 1}"
    parts = [f"Scenario {options.scenario}", settings_text(values), *(lengths if len(lengths) == 1 else ()), seeds]
    return ", ".join(filter(None, parts))


def _table(title: str, point: Point, extra: Sequence[str]) -> str:
    summaries = point.summaries.items()
    notes = notes_text([*idle_notes(summaries), *growth_notes(summaries), *coverage_notes(extra)])
    table = table_text(*summary_table(point.summaries, extra), text_columns=2)
    return f"{title}\n\n{table}\n" + f"{notes}\n" * bool(notes)


def compare(
    agents: Any,
    scenario: ScenarioSource = "paper",
    *,
    seeds: int = 5,
    first_seed: int = 1000,
    wrappers: Wrappers | Mapping[str, Wrappers] | None = None,
    power: str | None = None,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    bound: bool = False,
    rank_by: str | None = None,
    out: str | os.PathLike[str] | None = None,
    csv: str | os.PathLike[str] | None = None,
    report: str | os.PathLike[str] | None = None,
    metrics: Sequence[str] | None = None,
    workers: int = 1,
    cluster: str | None = None,
    **fields: Any,
) -> Report:
    """Run agents on the same episodes, as `bh-gym compare` does.

    The result is a dict with the content of that command's JSON. If you print it, you get the command's table.

    Args:
        agents: A list of anything that `evaluate` takes, or a dict of those by name. To score several trainings
            of one learner as one entry, write `{"mine": [first, second, third]}`.
        scenario: Anything that `load_scenario` takes.
        seeds: How many episodes each agent runs.
        first_seed: The seed of the first of them.
        wrappers: A function that wraps the env for all of your own agents, or a dict of such functions by name.
        power: Run every agent under this power rule: "optimized", "equal" or "sparse". By default each gets its own.
        sweep: Repeat the comparison for the values of one or two fields, as in `{"packet_rate": [1000, 2000]}`.
        bound: Also compute an SOD that no policy can go below.
        rank_by: The metric that puts the agents in order, with the best first. By default they keep your order, but
            with `reward="loss"` they are ranked by `loss_percent`, and with `reward="packets"` by `packet_time_ms`.
        out: A folder that keeps each finished episode, so that the same call can resume.
        csv: A new file for the metrics of every episode.
        report: A new or empty folder for figures and tables.
        metrics: The metrics that the report draws and puts into its table. By default it draws all of them.
        workers: How many processes run episodes. With more than one, a script needs `if __name__ == "__main__":`.
        cluster: The address of a Ray cluster that runs the episodes instead.
        **fields: Fields whose values replace those of the scenario.
    """
    for name, value in {"seeds": seeds, "first_seed": first_seed}.items():
        check_number(name, value, name != "first_seed", 2**62, whole=True)
    swept = sweep_of({} if sweep is None else sweep, lambda **values: load_scenario(scenario, **fields | values))
    for field in fields.keys() & swept.fields:
        warn(f"The argument {field} has no effect together with a sweep of {field}. Leave it out.")
    name = str(scenario) if isinstance(scenario, str | os.PathLike) else "as given"
    options = options_from_python(
        workers, cluster, scenario=name, seeds=int(seeds), first_seed=int(first_seed), power=power
    )
    out, csv, report = (Path(path) if path else None for path in (out, csv, report))
    wanted = Wanted(bound, rank_by, out, csv, report, [metrics] if isinstance(metrics, str) else metrics)
    return run_comparison(options, contenders(agents, wrappers, power), swept, wanted)
