"""What a rule declares, and how its formula becomes a step of the slot."""

import enum
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from bh_gym.compute.jit import kernel_inline, kernel_step
from bh_gym.engine.state import NONE, State
from bh_gym.scenario import Scenario


class Stage(enum.Enum):
    """When a rule runs, and what it may change."""

    BEFORE_POWER = enum.auto()  # it lowers `beam_share`, so the power is set for the shorter slot
    POWER_LIMIT = enum.auto()  # it calls `limit_power`, and every power rule then keeps to that limit
    AFTER_DELIVERY = enum.auto()  # it sees what the slot did, and remembers it in fields of its own


class Visit(NamedTuple):
    """What a scheduler knows of a beam on a cell before the slot. Each is a number, or for agents an array of them."""

    dark_slots: Any  # since the cell was last lit; 0 if it just was
    is_handover: Any  # whether another satellite was the last to serve the cell


Formula = Callable[[Visit, Any], Any]  # from a visit and the rule's setting
Step = Callable[[State, int, int, Any], None]  # from the state, the envs from `first` up to `stop`, and the setting
Metric = Callable[[State, Scenario], np.ndarray]  # it has a row for each env


class Rule(NamedTuple):
    """One rule of the slot. It has either a `formula` or a `step`.

    A formula gives the share of the slot that a beam keeps or, in the stage POWER_LIMIT, the most watts that it may
    radiate. The env and the agents both evaluate it. A step can read the whole state, but agents cannot foresee it.
    """

    stage: Stage
    formula: Formula | None = None
    step: Step | None = None
    setting: Callable[[Scenario], Any] | None = None  # what it is given, if that is not the value of its field
    keys: tuple[str, ...] = ()  # of the observation, which are shown while the rule is on
    metrics: Mapping[str, Metric] = {}
    always_reports: Callable[[Scenario], bool] = lambda scenario: False  # its metrics, even while it is off

    def as_step(self) -> Step:
        """Its step, or one that applies its formula to every beam."""
        if self.step and not self.formula:
            return self.step
        if self.step or not self.formula or self.stage is Stage.AFTER_DELIVERY:
            raise TypeError("A rule needs either a formula or a step, and after the delivery it must be a step.")
        return _step_of(self.formula, self.stage)


@kernel_inline
def visit_of(state: State, env: int, k: int) -> Visit:
    """The visit that the lit beam k is making."""
    cell = state.beam_cell[env, k]
    last = state.last_satellite[env, cell]
    return Visit(state.dark_slots[env, cell], (last != NONE) & (last != state.beam_satellite[env, k]))


@kernel_inline
def limit_power(state: State, env: int, k: int, limit_w: float) -> None:
    """Let the lit beam k radiate at most this much in the present slot."""
    limit = max(limit_w, 0.0) / state.unit_w[env]
    if limit * state.unit_w[env] > limit_w:  # rounding must not lift a beam over its limit
        limit = np.nextafter(limit, 0.0)
    state.beam_limit[env, k] = min(state.beam_limit[env, k], limit)
    state.beam_power[env, k] = min(state.beam_power[env, k], limit)


def _step_of(formula: Formula, stage: Stage) -> Step:
    def shorten(state: State, first: int, stop: int, setting: Any) -> None:
        for env in range(first, stop):
            for k in range(state.n_serving[env]):
                state.beam_share[env, k] *= formula(visit_of(state, env, k), setting)

    def limit(state: State, first: int, stop: int, setting: Any) -> None:
        for env in range(first, stop):
            for k in range(state.n_lit[env]):
                limit_power(state, env, k, formula(visit_of(state, env, k), setting))

    step = {Stage.BEFORE_POWER: shorten, Stage.POWER_LIMIT: limit}[stage]
    step.__qualname__ = f"{formula.__qualname__}_{step.__name__}"  # numba names its files and symbols after this
    return kernel_step(step)
