"""Recorded episodes as an animated GIF."""

from pathlib import Path
from typing import Any

from PIL import Image

from bh_gym.envs.render import Renderer
from bh_gym.files import atomic
from bh_gym.reports.viewer.recording import Recording
from bh_gym.terminal.console import progress_bar

_FRAME_MS = 200


def write_gif(path: Path, recordings: list[Recording]) -> None:
    """Draw the agents side by side. A colour means the same backlog in every frame."""
    renderer = Renderer(recordings[0].world, [f"{each.name} (power: {each.power})" for each in recordings])
    moments = list(zip(*([frame.scene for frame in each.frames] for each in recordings), strict=True))
    top_mbit = max(scene.backlog_mbit.max() for scenes in moments for scene in scenes)
    images = []
    with progress_bar() as progress:
        for scenes in progress.track(moments, description="Frames"):
            pixels: Any = renderer.draw(scenes, top_mbit)
            images.append(Image.fromarray(pixels).quantize(256, Image.Quantize.MAXCOVERAGE))
    with atomic(path) as partial:
        images[0].save(partial, save_all=True, append_images=images[1:], duration=_FRAME_MS, loop=0)
