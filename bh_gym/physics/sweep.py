"""The schedule of the sweep, which lights every cell for one slot in each period so that phones can synchronise."""

import functools
import math

import numpy as np

from bh_gym.errors import warn
from bh_gym.scenario import Scenario

NEVER = -1  # in place of the slot of a cell that the sweep cannot reach
_MOST_PASSES = 20  # of swaps; they usually end after about five
_TOUCHING = 10**12  # the closeness of the two nearest cells. Whole numbers give one schedule on every processor


def sweep_slots(scenario: Scenario, map_km: np.ndarray, seen_places: np.ndarray) -> np.ndarray:
    """(N,): the slot of the period in which each cell is swept. If not all fit in, the outermost get `NEVER`.

    The cells of one slot lie far apart in `seen_places` (N, 2).
    """
    assert scenario.sync_slots
    period_slots, slots = scenario.sync_slots, np.full(scenario.n_cells, NEVER)
    reached = np.argsort(np.hypot(*map_km.T).round(6), kind="stable")[: scenario.n_beams * period_slots]
    n_groups = min(period_slots, len(reached))
    slots[reached] = _groups(seen_places[reached].tobytes(), n_groups) * period_slots // n_groups
    return slots


def cells_due(slots: np.ndarray, scenario: Scenario, slot: int) -> np.ndarray:
    """(N,): marks the cells that these `sweep_slots` have in this slot of an episode."""
    assert scenario.sync_slots
    return slots == slot % scenario.sync_slots


@functools.lru_cache(maxsize=8)
def _groups(places: bytes, n_groups: int) -> np.ndarray:
    """Deal the places into groups of equal size. Then swap pairs, while that lowers the closeness within the groups."""
    closeness = _closeness(np.frombuffer(places).reshape(-1, 2))
    cells = np.arange(len(closeness))
    group = cells % n_groups
    crowding = np.array([closeness[group == each].sum(axis=0) for each in range(n_groups)])  # (groups, N)
    for _ in range(_MOST_PASSES):
        before = group.copy()
        for cell in cells:
            own = group[cell]
            change = crowding[group, cell] + crowding[own] - 2 * closeness[cell]
            change -= crowding[own, cell] + crowding[group, cells]
            partner = np.where(group == own, 0, change).argmin()
            if group[partner] != own and change[partner] < 0:
                crowding[own] += closeness[partner] - closeness[cell]
                crowding[group[partner]] += closeness[cell] - closeness[partner]
                group[cell], group[partner] = group[partner], own
        if np.array_equal(group, before):
            break
    return group


def _closeness(places: np.ndarray) -> np.ndarray:
    """(N, N): it falls with the fourth power of the distance, so the nearest pairs of a group count most."""
    squared = np.square(places[:, None] - places).sum(axis=-1)
    nearest = squared.min(where=squared > 0, initial=math.inf)
    closeness = _TOUCHING * np.divide(nearest, squared, out=np.ones_like(squared), where=squared > 0) ** 2
    np.fill_diagonal(closeness, 0)
    return closeness.astype(np.float32).astype(np.int64)  # the rounding makes equal distances equal


def warn_of_full_sweep(scenario: Scenario) -> None:
    """Warn if the sweep misses cells, or leaves the agent no beam."""
    assert scenario.sync_slots
    n_cells, n_beams, period_slots = scenario.n_cells, scenario.n_beams, scenario.sync_slots
    sweep = f"With {n_beams} beams and {period_slots} slots in each sync_period_ms, the sweep"
    fix = f"set n_beams to {math.ceil(n_cells / period_slots) + 1} or more"
    if n_beams > 1:
        fix += f", or sync_period_ms to {math.ceil(n_cells / (n_beams - 1)) * scenario.slot_ms:g} or more"
    if (n_reached := n_beams * period_slots) < n_cells:
        warn(
            f"{sweep} reaches only {n_reached:,} of the {n_cells:,} cells. The others get no service, and no beam "
            f"is left for the agent. To leave it one, {fix}."
        )
    elif (n_full_slots := n_cells - (n_beams - 1) * period_slots) > 0:
        warn(
            f"{sweep} of {n_cells:,} cells leaves the agent no beam in {n_full_slots} of those slots. To leave it one "
            f"in every slot, {fix}."
        )
