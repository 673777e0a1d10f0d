"""How the files in stored/v4 were written: python tests/store_v4.py FOLDER

The dataset was written with Minari 0.5.4, because that version cannot open the datasets of later ones.

They must never be written again. Start from this script to store the next release's files.
"""

import hashlib
import subprocess
import sys

import recording
from helpers import ROOT
from storing import run_on_scenario, store, write_json, write_results

from bh_gym.train import evaluate

SCENARIO = """format_version = 1
n_cells = 7
n_beams = 3
max_power_w = 90
max_beam_power_w = 30
episode_slots = 16
cell_layout = "disc"
sinks_per_cell = 3
tx_steering = "array"
air_loss_db = 0.3
band_parts = 2
sync_period_ms = 4
"""
# For each scenario, the agents that are new or that have new behaviour there.
AGENTS = {
    "phones": "reference longest-delay",
    "passes": "reference greedy proportional-fair",
    "bands": "reference generalist",
}
COMMANDS = (
    "train --scenario scenario.toml --set band_parts=1 --policy generalist --demonstrations 64 --generations 1 "
    "--validations 1 --out generalist-run",
    "export generalist-run/last.zip generalist.npz",
    "collect --scenario scenario.toml --dataset bands-v0 --agent reference --episodes 1",
    recording.PLAN_V4,
    f"{recording.STUDY_V4} --report report",
)
BASELINE = "--scenario scenario.toml --power equal --episodes 1 --steps 256 --out qmix"
MODELS = "generalist.npz", "generalist-run/last.zip", "generalist-run/imitated.zip"
KEPT = (
    "scenario.toml *.npz *.json *.csv datasets/**/*.* report/results.json report/table.csv report/episodes.csv "
    "*-run/config.json *-run/last.zip *-run/imitated.zip *-run/progress.csv */model.pt */experiment.json"
)


def write_all():
    """Write everything into the current folder."""
    run_on_scenario(SCENARIO, COMMANDS)
    subprocess.run([sys.executable, ROOT / "train" / "qmix.py", *BASELINE.split()], check=True)
    write_results(f"{recording.BENCHMARK_V4} --csv benchmark.csv", recording.TRAJECTORIES_V4, MODELS)
    options = {name: own for name, (_, own) in recording.TRAJECTORIES_V4.items()}
    sods = {
        name: {agent: evaluate(agent, seed=7, **options[name])["sod"] for agent in agents.split()}
        for name, agents in AGENTS.items()
    }
    write_json("agent-sod.json", sods)
    shipped = ROOT / "bh_gym" / "agents" / "learned" / "weights" / "generalist.npz"
    write_json("shipped-weights.json", {"sha256": {shipped.name: hashlib.sha256(shipped.read_bytes()).hexdigest()}})


if __name__ == "__main__":
    store(write_all, KEPT)
