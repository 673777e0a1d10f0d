import copy
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from gymnasium.wrappers import RecordVideo
from helpers import make, play, run
from PIL import Image


def beam_pixels(frame):
    return np.all(frame == (0xD5, 0x5E, 0x00), axis=-1).sum()


def test_frames_show_the_beams_and_do_not_change_the_run():
    env = make(render_mode="rgb_array", episode_slots=3)
    env.reset(seed=0)
    dark = env.render()
    frames = [env.render() for _ in play(env)]
    assert dark.dtype == np.uint8 and dark.shape == (560, 560, 3)
    assert beam_pixels(frames[0]) > 5 * beam_pixels(dark) and not np.array_equal(frames[0], frames[1])
    assert env.unwrapped.metrics()["sod"] == run(make(episode_slots=3))["sod"]
    assert np.array_equal(copy.deepcopy(env).render(), frames[-1])


def test_at_full_size_the_beams_leave_the_cells_visible():
    env = make(scenario="full-size", render_mode="rgb_array", power="equal", episode_slots=1)
    run(env, "greedy")
    red, _, blue = np.moveaxis(env.render()[70:470, 70:460].astype(int), -1, 0)
    assert 1000 < np.sum(red > blue + 60) < 0.1 * np.sum(blue > red + 10)


def test_a_beam_without_power_is_drawn():
    def frame(second_sink):
        env = make("BeamHoppingJoint-v0", render_mode="rgb_array", power="agent", n_beams=2)
        env.reset(seed=0)
        assert np.count_nonzero(env.step([0, second_sink, 1000, 0])[4]["power_w"]) == 1
        return env.render()

    aimed, dark = frame(second_sink=100), frame(second_sink=0)
    assert np.all(aimed == 0x33, axis=-1).sum() > np.all(dark == 0x33, axis=-1).sum() + 30


@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
def test_human_mode_draws_in_a_window_and_closes_it():
    matplotlib.use("agg")
    from matplotlib import pyplot

    env = make(render_mode="human", episode_slots=2)
    run(env)
    assert pyplot.gcf().axes[0].get_title().startswith("1.0 ms")
    env.close()
    assert not pyplot.get_fignums()


def test_record_video(tmp_path):
    env = RecordVideo(make(render_mode="rgb_array", episode_slots=3), str(tmp_path / "videos"))
    run(env)
    env.close()
    assert (tmp_path / "videos" / "rl-video-episode-0.mp4").stat().st_size > 5000


def test_the_command_writes_a_gif_once(cli):
    command = ["render", "--agents", "jbspo", "greedy", "--frames", 3, "--set", "episode_slots=30"]
    assert cli(*command)[0] == 0
    with Image.open(Path("beam-hopping.gif")) as image:
        assert (image.n_frames, image.size) == (3, (1040, 560))
    assert "--overwrite" in cli(*command)[2]
