"""What docs/payload.md reports of the hand-made rules: python benchmarks/payload.py [gains rivals figure speed]

Name the parts that you want. All of them together take about 15 minutes on two cores.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from timing import deciding, pin_to_one_core, show, stepping, time_ratio

from bh_gym.agents import make_agent
from bh_gym.agents.searches.kinds import Annealing
from bh_gym.plots import line_looks, new_panels, save_figure
from bh_gym.scoring.studies.intervals import ratio_interval
from bh_gym.train import evaluate

SEEDS = range(1000, 1020)
BANDS, STEERED, MIXED = {"band_parts": 4}, {"precoding": "steered"}, {"precoding": "mmse"}
PAYLOADS = {"Four parts": BANDS, "Steered": STEERED, "Mixed (mmse)": MIXED}
SCENARIOS = {
    "hotspot": {"scenario": "hotspot"},
    "paper": {"scenario": "paper"},
    "large": {"scenario": "large"},
    "ntn-geo": {"scenario": "ntn-geo"},
    "ntn-geo, 19 cells": {"scenario": "ntn-geo", "n_cells": 19, "packet_rate": 17_700},  # the same total load
}
BEAM_LIMITS_W = 31.25, 37.5, 45, 62.5, 125, 250
POSITION_ERRORS_KM = 0, 1, 2, 5, 10, 15, 20


def sod_of(agent: Any, fields: dict[str, Any], seed: int) -> float:
    """Of one episode, which is on `hotspot` unless the fields name another scenario."""
    return evaluate(agent, seed=seed, **{"scenario": "hotspot"} | fields)["sod"]


def sods(agent: Any = "reference", **fields: Any) -> list[float]:
    """Of each of the `SEEDS`."""
    return list(pool.map(partial(sod_of, agent, fields), SEEDS))


def shown_ratio(name: str, values: list[float], divisor: list[float]) -> tuple[float, float, float]:
    """Print the ratio of the means and the ends of its 95 % interval, and return all three."""
    ratio, ends = ratio_interval(values, divisor)
    low, high = ends or (ratio, ratio)
    print(f"{name:<64}{ratio:.3f} [{low:.3f}, {high:.3f}]", flush=True)
    return ratio, low, high


def changed(env: Any, search: Any = None, **changes: Any) -> Any:
    """The reference with another search, or with other constants in its search or its worth."""
    agent = make_agent("reference", env)
    of_search = {name: changes.pop(name) for name in changes.keys() & agent.search._fields}
    agent.search, agent.tuning = search or agent.search._replace(**of_search), agent.tuning._replace(**changes)
    return agent


def gains() -> None:
    """Each rule's SOD under each payload, over that of `reference` with the plain payload."""
    for power in ("equal", "optimized"):
        plain = sods(power=power)
        print(f"At {power} power, the SOD of reference with the plain payload is {np.mean(plain):,.0f}.")
        shown_ratio("Plain, annealed", sods(partial(changed, search=Annealing(32)), power=power), plain)
        shown_ratio("Plain, jbspo", sods("jbspo", power=power), plain)
        for payload, fields in PAYLOADS.items():
            for agent in ("reference", "jbspo-tuned", "jbspo"):
                shown_ratio(f"{payload}, {agent}", sods(agent, power=power, **fields), plain)


def rivals() -> None:
    """Cheap changes to the references at equal power, which should gain less than 3 %."""
    of_both: list[dict[str, Any]] = [
        *({"sweeps": 400}, {"cells_per_beam": 8}, {"caution": 0.3}, {"caution": -0.3}, {"offset": 0}, {"offset": 0.3}),
        *({"weak_sink": 0.2}, {"weak_sink": 0.6}, {"weak_cell": 0.2}, {"arrivals": 0.4}),
        *({"crowding": 0.4}, {"levelling": 0.4}),
    ]
    for fields, own in ((BANDS, []), (MIXED, [{"temperature": 0.02}, {"temperature": 0.1}])):
        unchanged = sods(power="equal", **fields)
        for changes in of_both + own:
            shown_ratio(f"{fields}, {changes}", sods(partial(changed, **changes), power="equal", **fields), unchanged)


