"""Chromium, and the built site served on this machine."""

import functools
import os
import shutil
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import sync_playwright

from bookbuild import BUILD

BROWSERS = ("chromium", "chromium-browser", "google-chrome", "chrome")


class QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *arguments):
        pass


def unavailable(reason):
    (pytest.fail if os.environ.get("REQUIRE_BROWSER") else pytest.skip)(reason)


@pytest.fixture(scope="module")
def browser():
    found = filter(None, map(shutil.which, [os.environ.get("CHROMIUM", ""), *BROWSERS]))
    if (path := next(found, None)) is None:
        unavailable("the browser tests need Chromium on PATH, or its path in CHROMIUM")
    if not all((BUILD / name / "index.html").exists() for name in ("html", "slides")):
        unavailable("the browser tests need `make book slides` first")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture(scope="module")
def site():
    handler = functools.partial(QuietHandler, directory=BUILD / "html")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


@pytest.fixture
def visit(browser, site):
    """Open a page. The test fails on a script error, or a request that fails or leaves."""
    contexts, faults = [], []

    def stop(route):
        faults.append(f"request to {route.request.url}")
        route.abort()

    def open_page(address, width=390, height=800, **options):
        context = browser.new_context(
            viewport={"width": width, "height": height}, **options
        )
        contexts.append(context)
        context.route(lambda url: not url.startswith((site, "file:")), stop)
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("response", lambda r: r.ok or faults.append(f"{r.status} for {r.url}"))
        page.goto(address if address.startswith("file:") else site + address)
        page.evaluate("async () => { await window.MathJax?.startup?.promise }")
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert faults == []
