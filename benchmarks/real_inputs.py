"""The cost of every option at once, and of large files: python benchmarks/real_inputs.py"""

import sys
import tempfile
from pathlib import Path

import gymnasium as gym
import numpy as np
from timing import in_new_process, microseconds, pin_to_one_core, show, stepping, time_ratio

import bh_gym  # noqa: F401  (registers the envs)

sys.path.extend(str(Path(__file__).parents[1] / folder) for folder in ("tests", "tests/inputs"))
from test_orbits import LINES

RUN = """
import gymnasium as gym, bh_gym
env = gym.make("BeamHopping-v0", centre_lat_deg=48.137, centre_lon_deg=11.575, **{options})
env.reset(seed=0)
for _ in range(400):
    env.step(env.action_space.sample())
"""


def sinks_file(folder: str, count: int) -> str:
    """Sinks spread over the coverage around Munich."""
    rng = np.random.default_rng(0)
    radius, bearing = 0.58 * np.sqrt(rng.random(count)), rng.uniform(0, 2 * np.pi, count)
    rows = np.column_stack([48.137 + radius * np.sin(bearing), 11.575 + 1.5 * radius * np.cos(bearing)])
    np.savetxt(f"{folder}/sinks-{count}.csv", rows, "%.5f", ",", header="lat,lon", comments="")
    return f"{folder}/sinks-{count}.csv"


def trace_file(folder: str, count: int) -> str:
    """Rows spread over one episode."""
    rng = np.random.default_rng(0)
    rows = np.column_stack([rng.uniform(0, 0.2, count), rng.integers(61, size=count), np.full(count, 1500)])
    np.savetxt(f"{folder}/trace-{count}.csv", rows, "%.6f,%d,%d", header="time_s,cell,bits", comments="")
    return f"{folder}/trace-{count}.csv"


def main(folder: str) -> None:
    """Measure and print."""
    pin_to_one_core()
    Path(folder, "orbit.tle").write_text("\n".join(LINES))
    everything = {"orbit_file": f"{folder}/orbit.tle", "sinks_file": sinks_file(folder, 270), "packet_rate": 3000}
    everything |= {"hotspots": 3, "burst_off_ms": 60, "drift_depth": 0.5, "rain_db": 3, "buffer_packets": 500}
    for power in ("optimized", "equal"):
        paper, real = (gym.make("BeamHopping-v0", power=power, **f) for f in ({}, everything | {"scenario": "munich"}))
        times = microseconds({"paper": stepping(paper, 4000), "real": stepping(real, 4000)})
        show(f"Everything on over the paper's, step at {power} power", times["real"] / times["paper"], "×", "≤ 3")

    Path(folder, "pattern.csv").write_text("angle_deg,gain_db\n0,0\n1.5,-3\n3,-14\n5,-30\n180,-40\n")
    for name, fields in {
        "aperture": {"tx_pattern": "aperture"},
        "s1528": {"tx_pattern": "s1528"},
        "A pattern file": {"tx_pattern_file": f"{folder}/pattern.csv"},
        "Three colours": {"colours": 3},
        "A traffic function": {"traffic": lambda time_ms, sink_km, rng: rng.poisson(60, len(sink_km)) * 0.01},
        "An operator's constraints": {"scenario": "operator"},
    }.items():
        for power in ("optimized", "equal"):
            pair = (stepping(gym.make("BeamHopping-v0", power=power, **each), 800) for each in (fields, {}))
            show(f"{name} over the paper's, step at {power} power", time_ratio(*pair), "×")

    _, base_mb = in_new_process(RUN.format(options={}))
    show("Paper scenario, whole process", base_mb, "MB")
    for field, write, count in (("sinks_file", sinks_file, 10_000), ("traffic_file", trace_file, 100_000)):
        for rows in (count, 10 * count):
            seconds, peak_mb = in_new_process(RUN.format(options={field: write(folder, rows)}))
            show(f"{field} of {rows:,} rows, load and one episode", seconds, f"s, {peak_mb:.0f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(scratch)
