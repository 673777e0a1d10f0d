"""The lines under a table that keep a reader from being misled by it."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from bh_gym.scoring.adapters.sources import may_be_trained
from bh_gym.scoring.episodes.entrants import Entrant
from bh_gym.scoring.studies.jobs import Metrics

MEANS_LEGEND = "Figures are means over the seeds, and ± gives their 95 % t-interval."
LEGEND = f"{MEANS_LEGEND} Brackets hold the 95 % bootstrap interval of a ratio."
POWER_RULES_DIFFER = "These agents ran under different power rules, which can matter more than their choices of cells."
WHERE_QUEUES_GROW = "Where the queues were still growing, the delay and the SOD rise with the episode's length."
_PILING_UP_PERCENT = 1  # if no more of the traffic than this piles up, an episode counts as steady
_ENOUGH_TRAININGS = 10  # with fewer, a bootstrap's interval is clearly too narrow


class Note(NamedTuple):
    """A table for a paper carries only the fact."""

    fact: str
    advice: str = ""


def notes_text(notes: Iterable[Note]) -> str:
    """A line for each fact and for each piece of advice."""
    return "".join(f"{line}\n" for note in notes for line in note if line)


def power_notes(
    summaries: Iterable[tuple[str, Metrics]], divisor_power: str | None = None, divisor: str = "jbspo"
) -> list[Note]:
    """For agents under different power rules. The divisor of the ratios need not have a row."""
    rules = [(agent, summary["power"]) for agent, summary in summaries if "power" in summary]
    if len({divisor_power, *(rule for _, rule in rules)} - {None}) < 2:
        return []
    advice = 'To give them all the same rule, add --power equal or --power optimized. In Python, that is power="equal".'
    is_unseen = bool(divisor_power) and divisor not in dict(rules)
    name, ratios = (
        ("JBSPO", "ratios") if divisor == "jbspo" else (f"The agent {divisor}", "ratios of the packets' time")
    )
    unseen = Note(f"{name}, which the {ratios} refer to, ran at {divisor_power} power.")
    return [*[unseen] * is_unseen, Note(POWER_RULES_DIFFER, advice)]


def idle_notes(summaries: Iterable[tuple[str, Metrics]]) -> list[Note]:
    """For agents that have dashes in their row because they delivered nothing."""
    if idle := _names(agent for agent, summary in summaries if summary.get("delay_ms", 0) is None):
        return [
            Note(f"No bit was delivered in some episode of {idle}, so its fairness, delay and nJ/bit have no value.")
        ]
    return []


def has_growing_queues(summary: Metrics) -> bool:
    """Whether an agent's queues were still growing when its episodes ended."""
    return summary.get("queue_growth_percent", 0) > _PILING_UP_PERCENT


def drops_bits(summary: Metrics) -> bool:
    """Whether an agent dropped enough bits to raise its SOD. Dropped bits stay in the demand until the episode ends."""
    return summary.get("dropped_percent", 0) > _PILING_UP_PERCENT


def rises_with_length(metric: str, summary: Metrics) -> bool:
    """Whether an agent's value of this metric would be higher in a longer episode."""
    if metric in ("sod", "run_sod", "packet_time_ms"):
        return has_growing_queues(summary) or drops_bits(summary)
    return metric in ("delay_ms", "delay_p95_ms") and has_growing_queues(summary)


def growth_notes(summaries: Collection[tuple[str, Metrics]]) -> list[Note]:
    """For agents whose delay mostly measures the length of the episode."""
    if not (growing := _names(agent for agent, summary in summaries if has_growing_queues(summary))):
        return []
    if len(summaries) > 1 and all(has_growing_queues(summary) for _, summary in summaries):
        growing = "all agents"
    fact = f"The queues of {growing} were still growing, so their delay and SOD rise with the episode's length."
    advice = (
        "For a steady delay, lower the load or set lifetime_ms. To leave out the queues' filling, set warmup_slots."
    )
    return [Note(fact, advice)]


def coverage_notes(metrics: Collection[str]) -> list[Note]:
    """For a table that has the coverage among these metrics, since a short episode overstates the coverage."""
    fact = "A sink counts as covered only if it heard every sweep, so the coverage falls as the episode gets longer."
    return [Note(fact)] * ("coverage_percent" in metrics)


def training_notes(entries: Mapping[str, Sequence[Entrant]], counts: Mapping[str, int]) -> list[Note]:
    """For learners. `entries` has all the agents of each name, and `counts` its number of trainings."""
    trained = [name for name, own in entries.items() if any(may_be_trained(each.given) for each in own)]
    notes = []
    if single := _names(name for name in trained if counts[name] == 1):
        fact = f"For {single}, the intervals cover the luck of the episodes, but not that of a training."
        advice = "If an agent was trained, give several trainings as one entry, as in mine=runs/a+runs/b+runs/c."
        notes.append(Note(fact, advice))
    if several := _names(name for name, count in counts.items() if count > 1):
        notes.append(Note(f"For {several}, the intervals cover the luck of the trainings as well as of the episodes."))
    if any(1 < count < _ENOUGH_TRAININGS for count in counts.values()):
        notes.append(Note(f"With fewer than {_ENOUGH_TRAININGS} trainings, a bootstrap interval is too narrow."))
    return notes


def _names(agents: Iterable[str]) -> str:
    return ", ".join(dict.fromkeys(agents))
