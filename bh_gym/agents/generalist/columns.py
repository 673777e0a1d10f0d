"""The columns of `CellObservation`. Stored weights rely on them, so any change needs a new version of that format.

An amount without an upper limit is *squashed*: x becomes x / (x + a typical value), which is 0.5 at that value.
The *unit* is what a beam without interference carries in a slot, in the mean over the cells in view.
"""

import itertools
import math
from collections.abc import Iterable
from typing import Annotated, NamedTuple

import numpy as np

from bh_gym.compute.jit import kernel_inline, kernel_step

_TINY = 1e-9
_ENDING_SLOTS = 5
_PRIOR_BULK, _PRIOR_SLOTS = 0.2, 3  # these pull the estimate of a load towards the usual one while a queue is young


class OfCell(NamedTuple):
    """The first columns, which describe one cell. Each value is from 0 to 1."""

    demand: Annotated[float, "The cell's demand, in units"]
    relative_demand: Annotated[float, "The demand, divided by the mean of all cells"]
    demand_over_typical: Annotated[
        float, "The demand, divided by a typical one. That is a mean which one very busy cell hardly moves"
    ]
    relative_backlog: Annotated[float, "The served sink's backlog, divided by the mean of all cells"]
    bulk: Annotated[float, "The part of that backlog that is not real-time, in units"]
    fullness: Annotated[float, "The share of a slot that the backlog would fill"]
    slots_to_empty: Annotated[float, "The slots that a beam would need for the backlog"]
    rate: Annotated[
        float, "What a beam would carry to the served sink without interference, in units. It ignores a modem's steps"
    ]
    usual_rate: Annotated[float, "The mean of that rate so far in the episode"]
    rate_over_usual: Annotated[float, "The rate, divided by that mean"]
    arrivals: Annotated[float, "The cell's estimated arrivals, divided by the mean of all cells"]
    coming: Annotated[float, "The next cycle's arrivals times `phase`, divided by the demand plus a typical one"]
    age: Annotated[float, "How long the cell's oldest bit has waited"]
    used_lifetime: Annotated[float, "That age, as a share of `lifetime_ms`"]
    growth: Annotated[float, "How fast the queue has grown, which is the bulk backlog divided by the age"]
    due_in_1: Annotated[float, "The served sink's real-time bits that must go in this slot, in units"]
    due_in_2: Annotated[float, "Those that must go within 2 slots"]
    due_in_3: Annotated[float, "Those that must go within 3 slots"]
    due_in_5: Annotated[float, "Those that must go within 5 slots"]
    realtime: Annotated[float, "All of its real-time bits"]
    was_lit: Annotated[float, "1 if the cell was lit in the last slot. It needs `switch_loss` or `revisit_ms`"]
    dark: Annotated[float, "The slots since it was lit, under the same condition"]
    used_revisit: Annotated[float, "That time, as a share of `revisit_ms`"]
    revisit_due: Annotated[float, "1 if the cell must be lit now to keep its lock, 1/2 if in the next slot, and so on"]
    lock_lost: Annotated[float, "1 if it has lost its lock"]
    lit_since: Annotated[float, "How often it has been lit since the last report, divided by the mean of all cells"]
    packets: Annotated[float, 'The fewest unfinished packets that the cell can have. It needs `reward="packets"`']
    packet_progress: Annotated[float, "The mean share of those packets that has been delivered"]
    in_sweep: Annotated[float, "1 if the sweep lights the cell in this slot"]


class OfEnv(NamedTuple):
    """The remaining columns, which are the same in every row."""

    phase: Annotated[float, "The share of the cycle that has passed"]
    elapsed: Annotated[float, "The slots of the episode so far"]
    ending: Annotated[float, "1 in the episode's last slot, and nearly 0 until about 15 slots before it"]
    mean_demand: Annotated[float, "The mean demand of the cells, in units"]
    load: Annotated[float, "The estimated arrivals of all cells, divided by what the beams carry without interference"]
    backlogged: Annotated[float, "The share of the cells whose backlog would fill a slot"]
    efficiency: Annotated[float, "The unit, in bit/s/Hz"]
    beams_per_cell: Annotated[float, "The number of beams, divided by the number of cells"]
    size: Annotated[float, "The number of cells"]
    further_satellites: Annotated[float, "The number of satellites besides the first"]
    switch_loss: Annotated[float, "The scenario's `switch_loss`"]
    revisit_pressure: Annotated[float, "The share of all visits that `revisit_ms` claims"]
    delay: Annotated[float, "The scenario's `state_delay_slots`"]
    deadline: Annotated[float, "The real-time deadline"]
    realtime_weight: Annotated[float, "The scenario's `realtime_weight`, if it has real-time bits"]
    counts_loss: Annotated[float, "1 if the scenario's `reference` keeps the loss low"]
    has_steps: Annotated[float, "1 if the rates are the steps of a DVB standard"]
    is_clustered: Annotated[float, "1 if the scenario has `hotspots` or a `sinks_file`"]
    counts_packets: Annotated[float, "1 if the scenario's `reference` keeps the packets' time low"]
    sweep_share: Annotated[float, "The share of the beams that the sweep takes"]


