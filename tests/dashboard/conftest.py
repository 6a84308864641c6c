import pytest
from playwright.sync_api import sync_playwright

from tests.support.needs import program


@pytest.fixture(scope="module")
def browser():
    path = program("chromium-headless-shell", "chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-quic", "--disable-gpu"])


@pytest.fixture
def page(browser):
    """Fails the test on a request to anywhere else, a dialog, or anything that the content policy blocks."""
    page, surprises = browser.new_page(), []
    page.on("request", lambda request: request.url.startswith("http://127.0.0.1:") or surprises.append(request.url))
    page.on("dialog", lambda dialog: surprises.append(dialog.dismiss()))
    page.on("console", lambda message: "Content Security" in message.text and surprises.append(message.text))
    yield page
    page.context.close()
    assert surprises == []
