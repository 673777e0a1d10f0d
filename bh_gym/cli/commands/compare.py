"""`bh-gym compare`."""

import dataclasses
import json
import re
from pathlib import Path

from bh_gym.errors import InputError, warn
from bh_gym.reports.comparison.comparing import Wanted, contenders, run_comparison
from bh_gym.reports.comparison.sweeps import Sweep, sweep_of
from bh_gym.scoring.studies.study import StudyOptions, exit_if_failed
from bh_gym.terminal.console import say
from bh_gym.terminal.settings import parse_settings, parse_value

_SOD_AGENTS = "planner", "ppo-joint", "ppo", "jbspo", "greedy-po", "greedy", "max-sinr", "round-robin"
_LOSS_AGENTS = "guided-deadlines", "deadline-game", "weighted-delay", "earliest-deadline", "jbspo"
_PACKET_AGENTS = "reference", "jbspo-fast", "longest-delay", "proportional-fair", "greedy"
_FLEET_AGENTS = "reference", "jbspo", "longest-delay", "proportional-fair", "greedy"
_AGENTS_OF_REWARD = {"loss": _LOSS_AGENTS, "packets": _PACKET_AGENTS}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Compare(StudyOptions):
    """Run agents on the same episodes, and print their results side by side."""

    agents: tuple[str, ...] | None = None
    """The agents to run. By default they are a selection of the built-in ones, which depends on the scenario.
    Each is a name from `bh-gym agents`, a run directory, a saved model, a plan file, or your own code as
    module:name.
    Options follow a name after a colon, as in planner:fairness=0.5.
    To score several trainings of one learner as one entry, write mine=runs/a+runs/b+runs/c."""
    wrappers: str | None = None
    """The function that wraps the env as it was wrapped when you trained your agents, as module:function."""
    sweep: tuple[str, ...] = ()
    """Repeat the comparison for the values of one or two scenario fields, as in n_beams=4,8 max_power_w=100,200."""
    bound: bool = False
    """Also show an SOD that no policy can go below, and how far each agent is from it.
    This takes some seconds for each seed."""
    rank_by: str | None = None
    """Put the agents in order of this metric, such as throughput_gbps, with the best first.
    By default they keep your order, but with reward=loss or reward=packets they are ranked by that cost."""
    json: bool = False
    """Print JSON in place of the table."""
    csv: Path | None = None
    """Also write the metrics of every episode to this CSV file, which must not exist yet."""
    report: Path | None = None
    """Also write figures and tables for a paper to this folder, which must be new or empty."""
    metrics: tuple[str, ...] = ()
    """The metrics that the report draws and puts into its table, such as throughput_gbps delay_ms.
    By default it draws all of them."""
    out: Path | None = None
    """Save each finished episode in this folder, so that the same command can resume after an interruption."""

    def run(self) -> None:
        """Do it."""
        sweep = self._sweep()
        reward, *others = {str(scenario.reward) for scenario in sweep.scenarios}
        usual = _SOD_AGENTS if others else _AGENTS_OF_REWARD.get(reward, _SOD_AGENTS)
        # Of the lists above, only that for the loss can run on several satellites, and it ignores handovers.
        if any(each.replace_satellites or (each.is_fleet and usual != _LOSS_AGENTS) for each in sweep.scenarios):
            usual = _FLEET_AGENTS
        agents = contenders(usual if self.agents is None else self.agents, self.wrappers, self.power)
        wanted = Wanted(self.bound, self.rank_by, self.out, self.csv, self.report, self.metrics)
        report = run_comparison(self, agents, sweep, wanted)
        print(json.dumps(report, indent=1) if self.json else report)
        if self.report:
            say(f"The figures and tables are in {self.report}.")
        exit_if_failed(report["failed"])

    def _sweep(self) -> Sweep:
        swept: dict[str, list[object]] = {}
        for setting in self.sweep:
            field, _, values = (part.strip() for part in setting.partition("="))
            if not values:
                raise InputError(f"Write the sweep like --sweep packet_rate=1000,2000,3000, not {setting!r}.")
            if field in swept:
                raise InputError(f"--sweep names {field} twice. List all its values once, as in {field}=1,2,3.")
            if field in parse_settings(self.set):
                warn(f"--set {field} has no effect together with --sweep {field}. Leave it out.")
            texts = re.split(r",(?![^\[]*\])", values)  # a comma within brackets belongs to a range
            swept[field] = [parse_value(field, text.strip()) for text in texts]
        return sweep_of(swept, self.load_scenario)
