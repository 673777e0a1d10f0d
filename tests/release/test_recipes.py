"""The manual's examples of a new observation key and a new rule, applied to a copy of the package."""

import os
import re
import shutil

from helpers import ROOT

CHECKS = """
import gymnasium as gym, numpy as np, bh_gym
from bh_gym.agents.learned.graph_inputs import further_keys
from bh_gym.wrappers import ScaledObservation

small = {"n_cells": 3, "n_beams": 1, "power": "equal", "sink_density_per_m2": 0, "packet_rate": 1e5}
for env_id in ("BeamHopping-v0", "BeamHoppingJoint-v0", "BeamHoppingConstellation-v0"):
    assert "dropped_share" not in gym.make(env_id, **small).observation_space.spaces
    env = gym.make(env_id, observe_drops=True, buffer_packets=500, settling_loss=0.25, **small)
    observation, _ = env.reset(seed=0)
    assert np.allclose(observation["dropped_share"], 1 - 5 / observation["demand"])
    assert "dropped_share" in further_keys(env.observation_space)
    assert np.array_equal(ScaledObservation(env).reset(seed=0)[0]["dropped_share"], observation["dropped_share"])
    shares = []
    for cell in (0, 0, 1):
        info = env.step(np.full(env.action_space.shape, cell))[4]
        shares.append(info["delivered_bits"][cell] / (1e5 * np.log2(1 + info["sinr"][cell])))
    assert np.allclose(shares, [0.75, 1, 0.25])

late = gym.make_vec("BeamHopping-v0", 2, observe_drops=True, lifetime_ms=0.5, state_delay_slots=1, **small)
late.reset(seed=0)
assert [late.step([[0], [1]])[0]["dropped_share"].mean() for _ in range(2)] == [0, 1]
plain, shown = (bh_gym.parallel_env(per="beam", observe_drops=flag, **small).reset()[0] for flag in (False, True))
print(len(shown["satellite_0_beam_0"]) - len(plain["satellite_0_beam_0"]))
"""


def apply(block, root):
    """A new file, or hunks whose lines start with + if they are new. Returns the number of files that it edited."""
    kind, path, body = re.fullmatch(r"(?s)# (New file:|In) (\S+)\n(.*)", block).groups()
    text = body if kind == "New file:" else (root / path).read_text(encoding="utf-8")
    for hunk in body.split("...\n") if kind == "In" else ():
        lines = hunk.splitlines(keepends=True)
        before = "\n" + "".join(line[1:] for line in lines if line[0] == " ")
        assert text.count(before) == 1, f"{path} no longer has {before}"
        text = text.replace(before, "\n" + "".join(line[1:] for line in lines))
    (root / path).write_text(text, encoding="utf-8")
    return kind == "In"


def test_a_key_and_a_rule_each_take_a_new_file_and_two_edits(python, tmp_path):
    shutil.copytree(ROOT / "bh_gym", tmp_path / "bh_gym", ignore=shutil.ignore_patterns("__pycache__"))
    recipes = (ROOT / "docs" / "development.md").read_text(encoding="utf-8").split("### Adding ")[1:]
    for recipe in recipes:
        blocks = re.findall(r"(?ms)^```(?:py|diff)\n(.*?)^```", recipe)
        assert [apply(block, tmp_path) for block in blocks] == [False, True, True]
    assert python(CHECKS, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}) == "3"
