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
    page = browser.new_page()
    page.set_default_timeout(15_000)
    surprises = []

    def on_request(request):
        if not request.url.startswith("http://127.0.0.1:"):
            surprises.append(request.url)

    def on_dialog(dialog):
        surprises.append(dialog.message)
        dialog.dismiss()

    def on_console(message):
        if "Content Security" in message.text:
            surprises.append(message.text)

    page.on("request", on_request)
    page.on("dialog", on_dialog)
    page.on("console", on_console)
    yield page
    page.context.close()
    assert surprises == []
