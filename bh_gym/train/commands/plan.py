"""`bh-gym plan`."""

import contextlib
import dataclasses
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

from bh_gym import __version__
from bh_gym.engine.beams import lit_beams
from bh_gym.engine.simulator import Simulator
from bh_gym.engine.state import NONE
from bh_gym.errors import InputError
from bh_gym.files import atomic, claim_file, csv_rows
from bh_gym.physics.link import modcod_name
from bh_gym.scenario import Scenario
from bh_gym.scenario.fields import as_record
from bh_gym.train.console import progress_bar
from bh_gym.train.episodes.all_gains import with_needed_gains
from bh_gym.train.episodes.evaluation import rollout
from bh_gym.train.episodes.seating import make_env_and_player, simulator_of
from bh_gym.train.settings import ScenarioOptions, check_at_least
from bh_gym.train.studies.sns3 import write_sns3

FORMAT_VERSION = 1
COLUMNS = ("slot", "time_ms", "beam", "cell", "sink", "power_w", "modcod", "sinr_db", "delivered_bits", "satellite")
CLASS_COLUMNS = ("realtime_delivered_bits",)  # these follow if there are two traffic classes


@dataclasses.dataclass(frozen=True, kw_only=True)
class Plan(ScenarioOptions):
    """Write the time plan of one episode, which says where each beam points in each slot."""

    agent: str = "jbspo"
    """The agent that makes the plan, named as for `bh-gym compare`."""
    format: Literal["table", "sns3"] = "table"
    """A table has each beam's power and delivered bits.
    The format of sns3, the satellite module of ns-3, holds only the lit cells."""
    out: tuple[Path, ...] | None = None
    """A table goes to a .csv file, a .json file or both, by default plan.csv and plan.json.
    An sns3 plan goes to one file, by default plan.txt."""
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
        with_needed_gains(self.agent, self.load_scenario(), lambda scenario: write(out, scenario))

    def _write_sns3(self, out: tuple[Path, ...], scenario: Scenario) -> None:
        if len(out) != 1:
            raise InputError("With --format sns3, --out takes one file.")
        if scenario.is_fleet:
            raise InputError("An sns3 plan is for one satellite. Use --format table.")
        env, agent = make_env_and_player(self.agent, scenario, self.seed)
        claim_file(out[0], self.overwrite)
        beam_cells = (simulator_of(env).state.aimed_cell.ravel() for _ in rollout(env, agent, self.seed))
        count = write_sns3(out[0], (cells[cells >= 0] for cells in beam_cells), scenario.n_cells)
        print(
            f"Wrote {count:,} lines to {out[0]}. "
            f"Enable beams 1 to {scenario.n_cells}; a superframe is {scenario.slot_ms:g} ms."
        )

    def _write_tables(self, out: tuple[Path, ...], scenario: Scenario) -> None:
        paths = {path.suffix.lower(): path for path in out}
        if len(paths) != len(out) or not paths or not paths.keys() <= {".csv", ".json"}:
            raise InputError("--out takes one .csv file, one .json file, or one of each.")
        env, agent = make_env_and_player(self.agent, scenario, self.seed)
        for path in out:
            claim_file(path, self.overwrite)
        simulator, count = simulator_of(env), 0
        columns = COLUMNS + CLASS_COLUMNS if scenario.has_classes else COLUMNS
        with contextlib.ExitStack() as stack:
            write_row = stack.enter_context(csv_rows(paths[".csv"], columns)) if ".csv" in paths else None
            page = None
            if ".json" in paths:  # written row by row, as a long plan would not fit in memory
                page = stack.enter_context(stack.enter_context(atomic(paths[".json"])).open("w", encoding="utf-8"))
                page.write('{"plan": [')
            progress = stack.enter_context(progress_bar())
            for _ in progress.track(rollout(env, agent, self.seed), scenario.episode_slots, description="Slots"):
                for row in _last_slot(simulator):
                    if write_row:
                        write_row(row)
                    if page:
                        page.write(f"{',' if count else ''}\n{json.dumps(dict(zip(columns, row, strict=True)))}")
                    count += 1
            if page:
                about = {
                    "format_version": FORMAT_VERSION,
                    "version": __version__,
                    "agent": self.agent,
                    "seed": self.seed,
                }
                # An agent that needs all the gains has played without the field `neighbours`.
                played = as_record(scenario) | {"neighbours": simulator.scenario.neighbours}
                about |= {"start_utc": simulator.state.episodes[0].start_utc(), "scenario": played}
                page.write(f"\n], {json.dumps(about).removeprefix('{')}\n")
        print(f"Wrote {count:,} rows to {' and '.join(map(str, out))}.")


def _last_slot(simulator: Simulator) -> Iterator[list[Any]]:
    scenario, state = simulator.scenario, simulator.state
    slot, labels = state.slot - 1, state.episodes[0].sinks.label
    time_ms = round(slot * scenario.slot_ms, 9)
    for beam in lit_beams(state, simulator.world.unit_w):
        # A visit without power still counts where it keeps a lock or spares a switch.
        if beam.power_w > 0 or scenario.switch_loss or scenario.revisit_ms:
            label = int(labels[beam.sink]) if beam.sink != NONE else None
            sinr_db = 10 * math.log10(beam.sinr) if beam.sinr > 0 else None
            modcod = modcod_name(beam.sinr, simulator.world.curve, scenario.rate_model)
            link = beam.power_w, modcod, sinr_db, beam.delivered_bits
            classes = [beam.realtime_bits] if scenario.has_classes else []
            yield [slot, time_ms, beam.number % scenario.n_beams, beam.cell, label, *link, beam.satellite, *classes]
