"""`bh-gym render`."""

import dataclasses
import math
from pathlib import Path

from bh_gym.errors import InputError
from bh_gym.files import claim_file
from bh_gym.reports.viewer.recording import MAX_FRAMES, record
from bh_gym.scoring.episodes.entrants import entrants_of
from bh_gym.terminal.console import print_satellites
from bh_gym.terminal.settings import PowerOption, ScenarioOptions, check_at_least

MAX_AGENTS = 4
GIF_FRAMES = 50


@dataclasses.dataclass(frozen=True, kw_only=True)
class Render(PowerOption, ScenarioOptions):
    """Show one episode as a GIF or as an interactive web page, with the agents side by side."""

    agents: tuple[str, ...] = ("jbspo",)
    """One to four agents, named as for `bh-gym compare`."""
    wrappers: str | None = None
    """The function that wraps the env as it was wrapped when you trained your agents, as module:function."""
    out: Path = Path("beam-hopping.gif")
    """The file to write. A name that ends in .gif gives an animation, and .html gives a page that works offline."""
    seed: int = 1000
    """The seed of the episode. Every agent gets the same one."""
    frames: int | None = None
    """The most slots to show, spread evenly over the episode. A GIF shows 50 by default, and a page up to 1,000."""
    overwrite: bool = False
    """Replace the file if it exists."""

    def run(self) -> None:
        """Do it."""
        from bh_gym.reports.viewer import gif, page

        self._check()
        scenario, agents = self.load_scenario(), entrants_of(self.agents, self.wrappers, self.power)
        is_page = self.out.suffix.lower() == ".html"
        if is_page:
            group_slots = page.slots_per_frame(scenario, len(agents), self.frames)
        else:
            group_slots = math.ceil(scenario.episode_slots / (self.frames or GIF_FRAMES))
        claim_file(self.out, self.overwrite)
        recordings = record(agents, scenario, self.seed, group_slots)
        if is_page:
            title = ", ".join([f"Scenario {self.scenario}", *self.set, f"seed {self.seed}"])
            page.write_page(self.out, recordings, title, group_slots)
        else:
            gif.write_gif(self.out, recordings)
        advice = " Open it in a web browser." if is_page else ""
        print(f"Wrote {len(recordings[0].frames)} frames to {self.out}.{advice}")
        print_satellites(recordings[0].first_satellites, scenario.replace_satellites)

    def _check(self) -> None:
        check_at_least(0, seed=self.seed)
        if not 1 <= len(self.agents) <= MAX_AGENTS:
            raise InputError(f"Give 1 to {MAX_AGENTS} agents after --agents, not {len(self.agents)}.")
        if self.frames is not None and not 1 <= self.frames <= MAX_FRAMES:
            raise InputError(f"Ask for 1 to {MAX_FRAMES} frames, not {self.frames}.")
        if self.out.suffix.lower() not in (".gif", ".html"):
            raise InputError(f"Give an --out that ends in .gif or .html, not {self.out}.")
