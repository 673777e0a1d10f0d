"""`bh-gym scenarios`."""

import dataclasses

from bh_gym.engine.world import World
from bh_gym.errors import InputError
from bh_gym.physics.orbits.roster import limits_text
from bh_gym.reports.links.budget import budget_rows
from bh_gym.scenario import Scenario
from bh_gym.scenario.fields import describe_fields
from bh_gym.scenario.loading import load_scenario
from bh_gym.scenario.paths import bundled_scenarios
from bh_gym.terminal.console import print_table
from bh_gym.terminal.settings import parse_settings


@dataclasses.dataclass(frozen=True)
class Scenarios:
    """List the scenarios that come with bh-gym, or show the radio link of one."""

    fields: bool = False
    """List the fields of a scenario instead. You can change each of them with --set."""
    link: str | None = None
    """Show the link budget of this scenario instead, from a beam's power to its rate. Give a name or a TOML file."""
    set: tuple[str, ...] = ()
    """With --link, change fields of that scenario, as in altitude_km=1200."""

    def run(self) -> None:
        """Do it."""
        if self.link is not None and self.fields:
            raise InputError("--link and --fields print different tables. Give only one of them.")
        if self.link is None and self.set:
            raise InputError("--set changes the scenario of --link. Add that, as in --link paper.")
        if self.link is not None:
            _print_link(World(load_scenario(self.link, **parse_settings(self.set))))
        elif self.fields:
            header, *rows = describe_fields(Scenario)
            print_table(header, [[text.replace("`", "") for text in row] for row in rows], text_columns=len(header))
        else:
            _print_bundled()


def _print_bundled() -> None:
    rows = []
    for name, path in bundled_scenarios().items():
        scenario, first_line = load_scenario(name), path.read_text(encoding="utf-8").splitlines()[0]
        rows.append([name, first_line.removeprefix("# "), str(scenario.n_cells), str(scenario.n_beams)])
    print_table(["Name", "What it is", "Cells", "Beams"], rows, text_columns=2)
    print(f"\nPass one to --scenario, or copy its file from {path.parent}.")


def _print_link(world: World) -> None:
    names = world.roster.names_at(world.budget_update)
    if names and not names[0]:
        print(f"No satellite can serve the region's centre, so there is no link. Lower {limits_text(world.scenario)}.")
        return
    satellite = names[0] if names else "the satellite"
    if world.is_walker:
        satellite = "the highest satellite of a sample episode"
    print("One beam is lit, on the region's centre.", end=" ")
    side = "below" if world.elevation_deg < 0 else "above"
    print(f"There, {satellite} is {abs(world.elevation_deg):.1f}° {side} the horizon.\n")
    print_table(["Step", "From", "Value", "Unit"], budget_rows(world), text_columns=2)
