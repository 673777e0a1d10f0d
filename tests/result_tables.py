"""The manual's tables of results, as rows of text. Every figure comes from a file in docs/results/."""

import functools

from helpers import ROOT, read_json

from bh_gym.scoring.suite.display import grouped, heading_of, power_of

RESULTS = ROOT / "docs" / "results"
COSTS = {
    "sod": "{:,.0f} Mbit²",
    "loss_percent": "{:.1f} %",
    "packet_time_ms": "{:,.0f} ms",
}
SIMPLE_RULES = (
    *("greedy", "greedy-po", "spaced-greedy", "round-robin", "max-sinr", "proportional-fair"),
    *("longest-delay", "earliest-deadline", "weighted-delay"),
)
# For the README: a kind of scenario, and the suite and the task that stand for it.
KINDS = (
    ("The paper's", "v2", "paper"),
    ("[An operator's constraints](docs/deadlines.md#an-operators-constraints)", "v2", "operator"),
    ("[Deadlines](docs/deadlines.md)", "v2", "deadlines"),
    ("[A thousand cells](docs/full-size.md)", "v2", "full-size"),
    ("[Several satellites](docs/constellation.md)", "v2", "constellation-handheld"),
    ("[Satellites rise and set](docs/constellation.md#whole-passes)", "systems", "passes"),
    ("[Direct to phone](docs/direct-to-phone.md)", "systems", "direct-to-phone"),
    ("[Beams split the band](docs/payload.md#bands)", "systems", "hotspot-bands"),
    ("[Beams cancel interference](docs/payload.md#precoding)", "systems", "hotspot-precoding"),
)


@functools.cache
def stored(name):
    return read_json(RESULTS, f"{name}.json")


def board(suite):
    return stored(f"leaderboard-{suite}")["agents"]


def figure(ratio, interval=None, digits=3):
    """Large ratios get fewer digits."""
    digits = min(digits, 3 if ratio < 2 else 2 if ratio < 10 else 1)
    ends = (
        " [{:.{digits}f}, {:.{digits}f}]".format(*interval, digits=digits) if interval and len({*interval}) > 1 else ""
    )
    return f"{ratio:.{digits}f}{ends}"


def score_of(found, has_interval=False):
    if not found["score"]:
        return f"({figure(found['partial_score'])})"
    return figure(found["score"], has_interval and found["score_ci95"])


def in_groups(suite, header, row_of):
    """A leaderboard's rows, under the names of their groups if it has several."""
    groups, rows = grouped(stored(f"leaderboard-{suite}")), [header]
    for group, agents in groups.items():
        rows += [[f"**{heading_of(group)}**", *[""] * (len(header) - 1)]] * (len(groups) > 1)
        rows += [[f"`{name}`", *row_of(found)] for name, found in agents]
    return rows


def scores(suite):
    def row(found):
        training = found.get("training")
        learned = [score_of(training["untrained"]), f"{training['steps'] / 1e6:.1f} million"] if training else ["", ""]
        return [score_of(found, has_interval=True), *learned, power_of(found), f"{found['decision_us']:,.0f}"]

    header = ["Agent", "Score (lower is better)", "Untrained", "Training steps", "Power rule", "Decision (µs)"]
    return in_groups(suite, header, row)


def by_task(suite, has_costs=False):
    def cell(task):
        if not task["ratio"]:
            return "–"
        return figure(task["ratio"]) + f" ({COSTS[task['metric']].format(task[task['metric']])})" * has_costs

    header = ["Agent (lower is better)", *board(suite)["jbspo"]["tasks"]]
    return in_groups(suite, header, lambda found: map(cell, found["tasks"].values()))


def simple_baseline(suite, task):
    """The best simple rule on the leaderboard, so that the README flatters no other agent."""
    ratios = {rule: found["tasks"][task]["ratio"] for rule, found in board(suite).items() if rule in SIMPLE_RULES}
    return min((rule for rule, ratio in ratios.items() if ratio is not None), key=ratios.get)


