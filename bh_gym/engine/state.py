"""All that changes during an episode."""

import math
from collections import deque
from collections.abc import Sequence
from typing import TYPE_CHECKING, Self

import numpy as np

from bh_gym.compute.packed import Packed, array, total
from bh_gym.engine.arrivals import Arrivals
from bh_gym.engine.episode import Episode
from bh_gym.engine.world import World
from bh_gym.scenario import Scenario
from bh_gym.scenario.checks import MAX_AGE_CYCLES

if TYPE_CHECKING:
    from bh_gym.engine.measures.flows import Flows

NONE = -1  # in place of a sink, a cell or a satellite
OUTDATED = -2  # in `copied_sink`, once the satellites have moved
BULK, REALTIME = CLASSES = 0, 1  # along the axis Q
LOWEST_SINR_DB, SINR_BIN_DB, N_SINR_BINS = -50.0, 0.25, 680  # the outer bins also take all that lies beyond
EXACT_PACKET_SLOTS, BINS_PER_LN_SLOTS = 4096, 500  # a packet's time is kept to the slot up to here, and then to 0.2 %
COVERED, MISSED = 1, 2  # in `sync_record`, which is 0 before a sink's first sweep
_MOST_DELAY_BINS, _OVERDUE_COHORTS, _MOST_STRETCHES = 4096, 256, 300


