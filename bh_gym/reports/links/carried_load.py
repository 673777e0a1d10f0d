"""The search for the highest load at which a satellite still satisfies enough of its cells."""

import math
from collections.abc import Mapping

from bh_gym.scoring.studies.jobs import Metrics
from bh_gym.scoring.studies.tables import satisfies_enough

LOWEST_LOAD, HIGHEST_LOAD = 1 / 256, 256  # as multiples of the scenario's packet_rate
PRECISION = 0.02
Tried = Mapping[float, Metrics]  # the summary at each load


def _bracket(tried: Tried) -> tuple[float, float]:
    """The lowest load that is too much, after the highest below it that is not. They are 0 or infinite if unknown."""
    too_much = min((load for load, summary in tried.items() if not satisfies_enough(summary)), default=math.inf)
    return max((load for load in tried if load < too_much), default=0), too_much


def next_load(tried: Tried) -> float | None:
    """The load to try next, or None if the search has ended. It doubles or halves the load, and then bisects."""
    carried, too_much = _bracket(tried)
    if not carried:
        return too_much / 2 if too_much > LOWEST_LOAD else None
    if too_much == math.inf:
        return 2 * carried if carried < HIGHEST_LOAD else None
    return math.sqrt(carried * too_much) if too_much > carried * (1 + PRECISION) else None


def carried_summary(tried: Tried) -> Metrics:
    """The summary at the highest load that is carried, with that `load`. It is empty if the search found no limit."""
    carried, too_much = _bracket(tried)
    return {**tried[carried], "load": carried} if carried and too_much < math.inf else {}
