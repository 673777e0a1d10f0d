"""The table of the rules. The slot, the observation, the metrics and the agents all read it."""

from typing import Any

from bh_gym.engine.rules import amplifier, backlogs, visits
from bh_gym.engine.rules.bands import narrow_beams
from bh_gym.engine.rules.rule import Rule, Stage
from bh_gym.physics.payload.bands import band_runs
from bh_gym.scenario import Scenario
from bh_gym.scenario.fields import is_in_effect

# Each rule is listed under the scenario field that turns it on, so that field's default must mean that it is off.
# The rules of one stage run in this order.
RULES = {
    "switch_loss": Rule(
        Stage.BEFORE_POWER,
        formula=visits.share_after_switch,
        keys=("dark_slots",),
        metrics={"switches_per_slot": visits.switches_per_slot, "switch_loss_percent": visits.switch_loss_percent},
        always_reports=lambda scenario: True,
    ),
    "revisit_ms": Rule(
        Stage.BEFORE_POWER,
        formula=visits.share_after_lost_lock,
        setting=lambda scenario: scenario.revisit_slots,
        keys=("dark_slots",),
        metrics={"lock_losses": visits.lock_losses, "longest_gap_ms": visits.longest_gap_ms},
        always_reports=lambda scenario: True,
    ),
    "handover_loss": Rule(
        Stage.BEFORE_POWER,
        formula=visits.share_after_handover,
        keys=("serving",),
        metrics={"handovers_per_slot": visits.handovers_per_slot},
        always_reports=lambda scenario: scenario._has_constellation,
    ),
    "sinks_per_beam": Rule(Stage.BEFORE_POWER, step=backlogs.add_next_backlogs),
    "band_parts": Rule(Stage.BEFORE_POWER, step=narrow_beams, setting=band_runs),
    "max_beam_power_w": Rule(
        Stage.POWER_LIMIT,
        formula=amplifier.beam_limit_w,
        metrics={"peak_beam_power_w": amplifier.peak_beam_power_w},
        always_reports=lambda scenario: True,
    ),
    "state_delay_slots": Rule(Stage.AFTER_DELIVERY, step=visits.count_recent_visits, keys=("lit_since",)),
}


def rules_on(scenario: Scenario) -> dict[str, Any]:
    """The name and the setting of each rule that is on."""
    return {
        name: rule.setting(scenario) if rule.setting else getattr(scenario, name)
        for name, rule in RULES.items()
        if is_in_effect(scenario, name)
    }


def rules_showing(key: str) -> list[str]:
    """The names of the rules that show this key of the observation."""
    return [name for name, rule in RULES.items() if key in rule.keys]
