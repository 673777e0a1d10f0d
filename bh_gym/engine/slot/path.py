"""The one path through a slot, for any number of envs and satellites.

The slot has five steps: aim the beams, set the power, compute the rates, deliver, and account. The rules run
before the second step and after the last. Each step works on the envs from `first` up to `stop`, or on one `env`.
It touches only those rows of the state, so threads can share a batch.
"""

import math
from typing import NamedTuple

import numpy as np

from bh_gym.compute.jit import Switch, kernel_inline, kernel_step, kernel_step_alloc
from bh_gym.engine.actions.layout import ActionLayout
from bh_gym.engine.actions.parts import PARTS
from bh_gym.engine.queues.bulk import Moment
from bh_gym.engine.queues.packets import charge_packets
from bh_gym.engine.rules.rule import Stage
from bh_gym.engine.rules.table import RULES, rules_on
from bh_gym.engine.slot.account import account
from bh_gym.engine.slot.aim import aim_beams, take_part
from bh_gym.engine.slot.deliver import compute_rates, count_sinrs, deliver, follow_served_sinks
from bh_gym.engine.slot.flux import measure_flux
from bh_gym.engine.slot.gains import Radio, compute_beam_gains, reject_other_satellites
from bh_gym.engine.slot.mix import mix_beams
from bh_gym.engine.slot.next_sinks import serve_next_sinks
from bh_gym.engine.slot.power import (
    grant_requests,
    optimise_alone,
    optimise_among_neighbours,
    optimise_beside_sweep,
    optimise_in_turns,
)
from bh_gym.engine.slot.prefetch import prefetch_for_delivery
from bh_gym.engine.slot.sweep import Sweep
from bh_gym.engine.state import State, delay_bin_slots
from bh_gym.engine.world import World
from bh_gym.physics.channel import USUAL_NEIGHBOURS
from bh_gym.physics.geometry import nearest_cells
from bh_gym.physics.link import RateCurve

_STEPS = {name: rule.as_step() for name, rule in RULES.items()}  # an env keeps only names, so that it can be pickled


class _Constants(NamedTuple):
    curve: RateCurve
    cycle_slots: int
    bin_slots: int
    switch_loss: float
    revisit_slots: float