def draw_scenarios(axes: Any, power: str) -> None:
    """What each payload leaves of the SOD, in each scenario."""
    for row, (name, scenario) in enumerate(SCENARIOS.items()):
        plain = sods(power=power, **scenario)
        for offset, (payload, fields), look in zip((-0.2, 0, 0.2), PAYLOADS.items(), line_looks(), strict=False):
            ratio, low, high = shown_ratio(
                f"{name}, {power}, {payload}", sods(power=power, **scenario, **fields), plain
            )
            label, widths = None if row else payload, [[ratio - low], [high - ratio]]
            axes.errorbar(ratio, row + offset, xerr=widths, label=label, markersize=5, **look | {"linestyle": "none"})
    axes.set_yticks(range(len(SCENARIOS)), SCENARIOS)
    axes.set(title=f"At {power} power", xlabel="SOD over that with the plain payload", xlim=(0, 1.05))
    axes.invert_yaxis()


def draw_line(axes: Any, payload: str, found: dict[float, tuple[float, float, float]]) -> None:
    """A payload's ratios with their intervals, in the look that it has in the other panels."""
    look, (ratios, lows, highs) = (
        dict(zip(PAYLOADS, line_looks(), strict=False))[payload],
        np.array([*found.values()]).T,
    )
    axes.plot(list(found), ratios, markersize=5, **look)
    axes.fill_between(list(found), lows, highs, color=look["color"], alpha=0.15, linewidth=0)
    axes.axhline(1, color="grey", linewidth=0.8)
    axes.set(ylabel="SOD over that with\nthe plain payload", ylim=(0, None))


def figure() -> None:
    """Where each freedom pays."""
    picture, ((equal, optimized), (errors, limits)) = new_panels(2, 2, (4.6, 3.1))
    draw_scenarios(equal, "equal")
    draw_scenarios(optimized, "optimized")
    picture.legend(*equal.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    plain = sods(power="equal")
    for payload in ("Steered", "Mixed (mmse)"):
        found = {km: sods(power="equal", position_error_km=km, **PAYLOADS[payload]) for km in POSITION_ERRORS_KM}
        draw_line(errors, payload, {km: shown_ratio(f"{payload}, {km} km", own, plain) for km, own in found.items()})
    errors.set(title="hotspot at equal power", xlabel="Error in the sinks' positions (km)")
    pairs = {watts: (sods(max_beam_power_w=watts, **BANDS), sods(max_beam_power_w=watts)) for watts in BEAM_LIMITS_W}
    draw_line(limits, "Four parts", {watts: shown_ratio(f"{watts} W", *pair) for watts, pair in pairs.items()})
    limits.set(title="hotspot at optimized power", xlabel="The most power in one beam (W)")
    save_figure(picture, Path(__file__).parents[1] / "docs" / "figures" / "payload.png")


def speed() -> None:
    """A step and a decision on `hotspot`."""
    pin_to_one_core()
    for power in ("equal", "optimized"):
        make = partial(gym.make, "BeamHopping-v0", scenario="hotspot", power=power)
        for (payload, fields), most in zip(PAYLOADS.items(), ("≤ 1.5", "≤ 3", "≤ 3"), strict=True):
            steps = time_ratio(stepping(make(**fields), 2000), stepping(make(), 2000))
            show(f"{payload}, {power} power: a step over a plain one", steps, "×", most)
    tuned = deciding("jbspo-tuned", "hotspot", power="equal")
    for payload, fields in PAYLOADS.items():
        decisions = time_ratio(deciding("reference", "hotspot", power="equal", **fields), tuned, rounds=7)
        show(f"{payload}: a decision over one of jbspo-tuned", decisions, "×", "≤ 3")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (gains, rivals, figure, speed)}  # `speed` keeps to one core
    with ProcessPoolExecutor(2) as pool:
        for name in sys.argv[1:] or parts:
            parts[name]()
