import contextlib
import csv
import json
import os
import re
import runpy
import shutil
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from bh_gym import processes
from bh_gym.agents import make_agent

ROOT = Path(__file__).parents[1]
V1 = ROOT / "tests" / "stored" / "v1"


def make(env_id="BeamHopping-v0", **options):
    return gym.make(env_id, **options)


def make_two(kind, autoreset_mode, **options):
    """A batch of two envs. The kind is "native" for our own batch, or Gymnasium's "sync" or "async"."""
    if kind == "native":
        return gym.make_vec("BeamHopping-v0", 2, autoreset_mode=autoreset_mode, **options)
    start = {"context": "fork"} if kind == "async" else {}  # importing TorchRL makes the slow "spawn" the default
    return gym.make_vec("BeamHopping-v0", 2, kind, {"autoreset_mode": autoreset_mode, **start}, **options)


def play(env, agent="jbspo", seed=0):
    """Yield (observation, action, reward, info, next observation) for one episode."""
    policy = make_agent(agent, env, seed=seed)
    observation, _ = env.reset(seed=seed)
    truncated = False
    while not truncated:
        action, _ = policy.predict(observation)
        following, reward, _, truncated, info = env.step(action)
        yield observation, action, reward, info, following
        observation = following


def run(env, agent="jbspo", seed=0):
    for _ in play(env, agent, seed):
        pass
    return env.unwrapped.metrics()


def same(first, second):
    """A metric without a value is NaN, which here equals itself."""
    return first.keys() == second.keys() and all(
        np.array_equal(first[key], second[key], equal_nan=key.startswith("packet_")) for key in first
    )


def read_json(folder, name):
    return json.loads((folder / name).read_text(encoding="utf-8"))


def csv_rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    return [{key: float(text) if re.fullmatch(r"[-+\d.e]+", text) else text for key, text in r.items()} for r in rows]


def assert_holds(found, stored, where=""):
    """All of `stored` is in `found`, up to rounding. Later releases may add keys."""
    if isinstance(stored, dict):
        for key in stored:
            if key != "version" and not key.startswith("decision_us"):
                assert_holds(found[key], stored[key], f"{where}/{key}")
    elif isinstance(stored, list):
        for ours, theirs in zip(found, stored, strict=True):
            assert_holds(ours, theirs, where)
    elif isinstance(stored, float):
        assert found == pytest.approx(stored, rel=5e-3 if "bound" in where else 1e-4), where
    else:
        assert found == stored, where


def assert_same_trajectory(found, folder, name, file="trajectories.npz"):
    with np.load(folder / file) as stored:
        keys = [key.partition("/")[2] for key in stored if key.startswith(f"{name}/")]
        assert len(keys) > 20
        for key in keys:
            np.testing.assert_allclose(found[key], stored[f"{name}/{key}"], rtol=1e-5, atol=1e-9, err_msg=key)


def assert_dataset_replays(folder, name, monkeypatch, tmp_path):
    """A stored dataset gives its env back, in which the recorded actions earn the recorded rewards."""
    import minari  # it is slow to import, and few tests need it

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(shutil.copytree(folder / "datasets", tmp_path / "datasets")))
    dataset = minari.load_dataset(name)
    env = dataset.recover_environment()
    env.reset(seed=1_000_000)
    assert [env.step(action)[1] for action in dataset[0].actions] == pytest.approx(dataset[0].rewards)


def run_script(script, folder, *arguments):
    """What a script prints. Its process is forked from one that has torch loaded, which saves seconds."""
    process = processes._CONTEXT.Process(target=_as_main, args=(ROOT / script, folder, arguments))
    process.start()
    process.join()
    assert process.exitcode == 0
    return (folder / "printed.txt").read_text(encoding="utf-8")


def _as_main(path, folder, arguments):
    os.chdir(folder)
    sys.argv = [str(path), *arguments]
    with Path("printed.txt").open("w", encoding="utf-8") as printed, contextlib.redirect_stdout(printed):
        runpy.run_path(str(path), run_name="__main__")
