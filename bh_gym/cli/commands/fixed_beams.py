"""`bh-gym fixed-beams`."""

import dataclasses
from pathlib import Path

from bh_gym.errors import InputError
from bh_gym.reports.links.carried_load import PRECISION, Tried, carried_summary, next_load
from bh_gym.scenario import Scenario
from bh_gym.scenario.checks import MAX_BEAMS
from bh_gym.scoring.studies.jobs import Metrics
from bh_gym.scoring.studies.notes import MEANS_LEGEND, WHERE_QUEUES_GROW, has_growing_queues, notes_text, power_notes
from bh_gym.scoring.studies.study import StudyOptions, exit_if_failed
from bh_gym.scoring.studies.tables import ENOUGH_SATISFIED_PERCENT, metric_columns
from bh_gym.terminal.console import print_table

Case = tuple[str, str]  # a kind of traffic, and a kind of satellite
_EVERY_CELL = "round-robin"  # with a beam for each cell, it lights them all at equal power


@dataclasses.dataclass(frozen=True, kw_only=True)
class FixedBeams(StudyOptions):
    """Compare beam hopping with a satellite that keeps a beam on every cell, with the same total power and band.

    It also finds the highest load at which each satisfies 95 % of the cells.
    """

    agent: str = "jbspo"
    """The agent that steers the hopping beams."""
    loads: tuple[float, ...] = (0.5, 1.0, 1.5)
    """The loads for the first table, as multiples of the scenario's packet_rate."""
    out: Path | None = None
    """The .png or .pdf file for the picture.
    By default it is the first free name among fixed-beams.png, fixed-beams-2.png and so on."""
    overwrite: bool = False
    """Replace the picture if it exists."""

    def _systems(self, hopping: Scenario) -> dict[str, tuple[str, Scenario]]:
        fixed = {
            f"Fixed, reuse {colours}": (
                _EVERY_CELL,
                dataclasses.replace(hopping, n_beams=hopping.n_cells, colours=colours, band_parts=1),
            )
            for colours in (1, 3, 4, 7)
        }
        return {f"Hopping, {hopping.n_beams} beams": (self.agent, hopping)} | fixed

    def run(self) -> None:
        """Do it."""
        from bh_gym.plots import claim_picture
        from bh_gym.reports.links.figures import draw_fixed_beams

        base = self.load_scenario()
        if (
            base.n_cells > MAX_BEAMS
            or base.is_fleet
            or base.traffic_file
            or not base.packet_rate
            or not min(self.loads, default=0) > 0
        ):
            raise InputError(
                f"This needs one satellite, at most {MAX_BEAMS} cells, no traffic_file, and loads above 0."
            )
        even = {field: getattr(Scenario, field) for field in ("hotspots", "hotspot_radius_km", "hotspot_gain")}
        cases = {
            (traffic, system): setup
            for traffic, fields in (("Even", even), ("Hotspot", {"hotspots": base.hotspots or 3}))
            for system, setup in self._systems(dataclasses.replace(base, **fields)).items()
        }
        path = claim_picture(self.out, "fixed-beams", self.overwrite)
        tried = self._search(cases)
        draw_fixed_beams(tried, path)

        rows = [(case, tried[case][load]) for case in cases for load in sorted(self.loads)]
        _print(rows, ["power", "offered_gbps", "throughput_gbps", "sod", "satisfied_percent"])
        if any(has_growing_queues(summary) for _, summary in rows):
            print(f"\n{WHERE_QUEUES_GROW}")
        print(f"\nThe highest load at which {ENOUGH_SATISFIED_PERCENT} % of the cells are satisfied:\n")
        _print([(case, carried_summary(own)) for case, own in tried.items()], ["power", "load", "offered_gbps"])
        print(f"\nThe load is a multiple of packet_rate, found to within {100 * PRECISION:g} % on these seeds.")
        print("That load has no confidence interval, so try other seeds before you trust a small difference.")
        note = notes_text(power_notes((system, summary) for (_, system), summary in rows))
        print(f"{note}{MEANS_LEGEND} The result is drawn in {path}.")

    def _search(self, cases: dict[Case, tuple[str, Scenario]]) -> dict[Case, Tried]:
        """Run each case at the given loads, and then in rounds at those that lead to its highest."""
        tried: dict[Case, dict[float, Metrics]] = {case: {} for case in cases}
        asked = [(case, load) for case in cases for load in self.loads]
        with self.local_workers() as workers:
            while asked:
                setups = [_at_load(*cases[case], load) for case, load in asked]
                jobs = [job for agent, own in setups for job in self.jobs([agent], [own]) if job.agent == agent]
                results = self.run_jobs(jobs, started=workers)
                exit_if_failed(results.failed)
                for (case, load), setup in zip(asked, setups, strict=True):
                    tried[case][load] = results.summary(*setup)
                asked = [(case, following) for case in cases if (following := next_load(tried[case]))]
        return dict(tried)


def _at_load(agent: str, scenario: Scenario, load: float) -> tuple[str, Scenario]:
    return agent, dataclasses.replace(scenario, packet_rate=load * scenario.packet_rate)


def _print(rows: list[tuple[Case, Metrics]], metrics: list[str]) -> None:
    header, figures = metric_columns([summary for _, summary in rows], metrics, {"throughput_gbps", "sod"})
    lines = [[*case, *own] for (case, _), own in zip(rows, figures, strict=True)]
    print_table(["Traffic", "System", *header], lines, text_columns=3)
