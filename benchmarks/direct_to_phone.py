"""What the manual reports of direct-to-phone: python benchmarks/direct_to_phone.py [speed rivals dish figures]

Name the parts that you want. All of them together take about half an hour on two cores.
"""

import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from timing import in_new_process, microseconds, pin_to_one_core, scheduling, show

from bh_gym import load_scenario
from bh_gym.agents.tuned.for_packets import PacketGame
from bh_gym.engine.world import World
from bh_gym.envs.render import hexagons_km
from bh_gym.plots import label_log_axis, line_looks, new_panels, save_figure
from bh_gym.scoring.episodes.evaluation import rollout
from bh_gym.scoring.episodes.seating import make_env_and_player
from bh_gym.scoring.studies.notes import has_growing_queues
from bh_gym.train import compare

ROOT = Path(__file__).parents[1]
SCENARIO, FIRST_SEED, FIGURE_SEEDS = "direct-to-phone", 1000, 5
STUDY: dict[str, Any] = {"scenario": SCENARIO, "workers": 2}
PERIODS_MS = 20, 40, 60, 80, 120, 160, 240, 340, 480, 640
PACKET_RATES = 0.01, 0.02, 0.03, 0.04, 0.05


def speed() -> None:
    """An episode of `reference`, with its reset."""
    pin_to_one_core()
    slot_us = microseconds({"reference": scheduling("reference", SCENARIO, episodes=1)})["reference"]
    show("Simulated time over the time that it takes", 1e3 * load_scenario(SCENARIO).slot_ms / slot_us, "", "≥ 5")
    _, peak_mb = in_new_process(f"from bh_gym.train import evaluate; evaluate('reference', '{SCENARIO}')")
    show("Peak memory", peak_mb, "MB", "< 500")


class Changed(PacketGame):
    """The reference with other constants, another search or all the gains."""

    def __init__(self, env: Any, seed: int | None = None, **changes: Any) -> None:
        super().__init__(env, seed)
        self.needs_all_gains = changes.pop("needs_all_gains", False)
        self.search = self.search._replace(**{name: changes.pop(name) for name in changes.keys() & self.search._fields})
        self._weak_power, self._age_power = changes.pop("weak_power", 0), changes.pop("age_power", 0)
        self.tuning = self.tuning._replace(**changes)

    def worth(self, batch: Any, outlook: Any) -> Any:
        """It may also favour weak links or old packets."""
        worth = super().worth(batch, outlook)
        factor = outlook.lone_mbit**-self._weak_power * (20 + outlook.age_slots) ** self._age_power
        return worth._replace(bulk=worth.bulk * factor)


def rivals() -> None:
    """Cheap changes to the reference, which should gain less than 3 %."""
    changes: list[dict[str, Any]] = [
        *({"packets": 0}, {"packets": 0.5}, {"nearness": 0}, {"nearness": 0.3}, {"nearness": 0.6}, {"nearness": 1}),
        *({"weak_power": 0.3}, {"weak_power": -0.3}, {"age_power": 0.2}, {"age_power": -0.2}, {"caution": 2}),
        *({"sweeps": 16, "calm_sweeps": 2}, {"needs_all_gains": True}, {"packets": 0, "nearness": 0}),
    ]
    agents = {str(own): lambda env, own=own: Changed(env, **own) for own in changes}
    for name, found in compare(agents, seeds=20, **STUDY)["agents"].items():
        print(f"{name:<40}{found['packet_time_ratio']:.3f}", np.round(found["packet_time_ratio_ci95"], 3))


def dish() -> None:
    """What a dish would carry in place of the array, with full queues and random cells, overall and at the edge."""
    carried = []
    for steering in ("dish", "array"):
        fields = {"tx_steering": steering, "sync_period_ms": None, "packet_rate": 100}
        found = compare(["random"], seeds=FIGURE_SEEDS, power="equal", **fields, **STUDY)["agents"]["random"]
        carried.append(np.array(found["cell_throughput_mbps"]))
    for name, cells in {"All cells": slice(None), "The outermost 100 cells": slice(-100, None)}.items():
        show(f"{name}: the dish over the array", carried[0][cells].sum() / carried[1][cells].sum(), "")


def sinrs_db(agent: str, **fields: Any) -> np.ndarray:
    """(slots, N): the SINR of each lit cell's served sink, or NaN, over several episodes."""
    env, player = make_env_and_player(agent, load_scenario(SCENARIO, **fields), 0)
    seeds = range(FIRST_SEED, FIRST_SEED + FIGURE_SEEDS)
    sinr = np.array([step.info["sinr"] for seed in seeds for step in rollout(env, player, seed)])
    return 10 * np.log10(np.where(sinr > 0, sinr, np.nan))


