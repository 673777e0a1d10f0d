"""What the manual reports of whole passes: python benchmarks/passes.py [rules speed] [CATALOGUE.tle]

Name the parts that you want. Both together take about 20 minutes on two cores. With a file of real orbits,
`speed` also measures the choice among those.
"""

import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

import gymnasium as gym
from timing import in_new_process, microseconds, pin_to_one_core, scheduling, show, stepping, time_ratio

from bh_gym import load_scenario
from bh_gym.agents.tuned.for_deadlines import TunedDeadlineGame
from bh_gym.engine.world import World
from bh_gym.train import compare

ROOT = Path(__file__).parents[1]
SCENARIO, FLEET = "passes", "BeamHoppingConstellation-v0"
# As many beams for each cell as in the scenario, each with as much power.
COUNTRY: dict[str, Any] = {"n_cells": 1000, "n_satellites": 8, "n_beams": 16, "max_power_w": 500, "neighbours": 36}
QUARTER = COUNTRY | {"n_cells": 250, "n_beams": 4, "max_power_w": 125}


class BlindToHandovers(TunedDeadlineGame):
    """The reference's simplest rival."""

    def __init__(self, env: Any, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self.weighs_handovers = False


def rules() -> None:
    """What weighing the handovers is worth, and the pictures."""
    agents = {name: name for name in ("reference", "jbspo", "greedy")}
    with tempfile.TemporaryDirectory() as folder:
        study: dict[str, Any] = {"scenario": SCENARIO, "workers": 2, "out": Path(folder, "study")}
        print(compare(agents | {"blind": "passes:BlindToHandovers"}, **study))
        compare(["reference", "jbspo", "greedy"], report=Path(folder, "report"), **study)
        for name in ("capacity", "satellites"):
            shutil.copy(Path(folder, "report", f"{name}.png"), ROOT / "docs" / "figures")


def speed(*catalogues: str) -> None:
    """Ten minutes with `reference`, the choice of its satellites, and the steps of a country."""
    pin_to_one_core()
    source = f"from bh_gym.train import evaluate; evaluate('reference', '{SCENARIO}', episode_slots={{}})"
    slots = load_scenario(SCENARIO).episode_slots
    _, (seconds, peak_mb), (_, short_mb) = (in_new_process(source.format(n)) for n in (200, slots, slots // 10))
    show("Ten minutes over the time that they take, with the start", 600 / seconds, "", "≥ 5")
    show("Peak memory", peak_mb, "MB")
    show("Peak memory over that of one minute", peak_mb / short_mb, "", "≤ 1.2")
    for path in catalogues:
        scenario = load_scenario(SCENARIO, orbit_file=path)
        choosing_us = microseconds({"world": lambda own=scenario: bool(World(own))})["world"]
        show(f"Reading {Path(path).name} and choosing from it", 1e-4 * choosing_us / seconds, "%", "≤ 20")
    for power in ("equal", "optimized"):
        large, small = (gym.make(FLEET, scenario=SCENARIO, power=power, **size) for size in (COUNTRY, QUARTER))
        ratio = time_ratio(stepping(large, 200), stepping(small, 200), rounds=7)
        show(f"A step with 1,000 cells over one with 250, at {power} power", ratio, "", "≤ 16")
    slot_us = microseconds({"slot": scheduling("reference", SCENARIO, 1, episode_slots=400, **COUNTRY)}, 3)["slot"]
    show("A slot of reference with 1,000 cells", slot_us / 1e3, "ms")
    _, peak_mb = in_new_process(source.format(f"400, **{COUNTRY}"))
    show("Its peak memory", peak_mb, "MB", "< 1,000")


if __name__ == "__main__":
    files = [each for each in sys.argv[1:] if each not in ("rules", "speed")]
    parts = {*sys.argv[1:]} - {*files} or {"rules", "speed"}
    if "rules" in parts:
        rules()
    if "speed" in parts:  # it comes last, since it keeps to one core
        speed(*files)
