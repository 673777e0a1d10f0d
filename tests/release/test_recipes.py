"""The manual's examples of how to extend the engine, applied to a copy of the package."""

import os
import re
import shutil

from helpers import ROOT

CHECKS = """
import gymnasium as gym, numpy as np, bh_gym, warnings
from functools import partial
from bh_gym.agents import make_agent
from bh_gym.agents.learned.graph_inputs import further_keys
from bh_gym.train import evaluate
from bh_gym.wrappers import DiscreteActions, ScaledObservation, ScoreActions, WeightActions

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

def explained(**fields):
    env = gym.make("BeamHopping-v0", scenario="small", **fields)
    agent, (observation, _) = make_agent("jbspo", env, seed=0), env.reset(seed=0)
    for _ in range(3):
        decision = agent.explain(observation)
        observation, *_, info = env.step(decision.action)
    return decision.power.power_w, info["power_w"][decision.lit_cells], observation

foreseen_w, power_w, observation = explained(settling_loss=0.3)
assert "dark_slots" in observation and np.allclose(foreseen_w, power_w, atol=0.01)
assert not np.allclose(explained()[1], power_w, atol=1)

for power in ("equal", "optimized", "sparse"):  # the satellite is straight above the first cell
    env = gym.make("BeamHopping-v0", limit_at_1000_km_w=60, fixed_elevation_deg=90, **small | {"power": power})
    env.reset(seed=0)
    assert np.isclose(env.step([0])[4]["power_w"][0], 60 * (env.unwrapped.scenario.altitude_km / 1000) ** 2, rtol=1e-3)
with warnings.catch_warnings(record=True) as caught:
    explained(limit_at_1000_km_w=60)
assert "cannot foresee what limit_at_1000_km_w does" in str(caught[0].message)

def delivered(env, action):
    observation, _ = env.reset(seed=0)
    env.step(action(env, observation) if callable(action) else action)
    return env.unwrapped.metrics()["throughput_gbps"]

halves = partial(gym.make, "BeamHopping-v0", half_slots=True, **small)
open("plan.csv", "w").write("slot,cell\\n0,1\\n")
whole = delivered(halves(), [1, 0])
assert halves().action_space.nvec.tolist() == [3, 2] and np.isclose(delivered(halves(), [1, 1]), whole / 2)
assert delivered(DiscreteActions(halves()), 1) == delivered(ScoreActions(halves()), [0, 1, 0]) == whole
assert delivered(halves(), lambda env, seen: make_agent("plan.csv", env).predict(seen)[0]) == whole
assert delivered(WeightActions(halves()), np.zeros(3)) > 0
assert evaluate("jbspo-shared", "small", half_slots=True, n_satellites=2, n_cells=7, episode_slots=1)["sod"] > 0
team = bh_gym.parallel_env("paper", per="beam", half_slots=True, **small | {"power": "agent"})
assert np.isclose(delivered(team, {"satellite_0_beam_0": [1, 1000, 1]}), whole / 2)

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


def test_each_extension_takes_a_new_file_and_a_few_edits(python, tmp_path):
    shutil.copytree(ROOT / "bh_gym", tmp_path / "bh_gym", ignore=shutil.ignore_patterns("__pycache__"))
    recipes = (ROOT / "docs" / "development.md").read_text(encoding="utf-8").split("### Adding ")[1:]
    for recipe, n_edits in zip(recipes, (2, 2, 2, 4), strict=True):
        blocks = re.findall(r"(?ms)^```(?:py|diff)\n(.*?)^```", recipe)
        assert [apply(block, tmp_path) for block in blocks] == [False] + [True] * n_edits
    assert python(CHECKS, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}) == "3"
