"""Debian's Chromium, which can reach nothing but loopback."""

import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
_FLAGS = ["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]


@contextmanager
def opened(address):
    """The page. An error of its script, or a request to elsewhere, fails the test."""
    if not CHROMIUM:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=_FLAGS)
        page, errors, asked = browser.new_page(viewport={"width": 1400, "height": 1000}), [], []
        page.on("pageerror", errors.append)
        page.on("request", lambda request: asked.append(request.url))
        page.goto(address)
        yield page
        assert not errors
        assert all(url.startswith(address.rpartition("/")[0]) for url in asked)
