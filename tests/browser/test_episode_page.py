import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, make, play
from playwright.sync_api import expect


@pytest.fixture
def rendered(cli, visit):
    def render(*arguments, **screen):
        assert cli("render", "--out", "episode.html", *arguments)[0] == 0
        page = visit(Path("episode.html").resolve().as_uri(), **screen)
        page.wait_for_selector("body.ready")
        return page

    return render


def cursor_shares(page):
    """Where each chart's cursor stands, as a share of the width that Plotly has given to the data."""
    pairs = zip(page.locator(".cursor").all(), page.locator(".nsewdrag").all(), strict=True)
    boxes = [(cursor.bounding_box(), area.bounding_box()) for cursor, area in pairs]
    return [(cursor["x"] - area["x"]) / area["width"] for cursor, area in boxes]


def test_pointing_at_a_cell_gives_the_envs_own_numbers(rendered):
    page = rendered("--agents", "greedy-po", "--seed", 3)
    slots = list(play(make(), "greedy-po", 3))
    slot = max(range(100, 400), key=lambda slot: np.count_nonzero(slots[slot][3]["power_w"] == 0))
    observation, action, _, info, _ = slots[slot]
    page.locator("#slider").fill(str(slot))
    cell = action[info["power_w"][action].argmax()]
    page.locator(f'[data-cell="{cell}"]').hover()
    shown = dict(re.findall(r"(\w+): ([-\d.]+)", page.inner_text("#tooltip").replace(",", "")))
    wanted = {
        "Demand": observation["demand"][cell],
        "Power": info["power_w"][cell],
        "SINR": 10 * np.log10(info["sinr"][cell]),
        "Delivered": info["delivered_bits"][cell],
    }
    assert {name: float(text) for name, text in shown.items()} == pytest.approx(wanted, rel=0.01)
    unpowered = np.count_nonzero(info["power_w"][action] == 0)
    assert page.locator(".beam").count() == 8 and page.locator(".beam.no-power").count() == unpowered > 0
    page.locator("h1").hover()
    expect(page.locator("#tooltip")).to_be_hidden()


def test_real_time_bits_get_a_square_and_a_line_in_the_tooltip(rendered):
    page = rendered("--scenario", "deadlines", "--agents", "jbspo", "--seed", 3, "--set", "episode_slots=30")
    observation, *_ = list(play(make(scenario="deadlines", episode_slots=30), "jbspo", 3))[20]
    queued_mbit = observation["realtime_backlog"].reshape(61, -1).sum(axis=1)
    page.locator("#slider").fill("20")
    assert page.locator("rect.realtime").count() == np.count_nonzero(queued_mbit)
    page.locator(f'[data-cell="{queued_mbit.argmax()}"]').hover()
    shown = re.search(r"Queued real-time: ([\d.]+)", page.inner_text("#tooltip"))
    assert float(shown[1]) == pytest.approx(queued_mbit.max(), rel=0.01)
    expect(page.locator(".caption").first).to_contain_text("real-time")
    assert page.locator(".cursor").count() == 6


def test_play_moves_the_slider_and_pause_holds_it(rendered):
    page = rendered()
    page.get_by_role("button", name="Play").click()
    expect(page.locator("#clock")).to_contain_text(re.compile(r"Slot ([3-9]|\d\d+),"))
    page.get_by_role("button", name="Pause").click()
    held = page.input_value("#slider")
    page.wait_for_timeout(400)
    assert page.input_value("#slider") == held


@pytest.mark.parametrize("width", [1280, 380])
def test_all_charts_share_the_cursor_and_fit_the_screen(rendered, width):
    page = rendered("--agents", "jbspo", "greedy", "planner", "random", width=width)
    page.locator("#slider").fill("300")
    assert cursor_shares(page) == pytest.approx([300.5 / 400] * 7, abs=0.01)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    expect(page.locator("#thinned")).to_be_hidden()


