import csv
import json
import os
import secrets
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest

SHORT = ["--set", "episode_slots=40", "--seeds", 2]
OWN = """
import os, numpy as np
from bh_gym.agents import Agent

class Fixed(Agent):
    def select(self, observation):
        return np.arange(8) * {stride}

class Fragile(Fixed):
    def __init__(self, env, seed):
        super().__init__(env, seed)
        if seed == 1001:
            {failure}
"""


def write_agent(name, stride=7, failure="pass"):
    Path(f"{name}.py").write_text(OWN.format(stride=stride, failure=failure))


def untimed(out):
    agents = json.loads(out)["agents"]
    return {name: {k: v for k, v in found.items() if "decision" not in k} for name, found in agents.items()}


def test_a_sweep_equals_separate_runs_and_writes_every_episode(cli):
    common = ["compare", "--agents", "greedy", *SHORT, "--json"]
    points = json.loads(cli(*common, "--sweep", "n_beams=2,5", "--csv", "all.csv", "--workers", 2)[1])["points"]
    alone = cli(*common, "--set", "episode_slots=40", "n_beams=5", "--workers", 1)[1]
    assert [point["scenario"]["n_beams"] for point in points] == [2, 5]
    assert untimed(json.dumps(points[1])) == untimed(alone)
    rows = list(csv.DictReader(Path("all.csv").read_text().splitlines()))
    sods = [float(row["sod"]) for row in rows if (row["agent"], row["n_beams"]) == ("greedy", "5")]
    assert len(rows) == 8 and sum(sods) / 2 == pytest.approx(points[1]["agents"]["greedy"]["sod"])
    assert "already exists" in cli(*common, "--csv", "all.csv")[2]


def test_a_study_reuses_only_what_is_unchanged(cli, monkeypatch):
    write_agent("resumed")
    command = ["compare", "--agents", "resumed:Fixed", "--out", "study", "--json", *SHORT]
    first = cli(*command)[1]
    next(Path("study/jobs").iterdir()).write_text('{"metri')
    _, again, err = cli(*command)
    assert "Reusing 3 of 4" in err and untimed(again) == untimed(first)
    write_agent("resumed", stride="+1")
    _, edited, err = cli(*command)
    assert "Reusing 2 of 4" in err and untimed(edited) != untimed(first)
    Path("helper.py").write_text("IMPORTED_LATER = True")
    assert "Reusing 2 of 4" in cli(*command)[2]
    assert "Reusing" not in cli(*command, "--set", "episode_slots=41")[2]
    monkeypatch.setattr("bh_gym.scoring.studies.jobs.code_version", lambda: "another release")
    assert "Reusing" not in cli(*command)[2]


@pytest.mark.parametrize(("name", "failure"), [("raising", "1 / 0"), ("dying", "os._exit(3)")])
def test_one_failing_job_loses_no_other(cli, name, failure):
    write_agent(name, failure=failure)
    status, out, err = cli("compare", "--agents", f"{name}:Fragile", "greedy", "--json", "--workers", 2, *SHORT)
    report = json.loads(out)
    assert status == 1 and "Failed" in err and [job["seed"] for job in report["failed"]] == [1001]
    assert [found["seeds"] for found in report["agents"].values()] == [1, 2]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


INTERRUPTED_AT_IMPORT = """
import signal
from bh_gym.train import compare
if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)
    print(compare("greedy", "small", seeds=1, workers=2)["failed"], signal.getsignal(signal.SIGINT).__name__)
else:
    signal.raise_signal(signal.SIGINT)
"""


def test_a_worker_that_is_still_importing_leaves_ctrl_c_to_its_parent(tmp_path):
    (script := tmp_path / "study.py").write_text(INTERRUPTED_AT_IMPORT)
    done = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert done.stdout == "[] default_int_handler\n" and "Traceback" not in done.stderr


def test_results_can_be_redirected_to_a_file_while_an_agents_prints_go_elsewhere(tmp_path):
    (tmp_path / "talker.py").write_text("def act(observation):\n    print('thinking')\n    return [0, 1, 2, 3]\n")
    command = "-m bh_gym.train compare --agents talker:act --scenario small --set episode_slots=3 --seeds 1 --json"
    with (tmp_path / "out.json").open("w") as file:
        done = subprocess.run([sys.executable, *command.split()], stdout=file, stderr=subprocess.PIPE, cwd=tmp_path)
    report = json.loads((tmp_path / "out.json").read_text())
    assert not report["failed"] and "talker:act" in report["agents"] and done.stderr.count(b"thinking") == 3


def test_an_unreachable_cluster_is_reported_before_any_work(cli):
    for address in (f"127.0.0.1:{free_port()}", "127.0.0.1"):
        status, _, err = cli("compare", "--cluster", address, "--out", "study")
        assert status == 2 and "Cannot reach a Ray cluster" in err and not Path("study").exists()


@pytest.fixture
def local_ray():
    """A real Ray head on loopback. Yields its address and the environment to reach it with."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as home:
        # Without this file Ray asks cloud metadata services where it runs, even with usage reporting off.
        Path(home, "ray_bootstrap_config.yaml").write_text("provider: {type: local}")
        loopback_only = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0", "RAY_USAGE_STATS_ENABLED": "0"}
        environment, port = os.environ | loopback_only | {"HOME": home, "RAY_TMPDIR": home}, free_port()
        environment |= {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex()}
        options = f"--head --block --node-ip-address=127.0.0.1 --port={port} --num-cpus=2 --include-dashboard=false"
        options += " --disable-usage-stats --object-store-memory=100000000"
        head = subprocess.Popen([Path(sys.executable).with_name("ray"), "start", *options.split()], env=environment)
        try:
            for _ in range(600):
                if head.poll() is not None or Path(home, "ray", "ray_current_cluster").exists():
                    break
                time.sleep(0.1)
            yield f"127.0.0.1:{port}", environment
        finally:
            head.terminate()
            head.wait()


def test_ray_gives_the_results_of_local_workers(cli, local_ray):
    address, environment = local_ray
    write_agent("remote", failure="1 / 0")
    command = ["compare", "--agents", "random", "ppo", "remote:Fragile", "--json", *map(str, SHORT)]
    done = subprocess.run(
        [sys.executable, "-m", "bh_gym.train", *command, "--cluster", address],
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1 and "ZeroDivisionError" in done.stderr, done.stderr
    assert untimed(done.stdout) == untimed(cli(*command)[1])
