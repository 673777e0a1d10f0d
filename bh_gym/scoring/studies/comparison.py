"""Agents side by side on the same seeds: `compare`, for Python and for the command."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bh_gym import __version__
from bh_gym.agents.registry import AGENTS
from bh_gym.errors import InputError, check_number, warn
from bh_gym.files import claim_file
from bh_gym.scenario import Scenario
from bh_gym.scenario.fields import as_record
from bh_gym.scenario.loading import ScenarioSource, load_scenario
from bh_gym.scoring.episodes.entrants import Entrant, entrants_of
from bh_gym.scoring.episodes.views import Wrappers
from bh_gym.scoring.studies.jobs import BOUND
from bh_gym.scoring.studies.ranking import ranked, ranking_metric
from bh_gym.scoring.studies.results import DIVISOR
from bh_gym.scoring.studies.study import StudyOptions, options_from_python
from bh_gym.scoring.studies.tables import LEGEND, summary_table, table_notes, write_episodes
from bh_gym.terminal.console import Report, printable, table_text

FORMAT_VERSION = 1


def contenders(agents: Any, wrappers: Any, power: str | None) -> list[Entrant]:
    """The agents of a comparison, in which the names of the divisor and of the bound are taken."""
    return entrants_of(agents, wrappers, power, reserved=(DIVISOR, BOUND))


def run_comparison(
    options: StudyOptions,
    agents: list[Entrant],
    scenarios: list[Scenario],
    field: str,
    bound: bool,
    out: Path | None,
    csv: Path | None,
    rank_by: str | None = None,
) -> Report:
    """Run the study. `field` names what the scenarios differ in, if there are several."""
    metric = ranking_metric(rank_by, scenarios)
    if bound and any(scenario.reward == "loss" for scenario in scenarios):
        warn("The lower bound is one on the SOD. It does not apply to the loss.")
    if csv:
        claim_file(csv, overwrite=None)
    rows = [*agents, BOUND] if bound and agents else [*agents]
    results = options.run_jobs(options.jobs(rows, scenarios), out and out / "jobs")
    if csv:
        write_episodes(csv, results.finished, [field] if field else [])
    points, text, jbspo_power = [], "", options.power or AGENTS[DIVISOR].power
    for scenario in scenarios:
        summaries = {str(agent): results.summary(agent, scenario) for agent in rows}
        summaries = ranked(summaries, metric) if metric else summaries
        point = {"scenario": as_record(scenario), "agents": {k: v for k, v in summaries.items() if v and k != BOUND}}
        points.append(point | ({"bound": summaries[BOUND]} if bound else {}))
        value = f", {field} = {getattr(scenario, field)}" if field else ""
        seeds = f"seeds {results.seeds[0]} to {results.seeds[-1]}"
        order = f", ranked by {metric}" if metric else ""
        text += f"Scenario {options.scenario}{value}, {scenario.episode_slots:,} slots, {seeds}{order}\n\n"
        text += f"{table_text(*summary_table(summaries, metric), text_columns=2)}\n"
        text += f"{notes}\n" if (notes := table_notes(summaries, jbspo_power)) else ""
    report = Report(format_version=FORMAT_VERSION, version=__version__, seeds=list(results.seeds))
    report |= {"sweep": field, "points": points} if field else points[0]
    report |= {
        "ranked_by": metric,
        "ratios_to": {"agent": DIVISOR, "power": jbspo_power},
        "failed": results.failures(),
        "warnings": results.warnings,
    }
    report.text = printable(text + LEGEND)
    return report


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
    workers: int = 1,
    cluster: str | None = None,
    **fields: Any,
) -> Report:
    """Run agents on the same episodes, as `bh-gym compare` does.

    The result is a dict with the content of that command's JSON. If you print it, you get the command's table.

    Args:
        agents: A list of anything that `evaluate` takes, or a dict of those by name.
        scenario: Anything that `load_scenario` takes.
        seeds: How many episodes each agent runs.
        first_seed: The seed of the first of them.
        wrappers: A function that wraps the env for all of your own agents, or a dict of such functions by name.
        power: Run every agent under this power rule: "optimized", "equal" or "sparse". By default each gets its own.
        sweep: Repeat the comparison for several values of one field, as in `{"packet_rate": [1000, 2000]}`.
        bound: Also compute an SOD that no policy can go below.
        rank_by: The metric that puts the agents in order, with the best first. By default they keep your order, but
            with `reward="loss"` they are ranked by `loss_percent`.
        out: A folder that keeps each finished episode, so that the same call can resume.
        csv: A new file for the metrics of every episode.
        workers: How many processes run episodes. With more than one, a script needs `if __name__ == "__main__":`.
        cluster: The address of a Ray cluster that runs the episodes instead.
        **fields: Fields whose values replace those of the scenario.
    """
    for name, value in {"seeds": seeds, "first_seed": first_seed}.items():
        check_number(name, value, name != "first_seed", 2**62, whole=True)
    base, (field, values) = load_scenario(scenario, **fields), next(iter((sweep or {"": ()}).items()))
    if sweep and (len(sweep) > 1 or not len(values)):
        raise InputError('sweep varies one field, as in sweep={"packet_rate": [1000, 2000]}.')
    scenarios = [load_scenario(base, **{field: value}) for value in values] or [base]
    name = str(scenario) if isinstance(scenario, str | os.PathLike) else "as given"
    options = options_from_python(
        workers, cluster, scenario=name, seeds=int(seeds), first_seed=int(first_seed), power=power
    )
    paths = (Path(out) if out else None), (Path(csv) if csv else None)
    return run_comparison(options, contenders(agents, wrappers, power), scenarios, field, bound, *paths, rank_by)
