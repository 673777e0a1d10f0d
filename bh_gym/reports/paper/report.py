"""The files of `bh-gym reproduce`: figures, tables, and one HTML page that holds them all."""

import base64
from html import escape
from pathlib import Path

from bh_gym import __version__
from bh_gym.files import atomic, write_csv
from bh_gym.reports.paper.claims import RULES, claims_table, sensitivity_table
from bh_gym.reports.paper.experiments import MAIN_RATE, PAPER_AGENTS, Findings
from bh_gym.reports.paper.figures import charts, save_chart
from bh_gym.scoring.studies.notes import LEGEND, growth_notes, idle_notes, notes_text, power_notes
from bh_gym.scoring.studies.tables import Table, summary_table, write_episodes

REPORT = "report.html"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff; max-width: 76rem; margin: 2rem auto;
  padding: 0 1rem }
.wide { overflow-x: auto }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: .3rem .7rem; border-bottom: 1px solid #ddd }
.short { white-space: nowrap }
th { border-bottom: 2px solid #444 }
.figures { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(30rem, 100%), 1fr)); gap: 1.5rem }
figure { margin: 0 } img { width: 100% } figcaption { font-weight: 600 }
"""


def write_report(findings: Findings, scenario_name: str, folder: Path, checks_claims: bool) -> Table | None:
    """Write everything to `folder`, and return the table of the paper's claims.

    There is no such table if `checks_claims` is false, or if an episode of one of the paper's agents has failed.
    """
    results, base, seeds = findings.results, findings.base, findings.results.seeds
    write_episodes(folder / "episodes.csv", results.finished, ["packet_rate", "tx_half_power_deg", "cell_radius_km"])
    duration_s = base.episode_slots * base.slot_ms / 1e3
    parts = [
        "<h1>Reproducing JBSPO</h1>",
        _paragraph(
            "Zheng, Zhang, Wang and Wang, “Joint Beam Scheduling and Power Optimization for Beam Hopping LEO Satellite "
            f"Systems”, arXiv 2312.01292, run again with bh-gym {__version__}. Scenario {scenario_name}, runs of "
            f"{duration_s:g} s (the paper uses 20 s), seeds {seeds[0]} to {seeds[-1]} for every agent. {LEGEND}"
        ),
    ]
    if results.failed:
        failures = [[job.agent, str(job.seed), outcome.error] for job, outcome in results.failed.items()]
        parts += ["<h2>Failed jobs</h2>", _table((["Agent", "Seed", "Error"], failures))]
    claims = None
    if checks_claims and not any(job.agent in PAPER_AGENTS for job in results.failed):
        claims, sensitivity = claims_table(findings), sensitivity_table(findings)
        write_csv(folder / "claims.csv", *claims)
        write_csv(folder / "sensitivity.csv", *sensitivity)
        fitted = (
            "The paper gives neither the antenna's half-power angle nor the cells' radius. Both are fitted to its "
            "throughputs, so agreement with those is partly by construction. Here each moves by a tenth."
        )
        parts += ["<h2>The paper's claims</h2>", _paragraph(RULES), _table(claims)]
        parts += ["<h2>The two fitted parameters</h2>", _paragraph(fitted), _table(sensitivity)]
    agents = {agent: findings.at(agent) for agent in findings.agents}
    parts += [f"<h2>All agents at λ = {MAIN_RATE:g}</h2>", _table(summary_table(agents))]
    notes = [note for find in (power_notes, idle_notes, growth_notes) for note in find(agents.items())]
    parts += [_paragraph(notes_text(notes)), "<h2>Figures</h2>"]
    parts += [_paragraph("Lines are means over seeds, and bands are 95 % t-intervals."), '<div class="figures">']
    for number, chart in enumerate(charts(findings), start=3):
        save_chart(chart, folder)
        image, caption = base64.b64encode((folder / f"{chart.name}.png").read_bytes()).decode(), escape(chart.caption)
        parts.append(
            f"<figure><figcaption>Figure {number}. {caption}</figcaption>"
            f'<img alt="{caption}" src="data:image/png;base64,{image}"></figure>'
        )
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>Reproducing JBSPO</title>'
    with atomic(folder / REPORT) as partial:
        body = "\n".join(parts)
        partial.write_text(f'<!doctype html><html lang="en">{head}<style>{_STYLE}</style>{body}</div></html>', "utf-8")
    return claims


def _paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def _cell(text: str) -> str:
    """Short cells, such as a mean and its interval, stay on one line."""
    return f"<td{' class=short' if len(text) < 26 else ''}>{escape(text)}</td>"


def _table(table: Table) -> str:
    header, rows = table
    lines = [[f"<th>{escape(name)}</th>" for name in header], *([_cell(text) for text in row] for row in rows)]
    return '<div class="wide"><table>' + "".join(f"<tr>{''.join(line)}</tr>" for line in lines) + "</table></div>"
