"""How the records in stored/ were taken from their releases. It uses public names only."""

import gymnasium as gym
import numpy as np

import bh_gym

SCENARIOS = ("paper", "small", "large", "hotspot", "rain", "munich")
CELLS, JOINT, FLEET = "BeamHopping-v0", "BeamHoppingJoint-v0", "BeamHoppingConstellation-v0"
RULES = ((CELLS, "equal"), (CELLS, "optimized"), (JOINT, "optimized"), (JOINT, "agent"))
TRAJECTORIES = {
    f"{env_id} {power} {scenario}": (env_id, {"scenario": scenario, "power": power, "episode_slots": 440})
    for env_id, power in RULES
    for scenario in SCENARIOS
} | {"106 beams": (CELLS, {"n_cells": 1058, "n_beams": 106, "max_power_w": 3312, "episode_slots": 12})}
TRAJECTORIES_V2 = {
    name: (env_id, {"scenario": scenario, "episode_slots": 90})
    for name, env_id, scenario in (
        *((name, CELLS, name) for name in ("ntn-ka", "ntn-s", "operator")),
        *((name, FLEET, name) for name in ("constellation", "constellation-handheld")),
    )
}
TRAJECTORIES_V3 = {
    name: (CELLS, {"scenario": name, "episode_slots": slots, "power": power})
    for name, slots, power in (
        ("deadlines", 130, "optimized"),
        ("deadlines-switching", 130, "equal"),
        ("ntn-geo", 90, "optimized"),
        ("full-size", 12, "sparse"),
    )
}
_PASSES = {"scenario": "passes", "slot_ms": 2000, "cycle_ms": 2000, "update_ms": 2000, "lifetime_ms": 8000}
_PHONES = {"scenario": "direct-to-phone", "n_cells": 127, "n_beams": 12, "max_power_w": 160, "packet_rate": 1}
TRAJECTORIES_V4 = {
    name: (env_id, {"episode_slots": 90} | options)
    for name, env_id, options in (
        ("phones", CELLS, _PHONES | {"power": "equal", "sinks_per_beam": 2, "warmup_slots": 8}),
        ("passes", FLEET, _PASSES | {"air_loss_db": 0.5, "rain_db": 2, "rain_noise": True}),
        ("bands", CELLS, {"scenario": "hotspot", "band_parts": 4, "max_beam_power_w": 40}),
        ("steered", JOINT, {"precoding": "steered", "position_error_km": 1}),
        ("mixed", CELLS, {"precoding": "mmse", "power": "agent"}),
    )
}
_TOGETHER = {"switch_loss": 0.2, "revisit_ms": 4, "state_delay_slots": 7, "colours": 3, "rate_model": "dvb-s2x"}
_TOGETHER |= {"lifetime_ms": 30, "buffer_packets": 110, "rain_db": 2, "update_ms": 40, "episode_slots": 210}
_SEVERAL = {"scenario": "constellation-handheld", "n_cells": 61, "packet_rate": 4000, "handover_loss": 0.3} | _TOGETHER
ALL_RULES = {f"{env_id} {power}": (env_id, {"power": power} | _TOGETHER) for env_id, power in RULES} | {
    "four satellites equal": (FLEET, {"power": "equal"} | _SEVERAL),
    "four satellites optimized": (FLEET, _SEVERAL),
    "one satellite": (FLEET, {"scenario": "paper", "reward": "delay"} | _TOGETHER),
    "per satellite": ("satellite", _SEVERAL),
    "per beam": ("beam", _SEVERAL),
}
STUDY = "compare --scenario small --set episode_slots=80 --agents greedy jbspo --seeds 2 --workers 1 --bound --json"
SNS3 = "plan --scenario small --set episode_slots=6 --agent round-robin --format sns3"
PLAN = "plan --scenario munich --set episode_slots=6 --agent greedy-po"
PLAN_V3 = "plan --scenario deadlines --set episode_slots=6 --agent greedy-po"
BENCHMARK_V3 = "benchmark --suite v2 --agents round-robin --tasks deadlines --workers 1 --json"
PLAN_V4 = "plan --scenario scenario.toml --agent reference"
STUDY_V4 = (
    "compare --scenario scenario.toml --agents greedy reference --power equal --seeds 2 --workers 1 --metrics sod"
)
BENCHMARK_V4 = "benchmark --suite systems --agents round-robin --tasks hotspot-bands --workers 1 --json"


def fixed_action(slot, limits):
    return (slot * 37 + np.arange(len(limits)) ** 2 * 11) % limits


def add_sums(sums, arrays):
    for key, values in arrays.items():
        values = np.ravel(values).astype(float)
        sums.setdefault(key, []).append(values @ np.linspace(1, 2, len(values)))


def metric_sums(metrics):
    return {f"metric {name}": np.sum(value) for name, value in metrics.items()}


def trajectory(env_id, options):
    """Every reward, the metrics, and every 40th slot's observation and info as sums that mind the order."""
    env = gym.make(env_id, **options)
    env.reset(seed=7)
    rewards, sums = [], {}
    for slot in range(options["episode_slots"]):
        observation, reward, _, _, info = env.step(fixed_action(slot, env.action_space.nvec))
        rewards.append(reward)
        if slot % 40 == 9:
            add_sums(sums, observation | info)
    return {"reward": rewards} | sums | metric_sums(env.unwrapped.metrics())


def parallel_trajectory(per, options):
    """The same for `parallel_env`, with each agent's observation and the state."""
    env = bh_gym.parallel_env(per=per, **options)
    env.reset(seed=7)
    rewards, sums = [], {}
    for slot in range(options["episode_slots"]):
        cells = fixed_action(slot, np.full(env.scenario.all_beams, env.scenario.n_cells))
        actions = cells if per == "beam" else cells.reshape(len(env.agents), -1)
        observations, reward, _, _, infos = env.step(dict(zip(env.agents, actions, strict=True)))
        rewards.append(list(reward.values()))
        if slot % 40 == 9:
            add_sums(sums, {"state": env.state()})
            for agent, seen in observations.items():
                shown = (seen if per == "satellite" else {"observation": seen}) | {"sod": infos[agent]["sod"]}
                add_sums(sums, {f"{agent} {key}": values for key, values in shown.items()})
    return {"reward": rewards} | sums | metric_sums(env.metrics())


def all_rules_trajectory(name):
    """One of `ALL_RULES`."""
    form, options = ALL_RULES[name]
    return (parallel_trajectory if form in ("satellite", "beam") else trajectory)(form, options)
