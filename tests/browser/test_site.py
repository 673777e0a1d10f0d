"""The site that `make site` has built."""

import functools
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
    expect(page.locator("a[href*='concepts.html'][href*='glossary']").first).to_be_visible()


def test_a_fraction_is_drawn_as_one(site, visit):
    top, bottom = (part.bounding_box() for part in visit(f"{site}/concepts.html").locator("mfrac > *").all())
    assert top["y"] + top["height"] <= bottom["y"]


@pytest.mark.parametrize("width", [1400, 380])
def test_every_page_fits_the_screen_and_shows_its_pictures(site, visit, width):
    names = [path.with_suffix(".html").name for path in (ROOT / "build" / "pages").glob("*.md")]
    assert len(names) > 20
    for name in names:
        page = visit(f"{site}/{name}", width)
        assert page.evaluate("document.documentElement.scrollWidth") <= width, name
        assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0)"), name
        page.close()
