"""A coordinator at a browser. TEST_SCREENSHOTS names a folder for pictures of what they look at."""

import os
import re
from pathlib import Path

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from tests.support.desk import api_terms_in

# A width, and a size of text.
VIEWS = {"large": (360, "200%"), "phone": (360, "100%"), "desk": (1200, "100%")}


class Manager:
    def __init__(self, page):
        self.page = page

    def _picture(self, name):
        if folder := os.environ.get("TEST_SCREENSHOTS"):
            self.page.screenshot(path=Path(folder) / f"{name}.png", full_page=True)

    def look(self, name):
        """Every page is plain, fits a phone also with large text, passes axe, and shows markup as text."""
        assert api_terms_in(self.page.content()) == []
        for view, (width, size) in VIEWS.items():
            self.page.set_viewport_size({"width": width, "height": 800})
            self.page.evaluate("size => document.documentElement.style.fontSize = size", size)
            assert self.page.evaluate("document.documentElement.scrollWidth") <= width, (name, view)
            self._picture(f"{name}-{view}")
        found = Axe().run(self.page).response["violations"]
        assert [(one["id"], one["nodes"][0]["html"]) for one in found] == [], name
        expect(self.page.locator("img")).to_have_count(0)
        self.page.emulate_media(media="print")
        self._picture(f"{name}-print")
        self.page.emulate_media(media="screen")

    def press(self, name, role="button"):
        """By keyboard."""
        with self.page.expect_navigation():
            self.page.get_by_role(role, name=name).first.press("Enter")

    def unfold(self, text):
        self.page.locator("summary", has_text=text).press("Enter")

    def fill(self, boxes):
        for label, text in boxes.items():
            self.page.get_by_label(label).first.fill(text)

    def upload(self, label, data, button):
        self.page.get_by_label(label).set_input_files(
            {"name": "own.xlsx", "mimeType": "application/zip", "buffer": data}
        )
        self.press(button)

    def download(self, name, role="button"):
        with self.page.expect_download() as download:
            self.page.get_by_role(role, name=name).click()
        return download.value.path().read_bytes()

    def choose(self, label, option):
        self.page.get_by_label(label).select_option(label=option)

    def sees(self, text):
        expect(self.page.locator("main")).to_contain_text(text)

    def calls(self):
        return [cell.strip() for cell in self.page.locator(".calls tbody tr:not(.reserve) th").all_inner_texts()]

    def tick(self, arm, label):
        self.page.get_by_role("radiogroup", name=arm, exact=True).get_by_label(label, exact=True).check()

    def next_sheet(self, data):
        self.press(re.compile("This (week|round)"), "link")
        self.press("Make the next list", "link")
        self.upload("If you keep one", data, "Make the list")