def draw_sinr(distribution: Any, ground: Any) -> None:
    """The distribution of the SINR, and its median in each cell."""
    lines = {"reference": sinrs_db("reference"), "longest-delay": sinrs_db("longest-delay")}
    lines["reference with a dish"] = sinrs_db("reference", tx_steering="dish")
    percents = np.linspace(0.1, 99.9, 500)
    for (label, values), look in zip(lines.items(), line_looks(), strict=False):
        distribution.plot(np.nanpercentile(values, percents), percents, label=label, **look | {"marker": "none"})
        print(label, "5th, 50th and 95th percentile of the SINR:", np.nanpercentile(values, [5, 50, 95]).round(1))
    distribution.set(title="The SINR of the beams", xlabel="SINR (dB)", ylabel="Cumulative share (%)")
    distribution.legend(frameon=False)
    medians = np.nanmedian(lines["reference"], axis=0)
    cells = PolyCollection(list(hexagons_km(World(load_scenario(SCENARIO)))), array=medians, edgecolors="face")
    ground.add_collection(cells)
    ground.autoscale_view()
    ground.set(title="Each cell's SINR under reference", xlabel="East (km)", ylabel="North (km)", aspect="equal")
    ground.grid(visible=False)
    ground.figure.colorbar(cells, label="Median SINR (dB)")


def means(report: Any, agent: str, metric: str) -> list[float]:
    """A metric at each point of a sweep."""
    return [point["agents"][agent][metric] for point in report["points"]]


def draw_coverage(axes: Any) -> None:
    """The coverage against the sweep's period, at the scenario's threshold and at a stricter one."""
    beam_w, looks = load_scenario(SCENARIO).max_beam_power_w, line_looks()
    for n_beams in (106, 16):
        look = next(looks)
        for needed_db, style in {-6: {"linestyle": "-"}, 0: {"linestyle": ":", "markerfacecolor": "white"}}.items():
            fields = {"n_beams": n_beams, "max_power_w": n_beams * beam_w, "sync_sinr_db": needed_db}
            with warnings.catch_warnings(action="ignore"):  # short periods leave cells out, which is the point here
                report = compare(["reference"], seeds=2, sweep={"sync_period_ms": PERIODS_MS}, **fields, **STUDY)
            percents, label = means(report, "reference", "coverage_percent"), f"{n_beams} beams, {needed_db} dB"
            axes.plot(PERIODS_MS, percents, label=label.replace("-", "−"), markersize=4, **look | style)
            print(label, dict(zip(PERIODS_MS, np.round(percents, 1).tolist(), strict=True)))
    axes.set(
        title="Coverage", xlabel="Period of the sweep (ms)", ylabel="Covered phones (%)", xscale="log", ylim=(0, 125)
    )
    label_log_axis(axes.xaxis)
    axes.set_yticks(range(0, 101, 20))
    axes.legend(frameon=False, fontsize=8, ncols=2, loc="upper center")


def draw_load(axes: Any) -> None:
    """The percentiles of a file's throughput against the load. An open marker means that the queues kept growing."""
    agents = "reference", "longest-delay", "jbspo-fast"
    report = compare(agents, seeds=FIGURE_SEEDS, power="equal", sweep={"packet_rate": PACKET_RATES}, **STUDY)
    for agent, look in zip(agents, line_looks(), strict=False):
        load_mbps = 1e3 * np.array(means(report, agent, "offered_gbps"))
        is_growing = np.array([has_growing_queues(point["agents"][agent]) for point in report["points"]])
        for percent, dashes in {50: "-", 5: ":"}.items():
            mbps, label = np.array(means(report, agent, f"packet_mbps_p{percent}")), agent if percent == 50 else None
            axes.plot(load_mbps, mbps, label=label, **look | {"linestyle": dashes})
            axes.plot(load_mbps[is_growing], mbps[is_growing], markerfacecolor="white", **look | {"linestyle": "none"})
            print(agent, percent, mbps.round(1), is_growing)
    axes.set(title="A file's throughput", xlabel="Offered load (Mbps)", ylim=(0, None))
    axes.set_ylabel("Median (solid) and\n5th percentile (dotted), in Mbps")
    axes.legend(frameon=False, fontsize=8)


def figures() -> None:
    """3GPP's measures."""
    figure, ((distribution, ground), (coverage, load)) = new_panels(2, 2, (4.6, 3.5))
    draw_sinr(distribution, ground)
    draw_coverage(coverage)
    draw_load(load)
    save_figure(figure, ROOT / "docs" / "figures" / "direct-to-phone.png")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (rivals, dish, figures, speed)}  # `speed` keeps to one core
    for name in sys.argv[1:] or parts:
        parts[name]()
