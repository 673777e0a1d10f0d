"""What a comparison has found, point by point."""

from typing import Any, NamedTuple

from bh_gym.scenario import Scenario
from bh_gym.scoring.episodes.entrants import Entrant
from bh_gym.scoring.studies.jobs import Metrics
from bh_gym.scoring.studies.notes import Note
from bh_gym.scoring.studies.results import Results


class Point(NamedTuple):
    """One scenario of a sweep."""

    scenario: Scenario
    values: dict[str, Any]  # of the swept fields
    summaries: dict[str, Metrics]  # for each row of its table; empty if all of an agent's episodes have failed


class Findings(NamedTuple):
    """All that a report is made from."""

    title: str  # it names the scenario and the seeds
    fields: tuple[str, ...]  # those that are swept
    points: list[Point]
    entries: dict[str, list[Entrant]]  # each agent's trainings, in the user's order
    results: Results
    notes: list[Note]  # those that hold for all points


def mean_and_interval(summary: Metrics, metric: str) -> list[float | None]:
    """A metric's mean and the two ends of its interval, with None for any that is missing."""
    return [summary.get(metric), *(summary.get(f"{metric}_ci95") or (None, None))]
