"""A headless Chromium in which a page fails its test by any error or any request beyond its own file."""

import shutil

import pytest
from playwright.sync_api import sync_playwright

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
OFFLINE = ["--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"]


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, BROWSERS)), None)
    if path is None:
        pytest.skip(f"needs a browser on PATH: one of {', '.join(BROWSERS)}")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=["--disable-gpu", *OFFLINE])
        yield browser
        browser.close()


@pytest.fixture
def open_page(browser):
    context = browser.new_context(offline=True, viewport={"width": 1280, "height": 800})
    faults = []
    context.on("request", lambda request: request.is_navigation_request() or faults.append(request.url))
    context.on("weberror", lambda error: faults.append(error.error))
    context.on("console", lambda message: message.type == "error" and faults.append(message.text))

    def open_page(path):
        page = context.new_page()
        page.goto(path.absolute().as_uri())
        return page

    yield open_page
    context.close()
    assert faults == []