class State(Packed):
    """The state of B envs that run in lockstep. A single env has B = 1.

    Each env has M satellites with K beams each, which makes L = M · K beams. It has N cells and room for S sinks, and
    its observation is delayed by D slots. There are Q = 2 classes of bits, and if no packet is real-time, all are bulk.
    A cohort is the bulk bits that reached one sink in one cycle, and a queue keeps up to C of them. Real-time bits have
    a deadline of R slots. The time that delivered bits have waited is counted in a histogram of H bins, and
    the beams' SINR in one of I bins, and the packets' times in one of P bins. In an episode of more than C cycles, a
    queue also lists up to E overdue cohorts, which `queues/packets.py` describes.
    The capacity over time is kept for T stretches of the episode.

    A sink's gains are kept for all G = N cells or, with the field `neighbours`, for the J nearest. The other of these
    two sizes is 0. Likewise, an axis such as `banded_L` has the length L where the scenario uses it, and otherwise 0.

    A new `array` whose first axis is B needs only its line here. A reset, a copy and a fork then cover it.
    Declare it as a `total` if only the metrics read it, so that the warm-up is left out of it.
    """

    slot: int  # the number of slots that have run
    n_resets: int = 0  # by this, an agent's clock tells one episode from the next
    cycle: int  # the last cycle whose packets have arrived
    episodes: list[Episode]  # for each env, what its seed has fixed, and the random streams of its traffic and rain
    arrivals: Arrivals | None  # those that have been drawn already; a fork forgets them
    reports: deque[dict[str, np.ndarray]]  # under a delay, the delayed keys that are shown, and those that will be

    # A fork shares the values of these four, so they are replaced and never changed in place.
    first_counted_slot: int  # the metrics leave out the slots before it, which are the warm-up so far
    warmup_flows: "Flows | None"  # of those slots
    first_half_flows: "Flows | None"  # from the reset until the second half of the counted slots
    total_reward: float | np.ndarray  # of the counted slots; a batch has one for each env

    unit_w: np.ndarray = array("B", start=None)  # P_max / K, the unit of the beams' power
    packets_per_mbit: np.ndarray = array("B", start=None)
    hides_drops: np.ndarray = array("B", np.bool_, None)  # whether `demand_mbit` leaves the dropped bits out

    # The geometry. Places are Earth-fixed, with the Earth's centre at 0.
    satellite_km: np.ndarray = array("B M XYZ", start=None)
    cell_km: np.ndarray = array("N XYZ", start=None)  # the cells' centres, which are the same in every env
    sink_km: np.ndarray = array("B S XYZ")
    in_view: np.ndarray = array("B M N", np.bool_)  # whether the satellite can serve the cell
    cell_snr_at_one_km: np.ndarray = array("B M N", start=None)  # on a beam's axis, after the weather; 0 if not in view
    sky_slot: np.ndarray = array("B", np.int64)  # the slot before which the satellites last moved
    is_replaced: np.ndarray = array("B M", np.bool_)  # whether the satellite's place changed hands in that move

    # Sinks, in the order of their cells. The last is always padding, so the index NONE reads an empty queue.
    sink_cell: np.ndarray = array("B S", np.int64, NONE)
    backlog_mbit: np.ndarray = array("B S")  # queued now, of both classes
    arrived_mbit: np.ndarray = array("B S")  # since the reset
    delivered_mbit: np.ndarray = array("B S")  # since the reset
    arrived_before_mbit: np.ndarray = array("B S")  # `arrived_mbit` just before the last arrival
    cohort_mbit: np.ndarray = array("B C S", start=None)  # what is left of each cohort; cycle c is in row c % C
    oldest_cycle: np.ndarray = array("B S", np.int64)  # the first cohort with bits left, or else the next to arrive
    overdue_mbit: np.ndarray = array("B S E", start=None)  # what is left of each overdue cohort
    overdue_cycle: np.ndarray = array("B S E", start=None)  # when it arrived
    first_overdue: np.ndarray = array("B S", np.int16)  # the list runs from here up to `stop_overdue`
    stop_overdue: np.ndarray = array("B S", np.int16)
    realtime_mbit: np.ndarray = array("B S R")  # entry d is the real-time bits that must go within d + 1 slots
    # Entry a, n of a sink's gains is its SNR when satellite a aims a beam of P_max / K at cell n.
    sink_gain: np.ndarray = array("B S M G", np.float32, None)
    # Entry a, b is the sink's relative gain towards satellite b while its antenna points at satellite a.
    sink_rejection: np.ndarray = array("B S M M", np.float32, 1)

    # With precoding. The satellites work from these, and the first two are wrong by `position_error_km`.
    sink_aim_km: np.ndarray = array("B steered_S XYZ")
    sink_direction: np.ndarray = array("B steered_S M UV")  # the direction cosines of that place
    sink_steered_gain: np.ndarray = array("B steered_S M")  # the sink's SNR on the axis of a beam of P_max / K

    # Cells
    first_sink: np.ndarray = array("B N+1", np.int64)  # cell n has the sinks from first_sink[n] to first_sink[n + 1]
    served_sink: np.ndarray = array("B N", np.int64)  # the one that a beam would serve, or NONE in an empty cell
    served_backlog_mbit: np.ndarray = array("B N")  # the backlog of the served sink
    served_realtime_mbit: np.ndarray = array("B N R", np.float32)  # a copy of the served sinks' `realtime_mbit`
    served_gain: np.ndarray = array("B M N G", np.float32, None)  # a copy of the served sinks' `sink_gain`
    copied_sink: np.ndarray = array("B N", np.int32, None)  # whose gains those are, or OUTDATED
    demand_mbit: np.ndarray = array("B N")  # arrived and not delivered: queued and, unless `hides_drops`, dropped
    dropped_mbit: np.ndarray = array("B N")  # since the reset
    dropped_before_mbit: np.ndarray = array("B N")  # `dropped_mbit` just before the last arrival
    new_drops_mbit: np.ndarray = array("B N Q")  # dropped since the last slot ended
    last_satellite: np.ndarray = array("B N", np.int32, NONE)  # the one that served the cell last; M if it has left
    dark_slots: np.ndarray = array("B N", np.int32, 1)  # since the cell was last lit; 0 if it just was
    recent_visits: np.ndarray = array("B N", np.float32)  # how often it was lit in the last D slots
    recent_cells: np.ndarray = array("B D L", np.int32, NONE)  # the cells lit in each of those slots

    # With `neighbours`, these take the place of `sink_gain` and `served_gain`. `NearGains` describes the three parts.
    sink_own_gain: np.ndarray = array("B S M", np.float32, None)
    sink_neighbour_gain: np.ndarray = array("B S M J", np.float32, None)
    sink_far_gain: np.ndarray = array("B S M", np.float32, None)
    served_own_gain: np.ndarray = array("B M N", np.float32, None)
    served_neighbour_gain: np.ndarray = array("B M N J", np.float32, None)
    served_far_gain: np.ndarray = array("B M N", np.float32, None)

    # The beams of the last slot. Each array lists those that serve a cell first, and then those that only interfere.
    n_serving: np.ndarray = array("B", np.int64)
    n_sweeping: np.ndarray = array("B", np.int64)  # these belong to the sweep, and are the very first
    n_lit: np.ndarray = array("B", np.int64)  # serving or interfering; later entries of a row mean nothing
    beam_satellite: np.ndarray = array("B L", np.int64)
    beam_number: np.ndarray = array("B L", np.int64)  # its place in the action
    beam_cell: np.ndarray = array("B L", np.int64)
    beam_level: np.ndarray = array("B L", np.int64)  # the level of power that the action asks for, if it does
    beam_band: np.ndarray = array("B banded_L", np.int64)  # the row of `band_table` that the action names
    beam_run: np.ndarray = array("B banded_L ENDS")  # where that run begins and ends, as shares of the band
    beam_mix: np.ndarray = array("B mixed_L mixed_L", start=None)  # entry k, j is how much of signal j beam k sends
    beam_sink: np.ndarray = array("B L", np.int64)  # NONE if it only interferes, or if the cell is empty
    beam_demand_mbit: np.ndarray = array("B L")  # the demand of its cell before the slot
    beam_backlog_mbit: np.ndarray = array("B L")  # the backlog of the sinks that it may serve, before the slot
    beam_gain: np.ndarray = array("B L L", np.float32)  # entry k, j is the SNR at beam k's sink from beam j
    beam_share: np.ndarray = array("B L")  # the share of the slot and the band that it uses; the rules lower it
    beam_power: np.ndarray = array("B L")  # in units of P_max / K, so that SNR = gain · power
    beam_limit: np.ndarray = array("B L", start=math.inf)  # the most that the rules allow it, in the same units
    beam_sinr: np.ndarray = array("B L")
    beam_rate_mbit: np.ndarray = array("B L")  # what that SINR carries in a whole slot, on the whole band
    beam_delivered_mbit: np.ndarray = array("B L")
    beam_realtime_mbit: np.ndarray = array("B L")  # the real-time part of that

    # The last slot as a whole
    aimed_cell: np.ndarray = array("B M K", np.int64, NONE)  # in the order of the action; NONE for a dark beam
    first_beam: np.ndarray = array("B N", np.uint16, None)  # working space: a satellite's first beam on the cell
    cycle_phase: np.ndarray = array("B", np.float32)  # the share of the cycle that has passed after the slot
    power_status: np.ndarray = array("B", np.int64)  # an index into `power.stage.STATUS_NAMES`
    sod: np.ndarray = array("B")  # Σ demand² after the slot, in Mbit²
    unmet_mbit: np.ndarray = array("B")  # Σ demand after the slot
    waiting_packets: np.ndarray = array("B")  # unfinished when the slot began, whether queued or dropped

    # The end of the last slot, before the next packets arrived. They are up to date only if the loss is measured.
    slot_drops_mbit: np.ndarray = array("B N Q")  # found no room at the slot's start, or expired at its end
    slot_loss_mbit: np.ndarray = array("B")  # the sum of those, weighted by class
    left_mbit: np.ndarray = array("B N")  # still queued

    # Since the reset
    slots_run: np.ndarray = array("B", np.int64)  # the same as `slot`, which a kernel cannot read
    realtime_arrived_mbit: np.ndarray = array("B")
    realtime_arrived_before_mbit: np.ndarray = array("B")  # `realtime_arrived_mbit` just before the last arrival
    arrived_packets: np.ndarray = array("B")
    arrived_before_packets: np.ndarray = array("B")  # `arrived_packets` just before the last arrival
    finished_packets: np.ndarray = array("B")
    has_cut_packet: np.ndarray = array("B", np.bool_)  # whether a buffer has kept a part of one, which spoils the count

    # Since the warm-up
    total_sod: np.ndarray = total("B")
    total_power_w: np.ndarray = total("B")
    peak_power: np.ndarray = total("B")  # the highest `beam_power`
    capacity_mbit: np.ndarray = total("B")  # what the beams could have carried in whole slots
    unused_mbit: np.ndarray = total("B")  # what they would have delivered in addition, had more been queued
    switched_away_mbit: np.ndarray = total("B")  # the capacity that `switch_loss` took
    switches: np.ndarray = total("B")  # beams on a cell that was just dark
    relocks: np.ndarray = total("B")  # beams on a cell that had been dark for longer than `revisit_ms`
    handovers: np.ndarray = total("B")  # beams on a cell that another satellite had served last
    longest_gap_slots: np.ndarray = total("B")  # the longest that a cell was dark before it was lit again
    satellite_mbit: np.ndarray = total("B M")  # delivered by each satellite
    delay_bins_mbit: np.ndarray = total("B H")  # delivered, by how long it waited; see `delay_bin_slots`
    waited_mbit_slots: np.ndarray = total("B N")  # Σ delivered Mbit · their delay in slots
    realtime_waited_mbit_slots: np.ndarray = total("B")  # the real-time part of that, in all cells
    realtime_delivered_mbit: np.ndarray = total("B")
    sinr_bins: np.ndarray = total("B I", np.uint32)  # one count for each slot and each beam that sends to a sink
    packet_bins: np.ndarray = total("B P")  # the finished packets, by how long they took
    waited_packet_slots: np.ndarray = total("B")  # Σ `waiting_packets` over the slots
    sync_record: np.ndarray = total("B S", np.int8)  # the worst that has happened to the sink in a sweep
    outage_slots: np.ndarray = total("B N")  # in which no satellite could serve the cell, up to `sky_slot`
    capacity_so_far_mbit: np.ndarray = total("B T")  # `usable_mbit` at the end of each stretch, up to `sky_slot`
    peak_flux: np.ndarray = total("B")  # the highest Σ `beam_power` · pattern / range² at a cell's centre, in 1 / km²

    @property
    def counted_slots(self) -> int:
        """How many slots have run since the warm-up, but at least 1, so that a total can be divided by it."""
        return max(self.slot - self.first_counted_slot, 1)

    def usable_mbit(self, env: int) -> float:
        """What the beams could have carried in what the rules left of their slots, since the warm-up."""
        return self.satellite_mbit[env].sum() + self.unused_mbit[env]

    def begin(self, episodes: list[Episode], arrivals: Arrivals) -> None:
        """Start these episodes, with empty queues."""
        self.clear()
        self.slot, self.cycle, self.episodes, self.reports = 0, -1, episodes, deque(maxlen=self.sizes["D"] + 1)
        self.arrivals, self.n_resets = arrivals, self.n_resets + 1
        self.first_counted_slot, self.warmup_flows, self.first_half_flows, self.total_reward = 0, None, None, 0.0
        cells = np.arange(self.sizes["N+1"])
        for env, episode in enumerate(episodes):
            self.sink_cell[env, : len(episode.sinks.cell)] = episode.sinks.cell
            self.sink_km[env, : len(episode.sink_km)] = episode.sink_km
            if episode.sink_aim_km is not None:
                self.sink_aim_km[env, : len(episode.sink_km)] = episode.sink_aim_km
            self.first_sink[env] = episode.sinks.cell.searchsorted(cells)

    def fork(self, rngs: Sequence[np.random.Generator], is_batch: bool) -> Self:
        """A copy with one env for each generator, from which its future is drawn. A single env is repeated."""
        twin, repeats = self.copy(B=len(rngs)), len(rngs) // len(self.episodes)
        twin.episodes = [episode.fork(rng) for episode, rng in zip(self.episodes * repeats, rngs, strict=True)]
        twin.arrivals = None
        tiles = (repeats, 1) if is_batch else 1  # a batch's reports have a row per env
        reports = ({key: np.tile(rows, tiles) for key, rows in each.items()} for each in self.reports)
        twin.reports = deque(reports, self.reports.maxlen)
        return twin


