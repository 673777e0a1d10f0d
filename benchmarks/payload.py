"""What the manual reports of bands and precoding: python benchmarks/payload.py [gains rivals figure speed]

Name the parts that you want. All of them together take about 15 minutes on two cores.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from timing import deciding, pin_to_one_core, show, stepping, time_ratio

from bh_gym.agents import make_agent
from bh_gym.agents.searches.flexible import OnBands, menu_of
from bh_gym.agents.searches.kinds import Annealing
from bh_gym.plots import line_looks, new_panels, save_figure
from bh_gym.scoring.studies.intervals import ratio_interval
from bh_gym.train import evaluate

SEEDS = range(1000, 1020)
BANDS, STEERED, MIXED = {"band_parts": 4}, {"precoding": "steered"}, {"precoding": "mmse"}
PAYLOADS = {"Four parts": BANDS, "Steered": STEERED, "Mixed (mmse)": MIXED}
LOOKS = dict(zip(PAYLOADS, line_looks(), strict=False))
SCENARIOS = {
    "hotspot": {"scenario": "hotspot"},
    "paper": {"scenario": "paper"},
    "large": {"scenario": "large"},
    "ntn-geo": {"scenario": "ntn-geo"},
    "ntn-geo, 19 cells": {"scenario": "ntn-geo", "n_cells": 19, "packet_rate": 17_700},  # the same total load
}
BEAM_LIMITS_W = 31.25, 37.5, 45, 53, 62.5, 80, 100, 125
POSITION_ERRORS_KM = 0, 1, 2, 3, 4, 5, 6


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


def changed(env: Any, seed: int | None = None, search: Any = None, **changes: Any) -> Any:
    """The reference with another search, or with other constants in its search or its worth."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*keeps every beam on the whole band")  # we replace that search below
        agent = make_agent("reference", env, seed)
    of_search = {name: changes.pop(name) for name in changes.keys() & agent.search._fields}
    agent.search, agent.tuning = search or agent.search._replace(**of_search), agent.tuning._replace(**changes)
    return agent


def searching_bands(env: Any) -> Any:
    """The reference with its search for bands, whatever the power rule."""
    return changed(env, search=OnBands(menu_of(env.unwrapped.scenario)))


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
        shown_ratio("Four parts, always searched", sods(searching_bands, power=power, **BANDS), plain)
        shown_ratio("Steered, too narrow to interfere", sods(power=power, tx_half_power_deg=0.05, **STEERED), plain)


def rivals() -> None:
    """Cheap changes to the references at equal power, which should gain less than 3 %."""
    of_both: list[dict[str, Any]] = [
        *({"sweeps": 400}, {"caution": 0.3}, {"caution": -0.3}, {"offset": 0}, {"offset": 0.3}),
        *({"weak_sink": 0.2}, {"weak_sink": 0.6}, {"weak_cell": 0.2}, {"arrivals": 0.4}),
        *({"crowding": 0.4}, {"levelling": 0.4}),
    ]
    for fields, own in ((BANDS, []), (MIXED, [{"cells_per_beam": 8}, {"temperature": 0.02}, {"temperature": 0.1}])):
        unchanged = sods(power="equal", **fields)
        for changes in of_both + own:
            shown_ratio(f"{fields}, {changes}", sods(partial(changed, **changes), power="equal", **fields), unchanged)


def draw_scenarios(axes: Any, power: str) -> None:
    """What each payload leaves of the SOD, in each scenario."""
    for row, (name, scenario) in enumerate(SCENARIOS.items()):
        plain = sods(power=power, **scenario)
        for offset, (payload, fields) in zip((-0.2, 0, 0.2), PAYLOADS.items(), strict=True):
            own = sods(searching_bands if fields is BANDS else "reference", power=power, **scenario, **fields)
            ratio, low, high = shown_ratio(f"{name}, {power}, {payload}", own, plain)
            look = LOOKS[payload] | {"linestyle": "none", "label": None if row else payload}
            axes.errorbar(ratio, row + offset, xerr=[[ratio - low], [high - ratio]], markersize=5, **look)
    axes.axvline(1, color="grey", linewidth=0.8)
    axes.set_yticks(range(len(SCENARIOS)), SCENARIOS)
    axes.set(title=f"At {power} power", xlabel="SOD over that with the plain payload", xlim=(0, 1.15))
    axes.invert_yaxis()


def draw_line(axes: Any, payload: str, pairs: dict[float, tuple[list[float], list[float]]]) -> None:
    """For each value on the x-axis, the ratio of the SOD with this payload to that without."""
    ratios, lows, highs = np.array([shown_ratio(f"{payload}, {value}", *pair) for value, pair in pairs.items()]).T
    axes.plot(list(pairs), ratios, markersize=5, **LOOKS[payload])
    axes.fill_between(list(pairs), lows, highs, color=LOOKS[payload]["color"], alpha=0.15, linewidth=0)
    axes.axhline(1, color="grey", linewidth=0.8)
    axes.set_ylabel("SOD over that with\nthe plain payload")


def figure() -> None:
    """Where each freedom pays."""
    picture, ((equal, optimized), (errors, limits)) = new_panels(2, 2, (4.6, 3.1))
    draw_scenarios(equal, "equal")
    draw_scenarios(optimized, "optimized")
    picture.legend(*equal.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    plain = sods(power="equal")
    for payload in ("Steered", "Mixed (mmse)"):
        with_error = partial(sods, power="equal", **PAYLOADS[payload])
        draw_line(errors, payload, {km: (with_error(position_error_km=km), plain) for km in POSITION_ERRORS_KM})
    errors.set(title="hotspot at equal power", xlabel="Error in the sinks' positions (km)", ylim=(0, None))
    on_bands = partial(sods, searching_bands, **BANDS)
    pairs = {watts: (on_bands(max_beam_power_w=watts), sods(max_beam_power_w=watts)) for watts in BEAM_LIMITS_W}
    draw_line(limits, "Four parts", pairs)
    limits.set(title="hotspot at optimized power", xlabel="Limit on a beam's power (W)")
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
