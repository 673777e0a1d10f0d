"""What the planner costs, and what each of its ideas is worth: python benchmarks/planner.py"""

import gymnasium as gym
from timing import microseconds, pin_to_one_core, scheduling, show

from bh_gym.agents.planning.planner import Ideas, Planner
from bh_gym.scoring.contract import Player
from bh_gym.scoring.episodes.evaluation import rollout
from bh_gym.scoring.studies.intervals import ratio_interval
from bh_gym.train import evaluate

SEEDS = range(1000, 1020)
SCENARIOS = ("paper", "hotspot", "rain", "munich")


class ServedSinksOnly(Planner):
    """The planner, kept to the sinks that JBSPO would serve."""

    def select(self, observation):
        backlog = 0 * observation["sink_backlog"]
        served = observation["served_sink"][observation["served_sink"] >= 0].astype(int)
        backlog[served] = observation["sink_backlog"][served]
        return super().select(observation | {"sink_backlog": backlog})


VARIANTS = {
    "No choice of sink": (ServedSinksOnly, "agent", Ideas()),
    "The env's power": (Planner, "optimized", Ideas()),
    "No arrivals ahead": (Planner, "agent", Ideas(arrivals_ahead=0.0)),
    "No common growth": (Planner, "agent", Ideas(common_growth=0.0)),
    "No patience": (Planner, "agent", Ideas(patience=0.0)),
    "No restarts": (Planner, "agent", Ideas(restarts=0)),
}


def sods(scenario: str, kind: type[Planner], power: str, ideas: Ideas) -> list[float]:
    """One variant's SOD on each seed."""
    env = gym.make(kind.env_id, scenario=scenario, power=power)
    agent = kind(env)
    agent._ideas = ideas
    return [sum(step.info["sod"] for step in rollout(env, Player(agent, {}), seed)) / 400 for seed in SEEDS]


def main() -> None:
    """Measure and print."""
    pin_to_one_core()
    for scenario in ("paper", "munich"):
        times = microseconds({name: scheduling(name, scenario) for name in ("jbspo", "planner")}, rounds=31)
        show(f"planner slot over JBSPO's, {scenario}", times["planner"] / times["jbspo"], "×", "≤ 3")
    full = {scenario: sods(scenario, Planner, "agent", Ideas()) for scenario in SCENARIOS}
    jbspo = {scenario: [evaluate("jbspo", scenario, seed)["sod"] for seed in SEEDS] for scenario in SCENARIOS}
    print(f"\nSOD over the whole planner's on {', '.join(SCENARIOS)}")
    for name in [*VARIANTS, "JBSPO"]:
        cells = []
        for scenario in SCENARIOS:
            values = sods(scenario, *VARIANTS[name]) if name in VARIANTS else jbspo[scenario]
            ratio, (low, high) = ratio_interval(values, full[scenario])
            cells.append(f"{ratio:.3f} [{low:.3f}, {high:.3f}]")
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