def state_sizes(world: World, n_envs: int) -> dict[str, int]:
    """The length of each axis of `State`."""
    scenario = world.scenario
    return {
        "B": n_envs,
        "M": scenario.n_satellites,
        "K": scenario.n_beams,
        "L": scenario.all_beams,
        "N": scenario.n_cells,
        "N+1": scenario.n_cells + 1,
        "G": 0 if scenario.neighbours else scenario.n_cells,
        "J": scenario.neighbours or 0,
        "XYZ": 3,
        "UV": 2,
        "ENDS": 2,
        "banded_L": scenario.all_beams * (scenario.band_parts > 1),
        "mixed_L": scenario.all_beams * (scenario.precoding == "mmse"),
        "steered_S": world.ground.max_sinks * scenario._steers,
        "S": world.ground.max_sinks,
        "D": scenario.state_delay_slots,
        "Q": len(CLASSES),
        "R": scenario.deadline_slots,
        "C": _kept_cycles(world),
        "H": _longest_delay_slots(world) // delay_bin_slots(world) + 1,
        "T": math.ceil(scenario.episode_slots / stretch_slots(scenario)),
        "I": N_SINR_BINS,
        "P": _packet_bins(scenario.episode_slots),
        "E": _OVERDUE_COHORTS if _longest_bulk_slots(world) > _kept_cycles(world) * scenario.cycle_slots else 0,
    }