COLUMNS = OfCell._fields + OfEnv._fields
# These are 0 unless a scenario has ages or an operator's constraints.
TIME_COLUMNS = slice(COLUMNS.index("age"), COLUMNS.index("lit_since") + 1)


def columns_in(is_marked: Iterable[bool]) -> tuple[str, ...]:
    """The names of the marked columns."""
    return tuple(itertools.compress(COLUMNS, is_marked))


class Fields(NamedTuple):
    """What the columns need of the scenario. All are floats, and a time limit that is not set is infinite."""

    all_beams: float
    n_satellites: float
    slot_ms: float
    slot_mbit: float
    cycle_slots: float
    episode_slots: float
    lifetime_slots: float
    revisit_slots: float
    delay_slots: float
    switch_loss: float
    realtime_weight: float
    counts_loss: float
    has_steps: float
    is_clustered: float
    counts_packets: float
    sweep_share: float


class Known(NamedTuple):
    """What is known of the cells of B envs, as arrays (B, N). Zeros stand in for a key that is not shown."""

    slot: np.ndarray  # (B,)
    demand_mbit: np.ndarray  # the present one, which under a delay is an estimate
    rate_mbit: np.ndarray
    usual_rate_mbit: np.ndarray
    cycle_mbit: np.ndarray  # what usually arrives in a cycle
    backlog_mbit: np.ndarray
    due_mbit: np.ndarray  # (B, N, R), as in the key `realtime_backlog`
    age_ms: np.ndarray
    dark_slots: np.ndarray  # −1 if it is not shown
    lit_since: np.ndarray
    packets: np.ndarray  # these two are those of `waiting_packets`
    packet_left: np.ndarray
    in_sweep: np.ndarray


class _Means(NamedTuple):
    """Means over the cells of one env. None of them is 0."""

    unit_mbit: float
    demand_mbit: float
    typical_mbit: float  # the square of the mean root of the demands
    backlog_mbit: float
    cycle_mbit: float
    backlogged_share: float


@kernel_step
def fill_columns(known: Known, fields: Fields, table: np.ndarray) -> None:
    """Fill `table` (B, N, F)."""
    for env in range(len(table)):
        means = _means(known, env)
        shared = _of_env(known, fields, means, env)
        for cell in range(table.shape[1]):
            own = _of_cell(known, fields, means, shared.phase, env, cell)
            for column in range(len(own)):
                table[env, cell, column] = own[column]
            for column in range(len(shared)):
                table[env, cell, len(own) + column] = shared[column]


@kernel_inline
def _squashed(value: float, typical: float) -> float:
    return value / (value + typical)


@kernel_inline
def _amount(mbit: float) -> float:
    """A wrapper's noise may have made it negative."""
    return max(np.float64(mbit), 0.0)


@kernel_inline
def _means(known: Known, env: int) -> _Means:
    n_cells = known.demand_mbit.shape[1]
    rate = demand = root = backlog = cycle = backlogged = n_in_view = _TINY
    for cell in range(n_cells):
        rate += known.rate_mbit[env, cell]
        n_in_view += known.rate_mbit[env, cell] > 0
        demand += _amount(known.demand_mbit[env, cell])
        root += math.sqrt(_amount(known.demand_mbit[env, cell]))
        backlog += _amount(known.backlog_mbit[env, cell])
        cycle += known.cycle_mbit[env, cell]
        backlogged += known.backlog_mbit[env, cell] > known.rate_mbit[env, cell]
    return _Means(
        unit_mbit=rate / n_in_view,
        demand_mbit=demand / n_cells,
        typical_mbit=(root / n_cells) ** 2,
        backlog_mbit=backlog / n_cells,
        cycle_mbit=cycle / n_cells,
        backlogged_share=min(backlogged / n_cells, 1.0),
    )


@kernel_inline
def _due(known: Known, env: int, cell: int, n_slots: int) -> float:
    """The real-time Mbit that must go within so many slots."""
    total = 0.0
    for slack in range(min(n_slots, known.due_mbit.shape[2])):
        total += known.due_mbit[env, cell, slack]
    return total


@kernel_inline
def _few(units: float) -> float:
    """A squashed amount, in which a single packet still shows."""
    return _squashed(math.sqrt(units), 0.5)


