"""How the records in stored/ were taken from their releases. It uses public names only."""

import gymnasium as gym
import numpy as np

SCENARIOS = ("paper", "small", "large", "hotspot", "rain", "munich")
CELLS, JOINT = "BeamHopping-v0", "BeamHoppingJoint-v0"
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
        *((name, "BeamHoppingConstellation-v0", name) for name in ("constellation", "constellation-handheld")),
    )
}
STUDY = "compare --scenario small --set episode_slots=80 --agents greedy jbspo --seeds 2 --workers 1 --bound --json"
SNS3 = "plan --scenario small --set episode_slots=6 --agent round-robin --format sns3"
PLAN = "plan --scenario munich --set episode_slots=6 --agent greedy-po"


def trajectory(env_id, options):
    """Every reward, the metrics, and every 40th slot's observation and info as sums that mind the order."""
    env = gym.make(f"bh_gym:{env_id}", **options)
    env.reset(seed=7)
    limits, rewards, sums = env.action_space.nvec, [], {}
    for slot in range(options["episode_slots"]):
        action = (slot * 37 + np.arange(len(limits)) ** 2 * 11) % limits
        observation, reward, _, _, info = env.step(action)
        rewards.append(reward)
        for key, values in (observation | info).items() if slot % 40 == 9 else ():
            values = np.ravel(values).astype(float)
            sums.setdefault(key, []).append(values @ np.linspace(1, 2, len(values)))
    metrics = {f"metric {name}": np.sum(value) for name, value in env.unwrapped.metrics().items()}
    return {"reward": rewards} | sums | metrics