def test_a_click_goes_to_a_slot_and_a_zoom_covers_all_charts(rendered):
    page = rendered()
    area = page.locator(".nsewdrag").first
    area.scroll_into_view_if_needed()
    box = area.bounding_box()

    def at(share):
        return box["x"] + share * box["width"], box["y"] + box["height"] / 2

    page.mouse.move(*at(0.301))
    page.wait_for_timeout(200)
    page.mouse.click(*at(0.301))
    expect(page.locator("#slider")).to_have_value("120")
    page.wait_for_timeout(500)  # or the drag would count as a double click
    page.mouse.move(*at(0.25))
    page.mouse.down()
    page.mouse.move(*at(0.5), steps=5)
    page.mouse.up()
    page.wait_for_timeout(500)
    assert cursor_shares(page) == pytest.approx([0.205] * 4, abs=0.02)
    page.mouse.dblclick(*at(0.8))
    page.wait_for_timeout(500)
    expect(page.locator("#slider")).to_have_value("120")
    assert cursor_shares(page) == pytest.approx([120.5 / 400] * 4, abs=0.01)


def test_a_click_on_a_blank_part_of_a_time_plan_goes_to_that_slot(rendered):
    Path("one.csv").write_text("slot,cell\n0,0\n")
    area = (page := rendered("--agents", "one.csv")).locator("#plans .nsewdrag")
    area.click(position={"x": 0.751 * area.bounding_box()["width"], "y": 20})
    expect(page.locator("#clock")).to_contain_text("Slot 300,")


def test_a_click_on_the_axis_does_nothing_and_two_quick_clicks_far_apart_both_count(rendered):
    page = rendered()
    page.locator("#slider").fill("200")
    (area := page.locator(".nsewdrag").first).scroll_into_view_if_needed()
    box = area.bounding_box()
    middle = box["y"] + box["height"] / 2
    page.mouse.click(box["x"] - 15, middle)
    page.wait_for_timeout(500)
    assert page.input_value("#slider") == "200"
    for share in (0.201, 0.801):
        page.mouse.click(box["x"] + share * box["width"], middle)
    page.wait_for_timeout(500)
    assert page.input_value("#slider") == "320"


def test_after_back_the_map_shows_the_sliders_slot(rendered):
    page = rendered()
    page.locator("#slider").fill("250")
    beams = page.locator("#maps").inner_html()
    Path("other.html").write_text("<p>Another page</p>")
    page.goto(Path("other.html").resolve().as_uri())
    page.go_back()
    page.wait_for_selector("body.ready")
    expect(page.locator("#slider")).to_have_value("250")
    expect(page.locator("#clock")).to_contain_text("Slot 250,")
    assert page.locator("#maps").inner_html() == beams


def test_the_slider_stays_where_it_is_held(rendered):
    page = rendered()
    page.get_by_role("button", name="Play").click()
    box = page.locator("#slider").bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    page.mouse.down()
    held = page.input_value("#slider")
    page.wait_for_timeout(500)
    assert page.input_value("#slider") == held and abs(int(held) - 200) < 5


def test_on_a_phone_a_tooltip_goes_away_and_a_tap_goes_to_a_slot(rendered):
    page = rendered(width=380, is_phone=True)
    assert "Tap a chart" in (text := page.inner_text("body")) and not re.search("Drag|Zoom|Point at", text)
    for leave in (page.locator("h1").tap, lambda: page.evaluate("scrollBy(0, 200)")):
        page.locator('[data-cell="0"]').tap()
        expect(page.locator("#tooltip")).to_contain_text("Cell 0")
        expect(page.locator("#tooltip")).to_be_visible()
        leave()
        expect(page.locator("#tooltip")).to_be_hidden()
    area = page.locator("#plans .nsewdrag")
    area.tap(position={"x": 0.5 * area.bounding_box()["width"], "y": 20})
    expect(page.locator("#clock")).to_contain_text(re.compile(r"Slot (19[89]|20[01]),"))


