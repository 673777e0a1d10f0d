"""The package as users get it: built, installed elsewhere, and run outside the checkout."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

from helpers import ROOT

RESET = "import gymnasium as gym; print(gym.make('bh_gym:BeamHopping-v0').reset()[0]['demand'].size)"


def call(*command, **options):
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_wheel_built_from_a_git_url_runs(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    skipped = shutil.ignore_patterns(".*", "__pycache__", "build", "runs", "results", "site", "*.egg-info")
    shutil.copytree(ROOT, source, ignore=skipped)
    for step in ("init", "add .", "-c user.name=test -c user.email=test@example.org commit -m test"):
        call("git", *step.split(), cwd=source)
    pip = (sys.executable, "-m", "pip")
    call(*pip, "wheel", "--no-deps", "--no-build-isolation", "-w", tmp_path, f"git+{source.as_uri()}")
    call(*pip, "install", "--no-deps", "--target", site, *tmp_path.glob("*.whl"))
    tracked = call("git", "ls-files", "bh_gym", cwd=source).splitlines()
    assert "bh_gym/scoring/suite/v1.json" in tracked and not [name for name in tracked if not (site / name).exists()]
    assert {path.name.split("-")[0] for path in site.iterdir()} == {"bh_gym", "bin"}

    (tmp_path / "train.py").write_text("raise SystemExit('a user file shadowed the package')")
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    assert str(site) in call(sys.executable, "-c", "import bh_gym.agents; print(bh_gym.agents.__file__)", **options)
    # Compiling all of it again would only repeat the other tests, so the study runs as plain Python.
    assert call(sys.executable, "-c", RESET, **options) == "61\n"
    options["env"]["NUMBA_DISABLE_JIT"] = "1"
    study = "compare --agents ppo --scenario munich --set episode_slots=2 --seeds 1 --workers 1 --json"
    report = json.loads(call(site / "bin" / "bh-gym", *study.split(), **options))
    assert report["agents"]["ppo"]["throughput_gbps"] > 2 and not report["failed"]


def test_a_type_checker_finds_every_package_of_the_editable_install(tmp_path):
    """mypy and pyright follow the import path, and no import hook."""
    found = call(sys.executable, "-c", "import sys; print(*sys.path, sep='\\n')", cwd=tmp_path).splitlines()
    for package in ("agents", "train", "wrappers"):
        assert any(Path(folder, "bh_gym", package, "__init__.py").exists() for folder in found if folder)
