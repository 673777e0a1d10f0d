"""The site that `make site` has built."""

import functools
import re
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from helpers import ROOT
from playwright.sync_api import expect


@pytest.fixture(scope="module")
def site():
    handler = functools.partial(SimpleHTTPRequestHandler, directory=ROOT / "site")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_search_finds_a_term(site, visit):
    page = visit(f"{site}/index.html")
    page.get_by_role("button", name="Search").first.click()
    page.get_by_placeholder("Search").fill("Nash equilibrium")
    expect(page.locator("a[href*='concepts.html'][href*='jbspo']").first).to_be_visible()


def test_a_fraction_is_drawn_as_one(site, visit):
    top, bottom = (part.bounding_box() for part in visit(f"{site}/concepts.html").locator("mfrac > *").all())
    assert top["y"] + top["height"] <= bottom["y"]


@pytest.mark.parametrize("width", [1400, 360])
def test_every_page_fits_the_screen_and_shows_its_pictures(site, visit, width):
    names = [path.with_suffix(".html").name for path in (ROOT / "build" / "pages").glob("*.md")]
    assert len(names) > 20
    for name in names:
        page = visit(f"{site}/{name}", width)
        assert page.evaluate("document.documentElement.scrollWidth") <= width, name
        assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0)"), name
        equations = "[...document.querySelectorAll('.equation')]"
        assert not page.evaluate(f"{equations}.filter((box) => box.scrollWidth > box.clientWidth).length"), name
        page.close()


@pytest.mark.parametrize("name", ["n_beams", "packet_rate"])
def test_search_finds_a_field(site, visit, name):
    page = visit(f"{site}/index.html")
    page.get_by_role("button", name="Search").first.click()
    page.get_by_placeholder("Search").fill(name)
    page.locator("ol a[href*='.html']", has_text=name).first.click()
    expect(page).to_have_url(re.compile(r"scenarios\.html"))
    expect(page.locator("td:first-child", has_text=re.compile(f"^{name}$"))).to_be_in_viewport()


@pytest.mark.parametrize("width", [1280, 360])
def test_a_leaderboard_keeps_its_header_and_its_names_in_view(site, visit, width):
    page = visit(f"{site}/results.html", width)
    page.set_viewport_size({"width": width, "height": 500})
    box = page.locator(".md-typeset__scrollwrap", has_text="deadlines-switching").first
    assert box.evaluate("(box) => box.scrollWidth <= box.clientWidth") == (width == 1280)
    box.evaluate("(box) => { box.scrollIntoView({block: 'end'}); box.scrollTo(9999, 9999); }")
    assert box.evaluate("(box) => box.scrollTop") > 0
    for cell in (box.locator("th").last, box.locator("tr").last.locator("td").first):
        expect(cell).to_be_in_viewport(ratio=0.95)
    expect(box.locator("th").first).to_contain_text("lower is better")
