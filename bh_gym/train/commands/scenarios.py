"""`bh-gym scenarios`."""

import dataclasses

from bh_gym.scenario import Scenario
from bh_gym.scenario.fields import describe_fields
from bh_gym.scenario.loading import bundled_scenarios, load_scenario
from bh_gym.train.console import print_table


@dataclasses.dataclass(frozen=True)
class Scenarios:
    """List the scenarios that come with bh-gym."""

    fields: bool = False
    """List the fields of a scenario instead. You can change each of them with --set."""

    def run(self) -> None:
        """Do it."""
        if self.fields:
            header, *rows = describe_fields(Scenario)
            print_table(header, [[text.replace("`", "") for text in row] for row in rows], text_columns=len(header))
            return
        rows = []
        for name, path in bundled_scenarios().items():
            scenario, first_line = load_scenario(name), path.read_text(encoding="utf-8").splitlines()[0]
            rows.append([name, first_line.removeprefix("# "), str(scenario.n_cells), str(scenario.n_beams)])
        print_table(["Name", "What it is", "Cells", "Beams"], rows, text_columns=2)
        print(f"\nPass one to --scenario, or copy its file from {path.parent}.")
