"""What the rules will do to a beam, for agents. It evaluates the env's own formulas, on arrays."""

import inspect
from collections.abc import Collection, Mapping

import numpy as np

from bh_gym.engine.rules.rule import Stage, Visit
from bh_gym.engine.rules.table import RULES, rules_on
from bh_gym.engine.state import NONE
from bh_gym.scenario import Scenario

# As plain Python, since their kernels take no arrays.
_FORMULAS = {name: inspect.unwrap(rule.formula) for name, rule in RULES.items() if rule.formula}


def visits_in(observation: Mapping[str, np.ndarray]) -> Visit:
    """A visit to each cell, by the satellite that served it last. If `dark_slots` is not shown, no rule needs it."""
    shown = observation.get("dark_slots")
    return Visit(np.ones(observation["demand"].shape) if shown is None else shown.astype(float), False)


def handovers_in(batch: Mapping[str, np.ndarray], scenario: Scenario) -> np.ndarray:
    """(B, M, N): whether a beam of that satellite would make a handover. Without `serving`, no rule needs to know."""
    serving = batch["serving"] if "serving" in batch else np.full(batch["demand"].shape, NONE)
    return (serving[:, None] != NONE) & (serving[:, None] != np.arange(scenario.n_satellites)[:, None])


class RuleForecast:
    """The rules of a scenario, except the `ignored` ones.

    `unforeseen` names those that change a beam's share or its limit by a step, which cannot be evaluated here.
    """

    def __init__(self, scenario: Scenario, ignored: Collection[str] = ()) -> None:
        on = [(name, setting) for name, setting in rules_on(scenario).items() if name not in ignored]
        self._share_rules, self._limit_rules = (
            [(name, setting) for name, setting in on if RULES[name].stage is stage and RULES[name].formula]
            for stage in (Stage.BEFORE_POWER, Stage.POWER_LIMIT)
        )
        self.has_limits = bool(self._limit_rules)
        self.unforeseen = [name for name, _ in on if RULES[name].step and RULES[name].stage is not Stage.AFTER_DELIVERY]

    def slot_shares(self, visit: Visit) -> np.ndarray:
        """The share of the slot in which a beam would carry data."""
        shares = np.ones(visit.dark_slots.shape)
        for name, setting in self._share_rules:
            shares *= _FORMULAS[name](visit, setting)
        return shares

    def power_limits_w(self, visit: Visit) -> np.ndarray:
        """The most that a beam could radiate. It is infinite if only the satellite's total limits it."""
        limits_w = np.full(visit.dark_slots.shape, np.inf)
        for name, setting in self._limit_rules:
            np.minimum(limits_w, _FORMULAS[name](visit, setting), out=limits_w)
        return limits_w