def what_to_use():
    def row(kind, suite, task):
        simple = simple_baseline(suite, task)
        baseline, *others = (
            figure(board(suite)[agent]["tasks"][task]["ratio"], digits=2)
            for agent in (simple, "jbspo", "reference", "generalist")
        )
        return [kind, f"`{task}`", f"{baseline} with `{simple}`", *others]

    return [
        ["Kind of scenario", "Task", "Simple baseline", "`jbspo`", "`reference`", "`generalist`"],
        *(row(*each) for each in KINDS),
    ]


def ratio_of(found, metric="sod", has_interval=True):
    return figure(found[f"{metric}_ratio"], has_interval and found[f"{metric}_ratio_ci95"])


def named(agent):
    return "The lower bound" if agent == "lower bound" else f"`{agent}`"


def one_case(name, columns):
    """The agents in order of their SOD. `columns` gives the metric and the format of each further column."""
    (agents,) = stored(name)["cases"].values()
    rows = [["Agent", "Power rule", "SOD / JBSPO's (lower is better)", "Untrained", *columns]]
    for agent, found in sorted(agents.items(), key=lambda item: item[1]["sod"]):
        untrained = ratio_of(found["untrained"], has_interval=False) if "untrained" in found else ""
        further = (shown.format(found[metric]) if metric in found else "" for metric, shown in columns.values())
        rows.append([named(agent), found.get("power", ""), ratio_of(found), untrained, *further])
    return rows


def by_case(name, metric):
    """A column for each case, and the agents in their order on the first."""
    cases = stored(name)["cases"]

    def cell(found):
        untrained = f", untrained {ratio_of(found['untrained'], metric, False)}" if "untrained" in found else ""
        return ratio_of(found, metric) + untrained

    first = next(iter(cases.values()))
    agents = sorted(first, key=lambda agent: first[agent][f"{metric}_ratio"])
    rows = ([named(agent), *(cell(own[agent]) for own in cases.values())] for agent in agents)
    return [["Agent (lower is better)", *map(case_title, cases)], *rows]


def case_title(case):
    return " with ".join(f"`{part}`" for part in case.split())


def scenarios():
    cases = stored("scenarios")["cases"]
    agents = [agent for agent in next(iter(cases.values())) if agent != "jbspo"]
    rows = (
        [case_title(case), *(ratio_of(own[agent], has_interval=False) for agent in agents)]
        for case, own in cases.items()
    )
    return [["Scenario (lower is better)", *map(named, agents)], *rows]


def baselines():
    tasks = stored("baselines")["tasks"]

    def cell(found):
        digits = 1 if found and found["mean"] > 5 else 2
        if not found or "untrained" not in found:
            return f"{found['mean']:.{digits}f}" if found else ""
        return "{mean:.{digits}f} ({lowest:.{digits}f} to {highest:.{digits}f}), untrained {untrained:.0f}".format(
            **found, digits=digits
        )

    agents = dict.fromkeys(agent for own in tasks.values() for agent in own)
    rows = ([named(agent), *(cell(own.get(agent)) for own in tasks.values())] for agent in agents)
    return [["Agent (lower is better)", *tasks], *rows]


TABLES = {
    "what to use": what_to_use,
    "v2 scores": lambda: scores("v2"),
    "v2 tasks": lambda: by_task("v2"),
    "systems scores": lambda: scores("systems"),
    "systems tasks": lambda: by_task("systems", has_costs=True),
    "paper": lambda: one_case(
        "paper",
        {
            "Gbps": ("throughput_gbps", "{:.2f}"),
            "Sink Jain": ("sink_jain", "{:.3f}"),
            "Worst sink": ("worst_sink_satisfaction", "{:.2f}"),
        },
    ),
    "scenarios": scenarios,
    "deadlines": lambda: by_case("deadlines", "loss"),
    "operator": lambda: one_case("operator", {"Lost locks": ("lock_losses", "{:.0f}")}),
    "constellation": lambda: by_case("constellation", "sod"),
    "baselines": baselines,
    "claims": lambda: stored("reproduction")["claims"],
    "sensitivity": lambda: stored("reproduction")["sensitivity"],
}