class SlotPath:
    """The steps of a slot, with the constants that one env's scenario and arguments give them."""

    def __init__(self, world: World, power: str, layout: ActionLayout, extras: Switch) -> None:
        scenario = world.scenario
        self._power, self._by_sink, self._power_levels = power, layout.by_sink, layout.power_levels
        self._further_parts = [(layout.first_entry(name), PARTS[name].field) for name in list(layout.n_values)[1:]]
        settings = rules_on(scenario).items()
        of_stage = {stage: [(name, each) for name, each in settings if RULES[name].stage is stage] for stage in Stage}
        self._share_rules, self._limit_rules = of_stage[Stage.BEFORE_POWER], of_stage[Stage.POWER_LIMIT]
        self._late_rules = of_stage[Stage.AFTER_DELIVERY]
        self._is_fleet, self._measures_flux = scenario.is_fleet, scenario._measures_flux
        self._radio = Radio(world.antenna, world.colour.astype(np.int64))
        self._sweep = Sweep(world, layout, self._radio) if scenario.sync_slots else None
        alone = optimise_beside_sweep if self._sweep else optimise_alone
        self._optimise = optimise_in_turns if scenario.is_fleet else alone
        self._computes_gains, self._sinks_per_beam = (
            bool(scenario.neighbours) or scenario._steers,
            scenario.sinks_per_beam,
        )
        self._mixes, self._band_parts = scenario.precoding == "mmse", scenario.band_parts
        if power == "sparse":  # the field `neighbours` must not change a reward, so this rule does not read it
            self._neighbours = nearest_cells(world.seen_places, USUAL_NEIGHBOURS).astype(np.uint32)
        self._stairs, self._extras = world.curve.stairs, extras
        self._constants = _Constants(
            curve=world.curve,
            cycle_slots=scenario.cycle_slots,
            bin_slots=delay_bin_slots(world),
            switch_loss=scenario.switch_loss,
            revisit_slots=math.inf if scenario.revisit_slots is None else float(scenario.revisit_slots),
        )

    def run(self, state: State, actions: np.ndarray, first: int, stop: int) -> None:
        """Run the slot for the envs from `first` up to `stop`. Each has a row of `actions`."""
        if self._sweep:
            actions = self._sweep.joined_actions(state, actions, first, stop)
        aim_beams(state, first, stop, actions, self._by_sink, self._is_fleet or None)
        for first_entry, field in self._further_parts:
            take_part(state, first, stop, actions, first_entry, getattr(state, field))
        if self._mixes:
            mix_beams(state, first, stop, self._radio)
        if self._computes_gains:
            compute_beam_gains(state, first, stop, self._radio)
        if self._is_fleet:
            reject_other_satellites(state, first, stop)
        for name, setting in self._share_rules:
            _STEPS[name](state, first, stop, setting)
        if self._limit_rules:
            state.beam_limit[first:stop] = math.inf  # the last slot's limits no longer hold
            for name, setting in self._limit_rules:
                _STEPS[name](state, first, stop, setting)
        self._set_power(state, first, stop)
        if self._sweep:
            self._sweep.check_coverage(state, first, stop)
        if self._measures_flux:
            measure_flux(state, first, stop, self._radio, self._band_parts)
        if self._sinks_per_beam == 1:
            _transmit(state, first, stop, state.slot, self._constants, self._extras)
        else:
            _transmit_to_several(
                state, first, stop, state.slot, self._constants, self._radio, self._sinks_per_beam, self._extras
            )
        for name, setting in self._late_rules:
            _STEPS[name](state, first, stop, setting)

    def _set_power(self, state: State, first: int, stop: int) -> None:
        """`aim_beams` has already set equal power, so `power="equal"` has nothing to do here."""
        if self._power == "optimized":
            self._optimise(state, first, stop, self._constants.curve, self._stairs)
        elif self._power == "sparse":
            optimise_among_neighbours(state, first, stop, self._constants.curve, self._neighbours)
        elif self._power == "agent":
            grant_requests(state, first, stop, self._power_levels)


@kernel_step
def _transmit(state: State, first: int, stop: int, slot: int, given: _Constants, extras: Switch) -> None:
    """The last three steps. They share one loop, so the next env's data can load while this one is computed."""
    now = _moment(state, slot, given)
    for env in range(first, stop):
        prefetch_for_delivery(state, env, stop, now)
        _send(state, env, now, given, extras)
        account(state, env, slot, now.cycle_slots, given.switch_loss, given.revisit_slots)
        if env > first:  # one env late, so that the gains which its delivery has asked for have arrived
            follow_served_sinks(state, env - 1)
    follow_served_sinks(state, stop - 1)


@kernel_step_alloc
def _transmit_to_several(
    state: State, first: int, stop: int, slot: int, given: _Constants, radio: Radio, sinks_per_beam: int, extras: Switch
) -> None:
    """The same steps, where a beam may go on to further sinks."""
    now = _moment(state, slot, given)
    for env in range(first, stop):
        _send(state, env, now, given, extras)
        serve_next_sinks(state, env, now, given.curve, radio, sinks_per_beam, extras)
        account(state, env, slot, now.cycle_slots, given.switch_loss, given.revisit_slots)
        follow_served_sinks(state, env)


@kernel_inline
def _moment(state: State, slot: int, given: _Constants) -> Moment:
    cycle, (_, n_cohorts, _) = slot // given.cycle_slots, state.cohort_mbit.shape
    return Moment(slot, cycle, cycle % n_cohorts, given.cycle_slots, given.bin_slots)


@kernel_inline
def _send(state: State, env: int, now: Moment, given: _Constants, extras: Switch) -> None:
    compute_rates(state, env, given.curve)
    count_sinrs(state, env)
    charge_packets(state, env)
    deliver(state, env, now, extras)