@kernel_inline
def _of_cell(known: Known, fields: Fields, means: _Means, phase: float, env: int, cell: int) -> OfCell:
    (_, n_cells, deadline_slots), unit = known.due_mbit.shape, means.unit_mbit
    demand, cycle = _amount(known.demand_mbit[env, cell]), known.cycle_mbit[env, cell]
    rate, usual_rate = known.rate_mbit[env, cell], known.usual_rate_mbit[env, cell]
    backlog, realtime = _amount(known.backlog_mbit[env, cell]), _due(known, env, cell, deadline_slots)
    bulk, age_slots = max(backlog - realtime, 0.0) / unit, known.age_ms[env, cell] / fields.slot_ms
    dark_slots = float(known.dark_slots[env, cell])
    slack_slots, beams_per_cell = fields.revisit_slots - dark_slots, fields.all_beams / n_cells
    return OfCell(
        demand=_squashed(demand, 8 * unit),
        relative_demand=_squashed(demand, means.demand_mbit),
        demand_over_typical=_squashed(demand, 3 * means.typical_mbit),
        relative_backlog=_squashed(backlog, means.backlog_mbit),
        bulk=_squashed(bulk, 1.0),
        fullness=min(backlog / (rate + _TINY), 1.0),
        slots_to_empty=_squashed(backlog, 3 * rate + _TINY),
        rate=_squashed(rate, unit),
        usual_rate=_squashed(usual_rate, unit),
        rate_over_usual=_squashed(rate, usual_rate + _TINY),
        arrivals=_squashed(cycle, means.cycle_mbit),
        coming=_squashed(phase * cycle, demand + means.typical_mbit),
        age=_squashed(age_slots, 12.0),
        used_lifetime=min(age_slots / fields.lifetime_slots, 1.0),
        growth=_squashed((bulk + _PRIOR_BULK) / (age_slots + _PRIOR_SLOTS), 0.1) * (age_slots > 0),
        due_in_1=_few(_due(known, env, cell, 1) / unit),
        due_in_2=_few(_due(known, env, cell, 2) / unit),
        due_in_3=_few(_due(known, env, cell, 3) / unit),
        due_in_5=_few(_due(known, env, cell, 5) / unit),
        realtime=_few(realtime / unit),
        was_lit=1.0 * (dark_slots == 0),
        dark=_squashed(max(dark_slots, 0.0), 1 / beams_per_cell),
        used_revisit=min(max(dark_slots, 0.0) / (fields.revisit_slots + _TINY), 1.0),
        revisit_due=(slack_slots >= 0) / (1 + abs(slack_slots)),
        lock_lost=1.0 * (slack_slots < 0),
        lit_since=_squashed(known.lit_since[env, cell], beams_per_cell * fields.delay_slots + _TINY),
        packets=_squashed(known.packets[env, cell], 2.0),
        packet_progress=(1.0 - known.packet_left[env, cell]) * (known.packets[env, cell] > 0),
        in_sweep=1.0 * (known.in_sweep[env, cell] > 0),
    )


@kernel_inline
def _of_env(known: Known, fields: Fields, means: _Means, env: int) -> OfEnv:
    (_, n_cells, deadline_slots), slot, unit = known.due_mbit.shape, known.slot[env], means.unit_mbit
    beams_per_cell = fields.all_beams / n_cells
    return OfEnv(
        phase=slot % fields.cycle_slots / fields.cycle_slots,
        elapsed=_squashed(slot, 50.0),
        ending=math.exp(-max(fields.episode_slots - slot - 1, 0.0) / _ENDING_SLOTS),
        mean_demand=_squashed(means.demand_mbit, 4 * unit),
        load=_squashed(means.cycle_mbit / fields.cycle_slots, beams_per_cell * unit),
        backlogged=means.backlogged_share,
        efficiency=_squashed(unit, 4 * fields.slot_mbit),
        beams_per_cell=_squashed(beams_per_cell, 0.125),
        size=_squashed(n_cells, 60.0),
        further_satellites=_squashed(fields.n_satellites - 1, 1.0),
        switch_loss=fields.switch_loss,
        revisit_pressure=min(1 / (beams_per_cell * (fields.revisit_slots + 1)), 1.0),
        delay=_squashed(fields.delay_slots, 5.0),
        deadline=_squashed(deadline_slots, 8.0),
        realtime_weight=_squashed(fields.realtime_weight, 5.0) * (deadline_slots > 0),
        counts_loss=fields.counts_loss,
        has_steps=fields.has_steps,
        is_clustered=fields.is_clustered,
        counts_packets=fields.counts_packets,
        sweep_share=fields.sweep_share,
    )
