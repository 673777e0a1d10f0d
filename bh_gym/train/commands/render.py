"""`bh-gym render`."""

import dataclasses
import math
from pathlib import Path
from typing import Any

from bh_gym.errors import InputError
from bh_gym.files import atomic, claim_file
from bh_gym.train.console import progress_bar
from bh_gym.train.episodes.agent_specs import make_env_and_agent, simulator_of
from bh_gym.train.episodes.evaluation import rollout
from bh_gym.train.settings import ScenarioOptions, check_at_least

MAX_FRAMES, MAX_PANELS = 1000, 4


@dataclasses.dataclass(frozen=True, kw_only=True)
class Render(ScenarioOptions):
    """Animate one episode as a GIF, with the agents side by side on the same seed."""

    agents: tuple[str, ...] = ("jbspo",)
    """One to four agents, named as for compare."""
    out: Path = Path("beam-hopping.gif")
    """The GIF to write."""
    seed: int = 1000
    """The episode."""
    frames: int = 50
    """At most this many frames, spread evenly over the episode."""
    overwrite: bool = False
    """Replace the file if it exists."""

    def run(self) -> None:
        """Do it."""
        from PIL import Image

        from bh_gym.envs.render import Renderer

        check_at_least(0, seed=self.seed)
        if not (1 <= self.frames <= MAX_FRAMES and 1 <= len(self.agents) <= MAX_PANELS and self.out.suffix == ".gif"):
            raise InputError(f"Give 1 to {MAX_PANELS} agents, 1 to {MAX_FRAMES} frames and an --out that ends in .gif.")
        scenario = self.load_scenario()
        pairs: dict[str, Any] = {agent: make_env_and_agent(agent, scenario, self.seed) for agent in self.agents}
        claim_file(self.out, self.overwrite)
        # A first run finds the largest backlog, so that a colour means the same in every frame.
        top_mbit = 0.0
        for agent in pairs:
            env, policy = make_env_and_agent(agent, scenario, self.seed)
            state = simulator_of(env).state
            top_mbit = max(
                top_mbit, max((state.demand_mbit - state.dropped_mbit).max() for _ in rollout(env, policy, self.seed))
            )
        renderer = Renderer({agent: simulator_of(env) for agent, (env, _) in pairs.items()})
        every, images = math.ceil(scenario.episode_slots / self.frames), []
        steps = zip(*(rollout(env, policy, self.seed) for env, policy in pairs.values()), strict=True)
        with progress_bar() as progress:
            for slot, _ in enumerate(progress.track(steps, scenario.episode_slots, description="Slots")):
                if (scenario.episode_slots - 1 - slot) % every == 0:
                    frame: Any = renderer.draw(top_mbit)
                    images.append(Image.fromarray(frame).quantize(256, Image.Quantize.MAXCOVERAGE))
        with atomic(self.out) as partial:
            images[0].save(partial, save_all=True, append_images=images[1:], duration=200, loop=0)
        print(f"Wrote {len(images)} frames to {self.out}.")