def delay_bin_slots(world: World) -> int:
    """The width of a bin of `State.delay_bins_mbit`. It is 1 unless bits can wait very long."""
    return math.ceil(_longest_delay_slots(world) / _MOST_DELAY_BINS)


def stretch_slots(scenario: Scenario) -> int:
    """The length of a stretch of `State.capacity_so_far_mbit`, which is a whole number of geometry updates."""
    return math.ceil(scenario.episode_updates / _MOST_STRETCHES) * scenario.update_slots


def _kept_cycles(world: World) -> int:
    """How many cohorts a queue needs. Beyond the limit the oldest two merge, so that memory stays flat."""
    return min(math.ceil(_longest_bulk_slots(world) / world.scenario.cycle_slots), MAX_AGE_CYCLES) + 1


def _longest_bulk_slots(world: World) -> int:
    return min(world.scenario.episode_slots, world.scenario.lifetime_slots or world.scenario.episode_slots)


def _packet_bins(episode_slots: int) -> int:
    if episode_slots <= EXACT_PACKET_SLOTS:
        return episode_slots
    return EXACT_PACKET_SLOTS + 1 + math.ceil(BINS_PER_LN_SLOTS * math.log(episode_slots / EXACT_PACKET_SLOTS))


def _longest_delay_slots(world: World) -> int:
    scenario = world.scenario
    return min(scenario.episode_slots, max(_kept_cycles(world) * scenario.cycle_slots, scenario.deadline_slots))
