"""What two traffic classes cost in speed and memory: python benchmarks/deadline_speed.py"""

import gymnasium as gym
from timing import in_new_process, pin_to_one_core, scheduling, show, stepping, time_ratio

BATCH = """
import gymnasium as gym, bh_gym
envs = gym.make_vec("BeamHopping-v0", 256, scenario="deadlines", power="equal", realtime_deadline_ms={deadline_ms})
envs.reset(seed=0)
envs.step(envs.action_space.sample())
"""


def main() -> None:
    """Measure and print."""
    pin_to_one_core()
    envs = (gym.make("BeamHopping-v0", scenario=name, power="equal") for name in ("deadlines", "paper"))
    show("A step at equal power, time over paper's", time_ratio(*(stepping(env, 8000) for env in envs)), "×", "≤ 2")
    for agent in ("earliest-deadline", "deadline-game", "guided-deadlines"):
        ratio = time_ratio(scheduling(agent, "deadlines", 1), scheduling("jbspo", "deadlines", 1))
        show(f"A slot of {agent}, time over jbspo's", ratio, "×")
    for deadline_ms in (4, 64, 128):
        _, peak_mb = in_new_process(BATCH.format(deadline_ms=deadline_ms))
        show(f"Peak memory of 256 envs with a deadline of {deadline_ms} ms", peak_mb, "MB")


if __name__ == "__main__":
    main()
