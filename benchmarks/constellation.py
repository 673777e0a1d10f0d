"""How a step and memory grow with the satellites: python benchmarks/constellation.py"""

import gymnasium as gym
from timing import in_new_process, pin_to_one_core, show, stepping, time_ratio

ID = "BeamHoppingConstellation-v0"
RUN = """
import gymnasium as gym
env = gym.make("bh_gym:{}", n_satellites={})
env.reset()
env.step(env.action_space.sample())
"""


def main() -> None:
    """Measure and print."""
    pin_to_one_core()
    for power in ("optimized", "equal"):
        four, one = gym.make(ID, power=power), gym.make("BeamHopping-v0", scenario="large", power=power)
        ratio = time_ratio(stepping(four, 400), stepping(one, 400), 9)
        show(f"4 satellites of 4 beams over 1 of 16, {power} power", ratio, "×", "≤ 4")
    for count in (2, 4, 8, 16):
        ratio = time_ratio(*(stepping(gym.make(ID, n_satellites=each), 400) for each in (count, 1)), 5)
        show(f"{count} satellites over 1, step time", ratio, f"×, {in_new_process(RUN.format(ID, count))[1]:.0f} MB")


if __name__ == "__main__":
    main()