def test_the_page_says_that_the_loss_counts_queued_bits_and_the_demand_dropped_ones(rendered):
    page = rendered("--scenario", "deadlines", "--agents", "greedy", "--seed", 3, "--set", "episode_slots=30")
    slots = list(play(make(scenario="deadlines", power="equal", episode_slots=30), "greedy", 3))
    dropped_mbit = sum(info["dropped_bits"] for _, _, _, info, _ in slots[:20]) / 1e6
    page.locator("#slider").fill("20")
    page.locator(f'[data-cell="{dropped_mbit.argmax()}"]').hover()
    shown = re.search(r"dropped: ([\d.]+)", page.inner_text("#tooltip"))
    assert float(shown[1]) == pytest.approx(dropped_mbit.max(), rel=0.01) and dropped_mbit.max() > 0
    for words in ("also counts the bits that have been dropped", "still queued when", "counts 5 times"):
        assert words in page.inner_text("body")


def test_a_page_without_drops_says_nothing_of_them(rendered):
    assert "dropped" not in rendered("--set", "episode_slots=5").inner_text("body")


def test_the_sweeps_beams_have_a_colour_of_their_own(rendered):
    page = rendered(
        "--scenario", "direct-to-phone", "--agents", "random", "--power", "equal", "--set", "episode_slots=40"
    )
    swept = np.flatnonzero(make(scenario="direct-to-phone").reset(seed=1000)[0]["sync_cells"])
    colours = [beam.get_attribute("stroke") for beam in page.locator("polygon.beam").all()]
    assert sorted(map(colours.count, set(colours))) == [len(swept), 106 - len(swept)]
    page.locator(f'[data-cell="{swept[0]}"]').hover()
    expect(page.locator("#tooltip")).to_contain_text("The sweep's beam")
    expect(page.locator("#on-sweep")).to_be_visible()


def test_a_thinned_page_says_so(rendered):
    page = rendered("--scenario", "constellation", "--set", "episode_slots=2000")
    expect(page.locator("#thinned")).to_contain_text("one slot in every 3")
    expect(page.locator("#map-key")).to_contain_text("Beam of satellite 3")


def test_a_time_plan_has_a_pixel_for_every_cell(rendered):
    page = rendered("--agents", "round-robin", "--set", "n_cells=900", "episode_slots=5")
    assert page.locator("#plans .nsewdrag").bounding_box()["height"] >= 900


def test_a_name_stays_text(rendered, cli):
    name = "<img src=x><b>$x$ %{y} &amp;<!--<script>.npz"
    shutil.copy(ROOT / "bh_gym/agents/learned/weights/ppo.npz", name)
    page = rendered("--agents", name, "--set", "episode_slots=1", "packet_rate=0")
    assert page.locator(".name").all_text_contents() == [name] * 5 and not page.locator("img, b").count()


def test_the_tooltip_names_the_satellite_that_holds_the_place_in_that_slot(rendered):
    fields = {"slot_ms": 5000, "cycle_ms": 5000, "update_ms": 5000, "episode_slots": 80, "lifetime_ms": 20_000}
    settings = [f"{name}={value}" for name, value in fields.items()]
    page = rendered("--scenario", "passes", "--agents", "greedy", "--seed", 3, "--set", *settings)
    env, names = make("BeamHoppingConstellation-v0", scenario="passes", power="equal", **fields), set()
    for slot, (_, action, *_) in enumerate(play(env, "greedy", 3)):
        if slot in (0, 70):
            name = env.unwrapped._simulator.satellite_names(env=0, update=slot)[0]
            page.locator("#slider").fill(str(slot))
            page.locator(f'[data-cell="{action[0]}"]').hover()
            expect(page.locator("#tooltip")).to_contain_text(name)
            expect(page.locator("#map-key")).to_contain_text(f"Beam of {name}")
            expect(page.locator("#clock")).to_contain_text(f"from {5 * slot} s")
            names.add(name)
    assert len(names) == 2


def test_a_beams_band_is_drawn_and_named(rendered):
    Path("banded.csv").write_text("slot,cell,band\n0,3,4\n")
    page = rendered("--agents", "banded.csv", "--power", "equal", "--set", "band_parts=4", "episode_slots=5")
    whole, run = (bar.bounding_box() for bar in page.locator(".band").all())
    assert ((run["x"] - whole["x"]) / whole["width"], run["width"] / whole["width"]) == pytest.approx(
        (0.25, 0.5), abs=0.03
    )
    page.locator('[data-cell="3"]').hover()
    expect(page.locator("#tooltip")).to_contain_text("Band: 50 to 150 MHz of 200")
