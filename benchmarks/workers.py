"""A study on two workers against one, start-up included: python benchmarks/workers.py"""

from timing import Work, microseconds, running, show


def study(workers: int) -> Work:
    """Four of the paper's 20 s runs for each of two agents."""
    arguments = f"compare --agents jbspo ppo --set episode_slots=40000 --seeds 4 --workers {workers}"
    return running("-m", "bh_gym.train", *arguments.split())


if __name__ == "__main__":
    times = microseconds({"one": study(1), "two": study(2)}, rounds=1)
    show("Two workers, speed over one", times["one"] / times["two"], "×", "≥ 1.7")
