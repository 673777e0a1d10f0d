"""What the scripts that write a release's files into stored/ have in common."""

import contextlib
import io
import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import recording

from bh_gym.cli.main import main as run_command
from bh_gym.train import evaluate


def write_json(name, content):
    Path(name).write_text(json.dumps(content, indent=1) + "\n")


def run_on_scenario(scenario, commands):
    """Save the scenario's text as scenario.toml, and run the commands beside it."""
    Path("scenario.toml").write_text(scenario)
    os.environ["MINARI_DATASETS_PATH"] = os.path.abspath("datasets")
    for command in commands:
        run_command(command.split())


def write_results(benchmark_command, trajectories, models):
    """The benchmark's JSON, the envs' trajectories, and each model's SOD on scenario.toml."""
    with contextlib.redirect_stdout(io.StringIO()) as report:
        run_command(benchmark_command.split())
    Path("benchmark.json").write_text(report.getvalue())
    recorded = {name: recording.trajectory(*each) for name, each in trajectories.items()}
    arrays = {f"{name}/{key}": values for name, found in recorded.items() for key, values in found.items()}
    np.savez_compressed("trajectories.npz", **arrays)
    write_json("model-sod.json", {model: evaluate(model, "scenario.toml")["sod"] for model in models})


def store(write_all, kept):
    """Run `write_all` in a scratch folder. Copy what matches `kept` into the new folder that the command line names."""
    (folder := Path(sys.argv[1]).resolve()).mkdir()
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        write_all()
        for file in (file for pattern in kept.split() for file in Path().glob(pattern)):
            (folder / file).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(file, folder / file)
