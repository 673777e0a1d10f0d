import gc
import multiprocessing
import os
import subprocess
import sys

import pytest

from bh_gym import processes
from bh_gym.cli.main import main

# Tests run side by side, and torch's threads spin while they wait for a core.
os.environ["OMP_NUM_THREADS"] = "1"


def pytest_collection_finish():
    # The garbage collector need not keep scanning the million objects of torch, numba and the other libraries.
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(scope="session", autouse=True)
def forked_workers():
    """Fork each worker from a process that has the libraries loaded, which saves seconds each time.

    Such a worker does not see later changes to environment variables. A test that needs that uses `spawned_workers`.
    """
    server = multiprocessing.get_context("forkserver")
    # bh_gym.sb3 imports torch. Loading a first kernel is slow mostly because numba then imports its arraymath.
    server.set_forkserver_preload(["bh_gym.train", "bh_gym.sb3", "numba.np.arraymath"])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(processes, "_CONTEXT", server)
        yield


@pytest.fixture
def spawned_workers(monkeypatch):
    """Start each worker as a new interpreter, as a user's program does."""
    monkeypatch.setattr(processes, "_CONTEXT", multiprocessing.get_context("spawn"))


@pytest.fixture
def outcome_of(capsys, tmp_path, monkeypatch):
    """Call a program's main function in this process, in an empty folder. Returns (status, stdout, stderr)."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(program, *arguments):
        status = 0
        try:
            program(*arguments)
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def cli(outcome_of, monkeypatch):
    """Run `bh-gym` with these arguments, through `outcome_of`. A study gets one worker, unless it asks for more."""
    monkeypatch.setattr("bh_gym.scoring.studies.study.core_count", lambda: 1)
    return lambda *arguments: outcome_of(main, [str(word) for word in arguments])


@pytest.fixture
def python(tmp_path):
    """Run a script in a new interpreter, and return what it printed."""

    def run(source, **options):
        (tmp_path / "script.py").write_text(source)
        done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, **options)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    return run
