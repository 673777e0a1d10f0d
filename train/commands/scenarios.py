"""`bh-gym scenarios`."""

import dataclasses

from bh_gym.scenario.loading import bundled_scenarios, load_scenario
from bh_gym.train.console import print_table


@dataclasses.dataclass(frozen=True)
class Scenarios:
    """List the bundled scenarios."""

    def run(self) -> None:
        """Do it."""
        rows = []
        for name, path in bundled_scenarios().items():
            scenario, first_line = load_scenario(name), path.read_text(encoding="utf-8").splitlines()[0]
            rows.append([name, first_line.removeprefix("# "), str(scenario.n_cells), str(scenario.n_beams)])
        print_table(["Name", "What it is", "Cells", "Beams"], rows, text_columns=2)
        print(f"\nPass one to --scenario, or copy its file from {path.parent}.")
