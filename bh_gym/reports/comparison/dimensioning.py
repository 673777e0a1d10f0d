"""How little a satellite needs, or how much it carries, if it is to satisfy nearly all of its cells."""

import math
from collections.abc import Sequence

from bh_gym.reports.comparison.findings import Point
from bh_gym.reports.comparison.sweeps import settings_text
from bh_gym.scenario import Scenario
from bh_gym.scenario.fields import about
from bh_gym.scoring.studies.jobs import Metrics
from bh_gym.scoring.studies.notes import has_growing_queues
from bh_gym.scoring.studies.tables import ENOUGH_SATISFIED_PERCENT, cell, satisfies_enough

_RESOURCES = (
    *("n_beams", "n_satellites", "max_power_w", "max_beam_power_w", "bandwidth_mhz"),
    *("tx_gain_dbi", "rx_gain_dbi", "buffer_packets"),
)
_BURDENS = (
    *("packet_rate", "packet_bits", "sinks_per_cell", "sink_density_per_m2", "n_cells", "hotspot_gain"),
    *("rain_db", "other_loss_db", "noise_power_w"),
)
# An engineer wants the least of a resource, and the most of a burden.
_COST_SIGN = dict.fromkeys(_RESOURCES, 1) | dict.fromkeys(_BURDENS, -1)


def can_dimension(points: Sequence[Point]) -> bool:
    """Whether a swept field is a resource or a burden."""
    return any(field in _COST_SIGN for field in points[0].values)


def least_points(points: Sequence[Point], agent: str) -> list[Point]:
    """The points at which the agent satisfies enough cells, except those for which a cheaper one does so too.

    With two fields there may be several, such as few beams with much power, and many beams with little.
    """
    enough = [point for point in points if satisfies_enough(point.summaries[agent])] if can_dimension(points) else []
    return [point for point in enough if not any(_is_cheaper(other, point) for other in enough)]


def _is_cheaper(first: Point, second: Point) -> bool:
    """Whether it costs less in each field in which they differ. Fields such as `colours` have no such order."""
    differing = [field for field, value in first.values.items() if value != second.values[field]]
    return bool(differing) and all(
        field in _COST_SIGN and _cost(first, field) < _cost(second, field) for field in differing
    )


def _cost(point: Point, field: str) -> float:
    """A resource that is not set, such as `buffer_packets`, has no limit."""
    return _COST_SIGN[field] * (math.inf if point.values[field] is None else point.values[field])


def dimensioning_text(points: Sequence[Point], agents: Sequence[str]) -> str:
    """The answer in words, with a line for each point that `least_points` gives."""
    ordered = [field for field in points[0].values if field in _COST_SIGN]
    wanted = " and ".join(f"the {'least' if _COST_SIGN[field] > 0 else 'most'} {field}" for field in ordered)
    lines = [f"Of those tried, {wanted} with which {ENOUGH_SATISFIED_PERCENT} % of the cells are satisfied:"]
    for agent in agents:
        found = [_answer(point, agent, points) for point in least_points(points, agent)]
        lines += [f"  {agent}: {answer}" for answer in found or ["none of them"]]
    return "\n".join(lines)


def could_be_luck(summary: Metrics) -> bool:
    """Whether the share of satisfied cells has no interval, or one that reaches below what is enough."""
    low, _ = summary["satisfied_percent_ci95"] or (0, 0)
    return low < ENOUGH_SATISFIED_PERCENT


def _answer(point: Point, agent: str, points: Sequence[Point]) -> str:
    summary = point.summaries[agent]
    answer = f"{settings_text(point.values)}, with {cell(summary, 'satisfied_percent', 1)} %"
    caveats = ["Its queues were still growing, so it is overloaded."] * has_growing_queues(summary)
    caveats += [
        f"{'A lower' if _COST_SIGN[field] > 0 else 'A higher'} {field} was not tried."
        for field in point.values
        if field in _COST_SIGN and _has_untried_room(point, field, points)
    ]
    return " ".join([answer + ", which could be luck" * could_be_luck(summary) + ".", *caveats])


def _has_untried_room(point: Point, field: str, points: Sequence[Point]) -> bool:
    """Whether the point has the cheapest value of a field that was tried, though the field allows a cheaper one."""
    limits = about(Scenario.__dataclass_fields__[field]).limits or ()
    cheapest_allowed = min(_COST_SIGN[field] * limit for limit in limits)
    cheapest_tried = min(_cost(other, field) for other in points)
    return _cost(point, field) == cheapest_tried and cheapest_allowed < cheapest_tried
