"""`bh-gym plan`."""

import contextlib
import dataclasses
import json
from pathlib import Path
from typing import Literal

from bh_gym import __version__
from bh_gym.engine.simulator import Simulator
from bh_gym.errors import InputError, warn
from bh_gym.files import atomic, claim_file, csv_rows
from bh_gym.inputs.plans import FORMAT_VERSION, SUFFIXES
from bh_gym.reports.plans import sns3
from bh_gym.reports.plans.table import plan_columns, rows_of_last_slot
from bh_gym.scenario import Scenario
from bh_gym.scenario.fields import as_record
from bh_gym.scoring.episodes.entrants import Entrant, entrant
from bh_gym.scoring.episodes.evaluation import rollout
from bh_gym.scoring.episodes.seating import make_env_and_player, simulator_of
from bh_gym.terminal.console import print_satellites, progress_bar
from bh_gym.terminal.settings import PowerOption, ScenarioOptions, check_at_least


@dataclasses.dataclass(frozen=True, kw_only=True)
class Plan(PowerOption, ScenarioOptions):
    """Write the time plan of one episode, which says where each beam points in each slot."""

    agent: str = "jbspo"
    """The agent that makes the plan, named as for `bh-gym compare`."""
    format: Literal["table", "sns3"] = "table"
    """A table has each beam's power and delivered bits.
    The format of sns3, the satellite module of ns-3, holds only the lit cells."""
    out: tuple[Path, ...] | None = None
    """A table goes to a .csv file, a .json file or both, by default plan.csv and plan.json.
    An sns3 plan goes to one file, by default plan.txt, and its forward configuration to plan-fwdConf.txt."""
    seed: int = 1000
    """The seed of the episode."""
    overwrite: bool = False
    """Replace the files if they exist."""

    def run(self) -> None:
        """Do it."""
        check_at_least(0, seed=self.seed)
        if self.format == "sns3":
            write, out = self._write_sns3, (Path("plan.txt"),) if self.out is None else self.out
        else:
            write, out = self._write_tables, (Path("plan.csv"), Path("plan.json")) if self.out is None else self.out
        entered = entrant(self.agent, power=self.power)
        entered.with_needed_gains(self.load_scenario(), lambda scenario: write(entered, out, scenario))

    def _write_sns3(self, entered: Entrant, out: tuple[Path, ...], scenario: Scenario) -> None:
        if len(out) != 1:
            raise InputError("With --format sns3, --out takes one file.")
        if scenario.is_fleet:
            raise InputError("An sns3 plan is for one satellite. Use --format table.")
        if scenario.band_parts > 1:
            raise InputError("An sns3 plan cannot hold a beam's band. Use --format table, or --set band_parts=1.")
        if scenario.n_cells > sns3.MOST_BEAMS:
            warn(
                f"sns3 takes fewer than {sns3.MOST_BEAMS + 1:,} beams, and each of our {scenario.n_cells:,} cells is "
                f"one of its beams. It will not run this plan, so lower n_cells to {sns3.MOST_BEAMS}."
            )
        env, agent = make_env_and_player(entered, scenario, self.seed)
        (path,), simulator = out, simulator_of(env)
        configuration = sns3.configuration_path(path)
        for each in (path, configuration):
            claim_file(each, self.overwrite)
        beam_cells = (simulator.state.aimed_cell.ravel() for _ in rollout(env, agent, self.seed))
        written = sns3.write_sns3(path, (cells[cells >= 0] for cells in beam_cells), scenario.n_cells)
        print(f"Wrote {written.n_lines:,} lines to {path}, and a forward configuration to {configuration}.")
        print_satellites(simulator.satellite_names(env=0, update=0), scenario.replace_satellites)
        if simulator.kind == "joint":
            warn(f"{self.agent} chooses sinks, and the format holds only cells. The plan will score differently.")
        if path.suffix.lower() not in SUFFIXES:
            print("To score the plan with bh-gym, give it a name that ends in .txt.")
        elif simulator.power in ("equal", "sparse"):
            print(f"The format holds no power rule. To score the plan, name it {path}:power={simulator.power}.")
        print(sns3.instructions(path, scenario, written.n_gateways))

    def _write_tables(self, entered: Entrant, out: tuple[Path, ...], scenario: Scenario) -> None:
        paths = {path.suffix.lower(): path for path in out}
        if len(paths) != len(out) or not paths or not paths.keys() <= {".csv", ".json"}:
            raise InputError("--out takes one .csv file, one .json file, or one of each.")
        env, agent = make_env_and_player(entered, scenario, self.seed)
        for path in out:
            claim_file(path, self.overwrite)
        simulator, count = simulator_of(env), 0
        columns = plan_columns(simulator)
        with contextlib.ExitStack() as stack:
            write_row = stack.enter_context(csv_rows(paths[".csv"], columns)) if ".csv" in paths else None
            page = None
            if ".json" in paths:  # written row by row, as a long plan would not fit in memory
                page = stack.enter_context(stack.enter_context(atomic(paths[".json"])).open("w", encoding="utf-8"))
                page.write('{"plan": [')
            progress = stack.enter_context(progress_bar())
            for _ in progress.track(rollout(env, agent, self.seed), scenario.episode_slots, description="Slots"):
                for row in rows_of_last_slot(simulator):
                    if write_row:
                        write_row([*row.values()])
                    if page:
                        page.write(f"{',' if count else ''}\n{json.dumps(row)}")
                    count += 1
            if page:
                page.write(f"\n], {json.dumps(self._about(scenario, simulator)).removeprefix('{')}\n")
        print(f"Wrote {count:,} rows to {' and '.join(map(str, out))}.")
        print_satellites(simulator.satellite_names(env=0, update=0), scenario.replace_satellites)

    def _about(self, scenario: Scenario, simulator: Simulator) -> dict[str, object]:
        return {
            "format_version": FORMAT_VERSION,
            "version": __version__,
            "agent": self.agent,
            "seed": self.seed,
            "start_utc": simulator.state.episodes[0].start_utc(),
            "satellite_names": simulator.satellite_names(env=0, update=0),
            # An agent that needs all the gains has played without the field `neighbours`.
            "scenario": as_record(scenario) | {"neighbours": simulator.scenario.neighbours},
        }
