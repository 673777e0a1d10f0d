"""`bh-gym fixed-beams`."""

import dataclasses
from pathlib import Path

from bh_gym.errors import InputError
from bh_gym.scenario import Scenario
from bh_gym.scenario.definition import MAX_BEAMS
from bh_gym.scoring.studies.study import StudyOptions, exit_if_failed
from bh_gym.scoring.studies.tables import MEANS_LEGEND, cell, power_note
from bh_gym.terminal.console import print_table

_EVERY_CELL = "round-robin"  # with a beam for each cell, it lights them all at equal power


@dataclasses.dataclass(frozen=True, kw_only=True)
class FixedBeams(StudyOptions):
    """Compare beam hopping with a satellite that keeps a beam on every cell, with the same total power and band."""

    agent: str = "jbspo"
    """The agent that steers the hopping beams."""
    loads: tuple[float, ...] = (0.5, 1.0, 1.5)
    """The loads to try, as multiples of the scenario's packet_rate."""
    out: Path | None = None
    """The .png or .pdf file for the picture.
    By default it is the first free name among fixed-beams.png, fixed-beams-2.png and so on."""
    overwrite: bool = False
    """Replace the picture if it exists."""

    def _systems(self, hopping: Scenario) -> dict[str, tuple[str, Scenario]]:
        fixed = {
            f"Fixed, reuse {colours}": (
                _EVERY_CELL,
                dataclasses.replace(hopping, n_beams=hopping.n_cells, colours=colours),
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
        points = {
            traffic: [
                self._systems(dataclasses.replace(base, packet_rate=load * base.packet_rate, **fields))
                for load in sorted(self.loads)
            ]
            for traffic, fields in (("Even", even), ("Hotspot", {"hotspots": base.hotspots or 3}))
        }
        path = claim_picture(self.out, "fixed-beams", self.overwrite)
        pairs = [pair for loads in points.values() for systems in loads for pair in systems.values()]
        jobs = [job for agent, scenario in pairs for job in self.jobs([agent], [scenario]) if job.agent == agent]
        results = self.run_jobs(jobs)
        exit_if_failed(results.failed)
        summaries = {
            traffic: {system: [results.summary(*systems[system]) for systems in loads] for system in loads[0]}
            for traffic, loads in points.items()
        }
        draw_fixed_beams(summaries, path)
        rows = [
            [
                traffic,
                system,
                found["power"],
                cell(found, "offered_gbps", 2, False),
                cell(found, "throughput_gbps", 2),
                cell(found, "sod", None),
            ]
            for traffic, systems in summaries.items()
            for system, loads in systems.items()
            for found in loads
        ]
        print_table(["Traffic", "System", "Power", "Offered Gbps", "Gbps", "SOD (Mbit²)"], rows, text_columns=3)
        note = power_note(power for _, _, power, *_ in rows)
        print(f"\n{note}{MEANS_LEGEND} The result is drawn in {path}.")
