"""Every parameter of a simulation, in one frozen and validated object."""

import dataclasses
import math
import os
from collections.abc import Callable, Mapping
from typing import Any, Literal, Self

from bh_gym.errors import collected_warnings, unknown_name
from bh_gym.scenario.checks import (
    MAX_BAND_PARTS,
    MAX_BEAMS,
    MAX_CELLS,
    MAX_SINKS,
    check_together,
    warn_of_unchanged_noise,
)
from bh_gym.scenario.fields import about, check_fields, number, option, warn_of_idle_fields
from bh_gym.scenario.paths import BUNDLED


def _if_set(field: str) -> tuple[str, Callable[[Any], Any]]:
    return f"if you set {field}", lambda scenario: getattr(scenario, field)


def _without(field: str) -> tuple[str, Callable[[Any], Any]]:
    return f"without {field}", lambda scenario: not getattr(scenario, field)


_NO_SEARCH = (
    "unless a lone satellite's pass is searched",
    lambda s: s.start_time or not s.orbit_file or s._has_constellation,
)
_ALONE = "with one satellite and without replace_satellites", lambda s: not s._has_constellation
_NO_WALKER = f"if you set orbit_file, or {_ALONE[0]}", lambda s: s.orbit_file or not s._has_constellation
_ON_AXIS = "with one satellite and no pointing error", lambda s: not (s.pointing_error_deg or s.is_fleet)
_NO_RX_LOBE = f"{_ON_AXIS[0]}, or if rx_pattern is isotropic", lambda s: _ON_AXIS[1](s) or s.rx_pattern == "isotropic"
_NO_PASS = (
    "if you set start_time or fixed_elevation_deg, or in a Walker constellation",
    lambda s: s.start_time or s.fixed_elevation_deg is not None or not _NO_WALKER[1](s),
)
_SHANNON = "under Shannon's rate", lambda s: s.rate_model == "shannon"
_OWN_PATTERN = "if you set tx_pattern_file or antenna", lambda s: s.tx_pattern_file or s.antenna
_OWN_TRAFFIC = "if you set traffic_file or traffic", lambda s: s.traffic_file or s.traffic
_OWN_SINK_COUNT = "if you set sinks_file or sinks_per_cell", lambda s: s.sinks_file or s.sinks_per_cell
_ONE_CLASS = _without("realtime_share")
_NO_SWEEP = _without("sync_period_ms")
_DRY = "without rain", lambda s: not s.is_wet
_EVEN_RAIN = "without patchy rain", lambda s: not (s.is_wet and s.rain_spread)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Scenario:
    """All the parameters of a simulation, such as `Scenario(n_cells=19, n_beams=4)`.

    The defaults are the paper's. A scenario is checked when it is made, and it cannot be changed afterwards. `bh-gym
    scenarios --fields` lists the fields, and so does docs/scenarios.md.
    """

    # Ground
    n_cells: int = number(
        61, 1, MAX_CELLS, "", "The number of cells, N. With a `cells_file`, it is that file's number of rows"
    )
    cell_radius_km: float = number(
        10.64,
        0.01,
        2000,
        "km",
        "The distance from a cell's centre to its corners. The default is fitted to the paper's throughputs",
    )
    cell_layout: Literal["hexagon", "disc"] = option(
        "hexagon",
        "Which cells of the grid are used: whole rings around the centre, or the N that are nearest to it",
        idle=_if_set("cells_file"),
    )
    sink_density_per_m2: float = number(
        1.5e-8, 0, 1, "1/m²", "The mean density of the randomly placed sinks", idle=_OWN_SINK_COUNT
    )
    sinks_per_cell: int | None = number(
        None, 1, MAX_SINKS, "", "Place exactly this many random sinks in every cell", idle=_if_set("sinks_file")
    )
    centre_lat_deg: float | None = number(
        None,
        -90,
        90,
        "°",
        "The latitude of the region's centre. By default it is the median of the listed places, or 0°",
        needs="centre_lon_deg",
    )
    centre_lon_deg: float | None = number(
        None, -180, 360, "°", "The longitude of the region's centre", needs="centre_lat_deg"
    )
    sinks_file: str | None = option(None, "A list of sinks, in place of random ones", is_file=True)
    cells_file: str | None = option(None, "A list of cell centres, in place of the grid", is_file=True)

    # Satellite
    n_beams: int = number(8, 1, MAX_BEAMS, "", "The number of beams on each satellite, K")
    altitude_km: float = number(
        508.0, 100, 50_000, "km", "The altitude of the circular orbit", idle=_if_set("orbit_file")
    )
    fixed_elevation_deg: float | None = number(
        None,
        0,
        90,
        "°",
        "Hold the satellite still at this elevation over the region's centre, as a geostationary one is",
        excludes=("orbit_file", "replace_satellites"),
    )
    min_elevation_deg: float = number(
        10.0, 0, 90, "°", "A cell gets no service while the satellite is lower than this in its sky"
    )
    max_power_w: float = number(250.0, 1e-3, 1e6, "W", "The power that a satellite's beams share, P_max")
    max_beam_power_w: float | None = number(
        None,
        1e-6,
        1e6,
        "W",
        "The most that one beam may radiate, under every power rule",
        idle=("unless it is below max_power_w", lambda s: (s.max_beam_power_w or 0) >= s.max_power_w),
    )
    orbit_file: str | None = option(None, "The orbital elements of real satellites", is_file=True)
    orbit_altitudes_km: tuple[float, float] | None = number(
        None,
        0,
        1e6,
        "km",
        "Keep only the satellites of `orbit_file` whose mean altitude lies between these two, such as [300, 2000]",
        needs="orbit_file",
    )
    satellite: str | None = option(
        None,
        "The satellite to take from `orbit_file`: its name, part of its name, or its catalogue number",
        needs="orbit_file",
        idle=("with several satellites or with replace_satellites", lambda s: s._has_constellation),
    )
    start_time: str | None = option(
        None,
        "The time at which every episode starts, in ISO 8601. It is UTC unless it names a zone",
        needs="orbit_file",
        excludes=("search_from",),
    )
    search_from: str | None = option(
        None,
        "The time from which to look for a pass, in place of `start_time`. By default it is the elements' epoch",
        needs="orbit_file",
    )
    search_hours: float = number(72.0, 0.01, 24 * 60, "h", "How long to look for a pass", idle=_NO_SEARCH)
    pass_elevation_deg: float = number(
        60.0, 0, 90, "°", "The search takes the first pass that climbs at least this high", idle=_NO_SEARCH
    )

    # Several satellites
    n_satellites: int = number(
        1, 1, 16, "", "The number of satellites, M. An episode uses those that are highest at its start"
    )
    handover_loss: float = number(
        0.0, 0, 1, "", "The share of the slot lost when a cell changes satellite", idle=_ALONE
    )
    walker_planes: int = number(
        72, 1, 200, "", "The number of orbital planes in the Walker delta constellation", idle=_NO_WALKER
    )
    walker_per_plane: int = number(22, 1, 200, "", "The number of satellites in each plane", idle=_NO_WALKER)
    walker_phasing: int = number(
        1, 0, 199, "", "Walker's F, which sets the offset between neighbouring planes", idle=_NO_WALKER
    )
    inclination_deg: float = number(53.0, 0, 180, "°", "The inclination of the orbital planes", idle=_NO_WALKER)

    # Whole passes
    replace_satellites: bool = option(
        False, "A satellite that can no longer serve the region's centre gives its place to the highest one that can"
    )
    geo_avoidance_deg: float = number(
        0.0, 0, 90, "°", "A satellite does not serve a cell that sees it within this angle of the geostationary arc"
    )
    measure_flux: bool = option(
        False,
        "Measure the peak power flux density, even without `replace_satellites` or `geo_avoidance_deg`",
    )

    # Link
    frequency_ghz: float = number(20.0, 0.1, 300, "GHz", "The carrier frequency")
    bandwidth_mhz: float = number(200.0, 1e-3, 1e5, "MHz", "The bandwidth, B")
    noise_power_w: float = number(7.96e-13, 1e-21, 1e-3, "W", "The noise power over the whole band, P_N")
    other_loss_db: float = number(7.0, 0, 100, "dB", "All losses besides that of free space, PL_o")
    air_loss_db: float = number(
        0.0, 0, 100, "dB", "The air's loss straight up, on top of `other_loss_db`. It grows with 1 / sin(elevation)"
    )
    tx_gain_dbi: float = number(36.2, -20, 90, "dBi", "The peak gain of the satellite's antenna")
    tx_half_power_deg: float = number(
        1.5,
        0.05,
        60,
        "°",
        "The angle from a beam's axis at which its gain has halved. The default is fitted to the paper's throughputs",
        idle=_OWN_PATTERN,
    )
    tx_pattern: Literal["bessel", "aperture", "s1528"] = option(
        "bessel", "The pattern of the satellite's antenna", idle=_OWN_PATTERN
    )
    tx_pattern_file: str | None = option(
        None, "A measured pattern, in place of `tx_pattern`", is_file=True, excludes=("antenna",)
    )
    antenna: Callable[..., Any] | None = option(
        None, "Your own pattern, as a function from angles in degrees to linear gains", is_function=True
    )
    tx_steering: Literal["dish", "array"] = option(
        "dish", "A dish's beam keeps its shape wherever it points. A flat array's beam stretches as it leans"
    )
    scan_loss_exponent: float = number(
        1.0,
        0,
        10,
        "",
        "An array's gain is multiplied by this power of the cosine of the sink's angle from straight down",
        idle=("with a dish", lambda s: s.tx_steering == "dish"),
    )
    rx_gain_dbi: float = number(20.0, -20, 90, "dBi", "The peak gain of a sink's antenna")
    rx_half_power_deg: float = number(
        8.5, 0.05, 60, "°", "The angle from the axis of a sink's antenna at which its gain has halved", idle=_NO_RX_LOBE
    )
    rx_pattern: Literal["bessel", "aperture", "isotropic"] = option(
        "bessel", "The pattern of a sink's antenna", idle=_ON_AXIS
    )
    pointing_error_deg: float = number(
        0.0,
        0,
        90,
        "°",
        "The angle by which every sink's antenna misses its satellite",
        idle=("if rx_pattern is isotropic", lambda s: s.rx_pattern == "isotropic"),
    )
    colours: Literal[1, 3, 4, 7] = option(1, "The band is split into this many equal parts, and each cell uses one")
    rate_model: Literal["shannon", "dvb-s2x", "dvb-s2", "dvb-s2+s2x"] = option(
        "shannon", "How an SINR is turned into a rate"
    )
    roll_off: float = number(0.1, 0, 1, "", "The roll-off factor of a DVB carrier", idle=_SHANNON)
    margin_db: float = number(
        0.0, 0, 30, "dB", "A safety margin that is added to the SINR that each DVB mode needs", idle=_SHANNON
    )

    # A flexible payload
    band_parts: int = number(
        1,
        1,
        MAX_BAND_PARTS,
        "",
        "The band has this many equal parts, and the agent gives each beam an unbroken run of them",
        excludes=("colours", "precoding"),
    )
    precoding: Literal["none", "steered", "mmse"] = option(
        "none",
        "With `steered`, a beam points at its sink. With `mmse`, the beams are also mixed to cancel at the other sinks",
    )
    position_error_km: float = number(
        0.0,
        0,
        1000,
        "km",
        "The standard deviation, east and north, of the error in the sinks' positions that the satellite works from",
        idle=("without precoding", lambda s: not s._steers),
    )

    # Rain
    rain_db: float = number(0.0, 0, 100, "dB", "The mean loss to rain", excludes=("rain_exceedance_percent",))
    rain_exceedance_percent: float | None = number(
        None,
        0.001,
        5,
        "%",
        "In place of `rain_db`, use the loss that is exceeded for this share of a year. It needs the extra `rain`",
    )
    rain_spread: float = number(
        0.5, 0, 3, "", "The standard deviation of the logarithm of the rain loss. At 0 it rains evenly", idle=_DRY
    )
    rain_distance_km: float = number(
        30.0, 0.01, 1e4, "km", "The distance over which the rain's correlation falls to 1/e", idle=_EVEN_RAIN
    )
    rain_time_s: float = number(
        60.0, 1e-3, 1e6, "s", "The time over which the rain's correlation falls to 1/e", idle=_EVEN_RAIN
    )
    rain_noise: bool = option(False, "Rain also raises the noise, by what it radiates", idle=_DRY)

    # Time
    slot_ms: float = number(0.5, 1e-3, 1e4, "ms", "The length of a slot, T_b")
    cycle_ms: float = number(
        20.0, 1e-3, 1e5, "ms", "The time between arrivals of packets, T_p. It is a multiple of the slot"
    )
    update_ms: float = number(
        200.0, 1e-3, 1e6, "ms", "The time between moves of the satellite, T_s. It is a multiple of the cycle"
    )
    pass_s: float = number(
        20.0,
        1e-6,
        86_400,
        "s",
        "Episodes start at random points of a pass of this length. It is stretched to hold a longer episode",
        idle=_NO_PASS,
    )
    episode_slots: int = number(400, 1, 100_000_000, "slots", "The length of an episode. The paper uses 40,000")
    warmup_slots: int = number(
        0, 0, 100_000_000, "slots", "The metrics leave out this many slots at an episode's start"
    )

    # Traffic
    packet_rate: float = number(
        3000.0, 0, 1e8, "1/s", "The mean number of packets that reach a sink each second, λ", idle=_OWN_TRAFFIC
    )
    packet_bits: int = number(10_000, 1, 1e8, "bit", "The size of a packet")
    hotspots: int = number(0, 0, 100, "", "The number of places with more traffic than the rest")
    hotspot_radius_km: float = number(15.0, 0.01, 1e4, "km", "The radius of a hotspot", idle=_without("hotspots"))
    hotspot_gain: float = number(
        8.0, 1, 1e6, "", "The load at a hotspot's centre, divided by the load far away", idle=_without("hotspots")
    )
    load_spread: float = number(
        0.0, 0, 5, "", "The standard deviation of the logarithm of a sink's load. Each episode draws the loads anew"
    )
    burst_on_ms: float = number(
        60.0, 1e-3, 1e7, "ms", "The mean length of a sink's bursts of traffic", idle=_without("burst_off_ms")
    )
    burst_off_ms: float = number(0.0, 0, 1e7, "ms", "The mean pause between bursts. At 0 the traffic never pauses")
    drift_depth: float = number(
        0.0, 0, 1, "", "The height of a wave of load that crosses the region, relative to the mean load"
    )
    drift_period_ms: float = number(
        1000.0, 1e-3, 1e9, "ms", "The time that the wave takes to cross the region", idle=_without("drift_depth")
    )
    traffic_file: str | None = option(
        None,
        "A recorded trace, in place of all random traffic",
        is_file=True,
        excludes=("hotspots", "load_spread", "burst_off_ms", "drift_depth"),
    )
    traffic: Callable[..., Any] | None = option(
        None,
        "Your own traffic, as a function from time_ms, sink_km and rng to each sink's Mbit in that cycle",
        is_function=True,
        excludes=("traffic_file", "hotspots", "load_spread", "burst_off_ms", "drift_depth"),
    )

    # Two traffic classes
    realtime_share: float = number(0.0, 0, 1, "", "The chance that a packet is real-time. The other packets are bulk")
    realtime_deadline_ms: float = number(
        4.0, 1e-3, 1e8, "ms", "A real-time bit is dropped unless it is delivered within this time", idle=_ONE_CLASS
    )
    realtime_weight: float = number(
        5.0, 1e-3, 1e6, "", "What a real-time bit counts for in the loss, if a bulk bit counts for 1", idle=_ONE_CLASS
    )

    # An operator's constraints
    switch_loss: float = number(0.0, 0, 1, "", "The share of the slot that a beam loses on a cell that was just dark")
    revisit_ms: float | None = number(
        None, 1e-3, 1e9, "ms", "A cell that stays dark for longer than this delivers nothing in its next lit slot"
    )
    state_delay_slots: int = number(0, 0, 1000, "slots", "The age of the queues and gains in the observation")

    # Phones
    sync_period_ms: float | None = number(
        None, 1e-3, 1e7, "ms", "A fixed sweep lights every cell for one slot in each such period, before the agent does"
    )
    sync_sinr_db: float = number(
        -6.0, -50, 50, "dB", "The SINR that a sink needs in the sweep to count as covered", idle=_NO_SWEEP
    )
    sinks_per_beam: int = number(
        1, 1, MAX_SINKS, "", "A beam that has emptied a sink's queue turns to the cell's next sink, up to this many"
    )

    # Queues and reward
    lifetime_ms: float | None = number(
        None,
        1e-3,
        1e8,
        "ms",
        "Bits that have waited for this long are dropped, unless they are real-time and so have their own deadline",
        idle=("if realtime_share is 1", lambda s: s.realtime_share == 1),
    )
    buffer_packets: int | None = number(
        None, 1, 1e12, "packets", "The size of each sink's queue. Packets that do not fit are dropped"
    )
    reward: Literal["sod", "delay", "throughput", "loss", "packets"] | Callable[..., Any] = option(
        "sod", "What the reward measures, or your own function from a slot's `info` to its reward", is_function=True
    )
    observe_age: bool = option(False, "Show how long the queued bits have waited, even if nothing depends on it")
    demand_counts_drops: bool | None = option(
        None,
        "Whether `demand` and the power rules count dropped bits. By default they do, except with `replace_satellites`",
        idle=("if no bit can be dropped", lambda s: not (s.lifetime_ms or s.buffer_packets or s.has_classes)),
    )
    neighbours: int | None = number(
        None,
        1,
        MAX_CELLS - 1,
        "",
        "Show only the gains from this many of each cell's nearest cells, in place of `gain`",
    )

    def __new__(cls, **fields: Any) -> "Scenario":
        for name in fields:
            if name not in cls.__dataclass_fields__:
                raise unknown_name("scenario field", name, cls.__dataclass_fields__)
        scenario = super().__new__(cls)
        if fields:
            vars(scenario)["_given"] = fields.keys()
        return scenario

    @classmethod
    def _derived(cls, base: Mapping[str, Any], changes: Mapping[str, Any]) -> Self:
        """The scenario with the fields of both. Only the `changes` count as set by the user."""
        scenario: Any = cls.__new__(cls, **changes)
        vars(scenario)["_base"] = base
        scenario.__init__(**{**base, **changes})
        return scenario

    def __post_init__(self) -> None:
        given, base = vars(self).pop("_given", ()), vars(self).pop("_base", {})
        check_fields(self)
        check_together(self)
        warn_of_idle_fields(self, given)
        if "bandwidth_mhz" in given and "noise_power_w" not in given:
            warn_of_unchanged_noise(self, base.get("bandwidth_mhz", Scenario.bandwidth_mhz))
        for field in FILE_FIELDS:  # so that a worker in another folder finds the same file
            if (name := getattr(self, field)) is not None and not name.startswith(BUNDLED):
                object.__setattr__(self, field, os.path.abspath(os.path.expanduser(name)))

    def _with_all_gains(self) -> "Scenario":
        """The same episodes, with `gain` in the observation."""
        with collected_warnings():  # they have been given for this scenario
            return dataclasses.replace(self, neighbours=None)

    @property
    def is_fleet(self) -> bool:
        """Whether there are several satellites."""
        return self.n_satellites > 1

    @property
    def _has_constellation(self) -> bool:
        """Whether the satellites are chosen from many. Only then can a cell change its satellite."""
        return self.is_fleet or self.replace_satellites

    @property
    def _steers(self) -> bool:
        """Whether a beam points at its sink, and not at its cell's centre."""
        return self.precoding != "none"

    @property
    def _measures_flux(self) -> bool:
        return bool(self.measure_flux or self.replace_satellites or self.geo_avoidance_deg)

    @property
    def _hides_drops(self) -> bool:
        """Whether a cell's demand is only what it has queued."""
        return self.replace_satellites if self.demand_counts_drops is None else not self.demand_counts_drops

    @property
    def has_operator_rules(self) -> bool:
        """Whether switching takes time, cells must be revisited, or reports come late."""
        return bool(self.switch_loss or self.revisit_ms or self.state_delay_slots)

    @property
    def all_beams(self) -> int:
        """M · K."""
        return self.n_satellites * self.n_beams

    @property
    def _equal_power_w(self) -> float:
        """A beam's power under `power="equal"`."""
        return min(self.max_power_w / self.n_beams, self.max_beam_power_w or math.inf)

    @property
    def cycle_slots(self) -> int:
        """Slots in a beam hopping cycle, T_p / T_b."""
        return round(self.cycle_ms / self.slot_ms)

    @property
    def update_slots(self) -> int:
        """Slots between two moves of the satellite, T_s / T_b."""
        return round(self.update_ms / self.slot_ms)

    @property
    def episode_updates(self) -> int:
        """Satellite positions that an episode sees."""
        return math.ceil(self.episode_slots / self.update_slots)

    @property
    def pass_updates(self) -> int:
        """Satellite positions in the pass, which stretches to hold a longer episode."""
        return max(round(self.pass_s * 1e3 / self.update_ms), self.episode_updates)

    @property
    def lifetime_slots(self) -> int | None:
        """Slots in which a packet can still be delivered, the one that it arrives in included."""
        return None if self.lifetime_ms is None else self._whole_slots(self.lifetime_ms)

    @property
    def deadline_slots(self) -> int:
        """The same for a real-time packet. It is 0 if there are none."""
        return self._whole_slots(self.realtime_deadline_ms) if self.has_classes else 0

    @property
    def revisit_slots(self) -> int | None:
        """The most slots in a row that a cell can be dark and keep its lock."""
        return None if self.revisit_ms is None else self._whole_slots(self.revisit_ms)

    @property
    def sync_slots(self) -> int | None:
        """Slots in a period of the sweep."""
        return None if self.sync_period_ms is None else round(self.sync_period_ms / self.slot_ms)

    def _whole_slots(self, time_ms: float) -> int:
        return math.floor(time_ms / self.slot_ms + 1e-9)

    @property
    def has_classes(self) -> bool:
        """Whether some packets are real-time."""
        return self.realtime_share > 0

    @property
    def measures_loss(self) -> bool:
        """Whether `info` and the metrics report the loss."""
        return self.has_classes or self.reward == "loss" or callable(self.reward)

    @property
    def _can_drop(self) -> bool:
        limits_slots = self.deadline_slots, self.realtime_share < 1 and self.lifetime_slots
        return bool(self.buffer_packets) or any(limit and limit <= self.episode_slots for limit in limits_slots)

    @property
    def is_wet(self) -> bool:
        """Whether it rains."""
        return self.rain_db > 0 or self.rain_exceedance_percent is not None

    @property
    def shows_age(self) -> bool:
        """Whether the observation holds packet ages: where they matter, or on request."""
        is_timed = self.reward in ("delay", "loss", "packets")
        return self.observe_age or self.lifetime_ms is not None or self.has_classes or is_timed

    @property
    def slot_mbit(self) -> float:
        """The Mbit that a beam carries in a slot at 1 bit/s/Hz: B · T_b, or its colour's share of that."""
        return self.bandwidth_mhz * self.slot_ms * 1e-3 / self.colours

    @property
    def mean_sinks_per_cell(self) -> float:
        """`sinks_per_cell`, or else the mean of a cell's Poisson count of sinks."""
        return self.sinks_per_cell or self.sink_density_per_m2 * 1.5 * math.sqrt(3) * (self.cell_radius_km * 1e3) ** 2


FILE_FIELDS = tuple(field.name for field in dataclasses.fields(Scenario) if about(field).is_file)
