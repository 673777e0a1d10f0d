"""The paper's claims beside our measurements. Every verdict is computed."""

import math

from bh_gym.agents.classical.genetic import GENERATIONS, POPULATION
from bh_gym.reports.paper.experiments import FAST_PAPER_AGENTS, MAIN_RATE, PACKET_RATES, Findings, loads, refits
from bh_gym.scenario import Scenario
from bh_gym.scoring.studies.intervals import ratio_interval
from bh_gym.scoring.studies.jobs import Metrics
from bh_gym.scoring.studies.tables import Table, cell

PAPER_GBPS = 5.9
PAPER_GAINS_PERCENT = {"greedy": 44.99, "greedy-po": 20.79, "round-robin": 156.06, "max-sinr": 15.39}
RULES = (
    f"Figures are at λ = {MAIN_RATE:g} unless a row says otherwise. A number counts as reproduced if ours is within "
    "a tenth of the paper's, and the genetic search counts as equal to JBSPO if it is within 2 %."
)


def _verdict(ours: float, papers: float) -> str:
    share = ours / papers
    return f"{'Reproduced' if abs(share - 1) <= 0.1 else 'Not reproduced'}: ours is {share:.2f} times the paper's"


def _gain(findings: Findings, agent: str, scenario: Scenario) -> tuple[float, str]:
    """JBSPO's throughput above the agent's, in percent, and as text with its interval."""
    ours, theirs = (findings.results.per_seed(name, scenario) for name in ("jbspo", agent))
    ratio, interval = ratio_interval(*([runs[seed]["throughput_gbps"] for seed in ours] for runs in (ours, theirs)))
    if ratio is None:
        return 0.0, "-"
    spread = f" [{100 * interval[0] - 100:.1f}, {100 * interval[1] - 100:.1f}]" if interval else ""
    return 100 * ratio - 100, f"{100 * ratio - 100:.1f} %{spread}"


def _best_everywhere(findings: Findings, claim: str, metric: str, sign: int) -> list[str]:
    """Whether JBSPO leads at each λ. The genetic search is left out, as the paper calls it equal."""
    beaten = []
    for rate in PACKET_RATES:
        values = {agent: findings.at(agent, rate)[metric] for agent in FAST_PAPER_AGENTS}
        values = {agent: -sign * math.inf if value is None else value for agent, value in values.items()}
        best = max(values, key=lambda agent: sign * values[agent])
        if abs(values[best] - values["jbspo"]) > 5e-4:
            beaten.append(f"{best} at λ = {rate:g} ({values[best]:,.3f} against {values['jbspo']:,.3f})")
    ours = f"at {len(PACKET_RATES) - len(beaten)} of {len(PACKET_RATES)} loads"
    return [claim, "at every load", ours, f"Not reproduced: behind {'; '.join(beaten)}" if beaten else "Reproduced"]


def _genetic_rows(findings: Findings, jbspo: Metrics) -> list[list[str]]:
    genetic, scenario = findings.at("genetic"), findings.base
    equal = all(abs((genetic[name] or 1) - 1) <= 0.02 for name in ("sod_ratio", "throughput_ratio"))
    quality = f"SOD {cell(genetic, 'sod_ratio', 3)}, throughput {cell(genetic, 'throughput_ratio', 3)}"
    predicted = findings.mean_sweeps * scenario.n_beams * scenario.n_cells / (GENERATIONS * POPULATION)
    measured = jbspo["decision_us"] / genetic["decision_us"]
    return [
        ["Genetic over JBSPO", "about equal", quality, "Reproduced" if equal else "Not reproduced"],
        [
            "JBSPO's decision time over genetic's",
            f"I·K·N / (G·P) = {predicted:.3f} at I = {findings.mean_sweeps:.1f}",
            f"{measured:.3f} ({jbspo['decision_us']:,.0f} µs against {genetic['decision_us']:,.0f} µs)",
            f"Faster, as claimed; the ratio is {measured / predicted:.2f} times the formula's"
            if measured < 1
            else "Not reproduced",
        ],
    ]


def claims_table(findings: Findings) -> Table:
    """Claim, the paper's figure, ours, and the verdict."""
    rows = []
    for rate in (MAIN_RATE, PACKET_RATES[-1]):
        jbspo = findings.at("jbspo", rate)
        ours, verdict = f"{cell(jbspo, 'throughput_gbps', 2)} Gbps", _verdict(jbspo["throughput_gbps"], PAPER_GBPS)
        rows.append([f"JBSPO's throughput at λ = {rate:g}", f"about {PAPER_GBPS} Gbps", ours, verdict])
    for agent, papers in PAPER_GAINS_PERCENT.items():
        gain, text = _gain(findings, agent, loads(findings.base)[MAIN_RATE])
        rows.append([f"Throughput gain over {agent}", f"{papers} %", text, _verdict(gain, papers)])
    rows.append(["Gain over “the algorithm in [20]”", "8.17 %", "-", "Not tested: the paper does not describe it"])
    rows.append(_best_everywhere(findings, "Lowest SOD, genetic aside", "sod", -1))
    rows.append(_best_everywhere(findings, "Highest Jain index, genetic aside", "jain", 1))
    return ["Claim", "Paper", "Measured", "Verdict"], rows + _genetic_rows(findings, findings.at("jbspo"))


def sensitivity_table(findings: Findings) -> Table:
    """How the headline figures move with the two parameters that the paper does not give."""
    rows = [
        [
            f"{scenario.tx_half_power_deg:.2f}°",
            f"{scenario.cell_radius_km:.2f} km",
            cell(findings.results.summary("jbspo", scenario), "throughput_gbps", 2),
            *(_gain(findings, agent, scenario)[1] for agent in PAPER_GAINS_PERCENT),
        ]
        for scenario in refits(findings.base)
    ]
    return ["Half-power angle", "Cell radius", "JBSPO Gbps", *(f"Over {agent}" for agent in PAPER_GAINS_PERCENT)], rows
