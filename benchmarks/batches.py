"""A batch against CartPole, and what a second thread gives it and its agents: python benchmarks/batches.py"""

from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
from timing import Work, microseconds, show, stepping, time_ratio

from bh_gym.agents import make_agent


def deciding(agent_name: str, threads: int) -> Work:
    """Decisions for 256 envs."""
    envs = gym.make_vec("BeamHopping-v0", 256, threads=threads)
    agent, (observation, _) = make_agent(agent_name, envs, seed=0), envs.reset(seed=0)
    return lambda: sum(len(agent.predict(observation)[0]) for _ in range(5))


def two_at_once(first: Work, second: Work) -> Work:
    """Two pieces of work that share nothing, on a thread each: the most that this machine gives."""
    pool = ThreadPoolExecutor(2)
    return lambda: sum(pool.map(lambda work: work(), (first, second)))


def main() -> None:
    """Measure and print."""
    cartpole = stepping(gym.make("CartPole-v1"), 20_000)
    for scenario, threads, target in (
        ("paper", 1, "≥ 4"),
        ("paper", 2, "≥ 6.5"),
        ("deadlines", 1, ""),
        ("deadlines", 2, ""),
    ):
        for copy in (True, False):
            envs = gym.make_vec("BeamHopping-v0", 256, scenario=scenario, power="equal", threads=threads, copy=copy)
            name = f"{scenario}, threads={threads}, copy={copy}: rate over CartPole's"
            show(name, time_ratio(cartpole, stepping(envs, 401)), "×", target)
    optimized = stepping(gym.make_vec("BeamHopping-v0", 256, threads=1), 401)
    show("Optimized power on one thread, rate over CartPole's", time_ratio(cartpole, optimized, 5), "×")
    show("A step of CartPole", microseconds({"step": cartpole})["step"], "µs")
    one, other, two = (stepping(gym.make_vec("BeamHopping-v0", 256, threads=n), 20) for n in (1, 1, 2))
    show("256 envs at optimized power, two threads over one", time_ratio(one, two, 60), "×", "≥ 1.7")
    show("Two separate batches at once, over one", time_ratio(one, two_at_once(one, other)), "×")
    for name in ("jbspo", "ppo"):
        show(f"{name} on 256 envs, two threads over one", time_ratio(deciding(name, 1), deciding(name, 2)), "×")


if __name__ == "__main__":
    main()
