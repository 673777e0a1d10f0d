"""These tests need Chromium, so only `make test-browser` runs them."""

import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="session")
def browser():
    names = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    path = next(filter(None, map(shutil.which, names)), None)
    if not path:
        pytest.exit("Install Chromium (on Debian: apt-get install chromium), or set CHROMIUM to its path.", 1)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def visit(browser):
    """Open an address at this width. The test fails on any script error, or on a request that leaves the machine."""
    faults, contexts = (
        [],
        {is_phone: browser.new_context(has_touch=is_phone, is_mobile=is_phone) for is_phone in (False, True)},
    )

    def refuse(route):
        faults.append(route.request.url)
        route.abort()

    def open_page(address, width=1280, is_phone=False):
        page = contexts[is_phone].new_page()
        page.set_viewport_size({"width": width, "height": 900})
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.route(lambda url: url.startswith("http") and not url.startswith("http://127.0.0.1:"), refuse)
        page.goto(address)
        return page

    yield open_page
    for context in contexts.values():
        context.close()
    assert not faults
