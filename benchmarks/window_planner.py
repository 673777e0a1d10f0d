"""How the window planner's SOD and planning time grow with its window: python benchmarks/window_planner.py"""

import statistics

import numpy as np
from timing import pin_to_one_core

from bh_gym import Scenario
from bh_gym.agents.classical.aware import AwareJBSPO
from bh_gym.agents.planning.window import WindowPlanner
from bh_gym.scoring.episodes.evaluation import rollout
from bh_gym.scoring.episodes.seating import make_env_and_player
from bh_gym.scoring.studies.intervals import ratio_interval
from bh_gym.train import evaluate

SCENARIO = Scenario(switch_loss=0.2, revisit_ms=20)
SEEDS = range(1000, 1020)
WINDOWS_SLOTS = 1, 10, 20, 40, 80, 200, 400
TIMED_EPISODES = 5


class EqualPowerPlanner(WindowPlanner):
    """For a payload that cannot move power between its beams."""

    power = "equal"


class EqualPowerAware(AwareJBSPO):
    """Its rival on such a payload."""

    power = "equal"


class AwareOnAForecast(AwareJBSPO):
    """The simplest rival. At the start of a cycle, `jbspo-aware` plays all of it on a model with the mean gains."""

    def reset(self):
        """Begin an episode."""
        self.slot, self.gain_sum = -1, 0.0

    def _choose(self, observation):
        self.slot, self.gain_sum = self.slot + 1, self.gain_sum + observation["gain"].astype(float)
        if self.slot % SCENARIO.cycle_slots == 0:
            imagined = {key: values.copy() for key, values in observation.items()}
            imagined["gain"] = (self.gain_sum / (self.slot + 1)).astype(np.float32)
            self.plan = [self._imagine_slot(imagined) for _ in range(SCENARIO.cycle_slots)]
        return self.plan[self.slot % SCENARIO.cycle_slots]

    def _imagine_slot(self, imagined):
        action = super()._choose(imagined)
        cells, demand, dark_slots = np.unique(action), imagined["demand"], imagined["dark_slots"]
        heard = self._gain(imagined)[np.ix_(cells, cells)]
        rate_mbit = SCENARIO.slot_mbit * np.log2(1 + heard.diagonal() / (1 + heard.sum(axis=1) - heard.diagonal()))
        demand[cells] = np.maximum(demand[cells] - rate_mbit * (1 - SCENARIO.switch_loss * (dark_slots[cells] > 0)), 0)
        dark_slots += 1
        dark_slots[cells] = 0
        return action


def sods_and_lost_locks(agent) -> tuple[list[float], float]:
    """The SOD on each seed, and the mean number of lost locks."""
    results = [evaluate(agent, SCENARIO, seed) for seed in SEEDS]
    return [each["sod"] for each in results], statistics.mean(each["lock_losses"] for each in results)


def ratio_text(sods: list[float], reference: list[float]) -> str:
    """The ratio of the means, with its interval."""
    ratio, (low, high) = ratio_interval(sods, reference)
    return f"{ratio:.3f} [{low:.3f}, {high:.3f}]"


def deciding_ms(agent: str, seed: int) -> float:
    """The time for all decisions of an episode. Unlike `decision_us`, it includes the first, which makes a plan."""
    env, player = make_env_and_player(agent, SCENARIO, seed)
    return 1e3 * sum(step.decision_s for step in rollout(env, player, seed))


def main() -> None:
    """Measure and print."""
    pin_to_one_core()
    reference, _ = sods_and_lost_locks("jbspo-aware")
    print("| Slots | SOD / jbspo-aware's | Lost locks | Planning a window | Time / jbspo-aware's |")
    for window_slots in WINDOWS_SLOTS:
        name = f"window-planner:window_slots={window_slots}"
        sods, lost_locks = sods_and_lost_locks(name)
        times_ms = [(deciding_ms(name, seed), deciding_ms("jbspo-aware", seed)) for seed in range(TIMED_EPISODES)]
        window_ms = statistics.median(ours for ours, _ in times_ms) * window_slots / SCENARIO.episode_slots
        slower = statistics.median(ours / theirs for ours, theirs in times_ms)
        figures = ratio_text(sods, reference), f"{lost_locks:.1f}", f"{window_ms:.1f} ms", f"{slower:.1f}"
        print(f"| {window_slots} | {' | '.join(figures)} |", flush=True)
    planned, decided = (sods_and_lost_locks(agent)[0] for agent in (EqualPowerPlanner, EqualPowerAware))
    print(f"At equal power, with a window of one cycle: {ratio_text(planned, decided)}")
    print(f"jbspo-aware on a forecast of one cycle: {ratio_text(sods_and_lost_locks(AwareOnAForecast)[0], reference)}")


if __name__ == "__main__":
    main()
