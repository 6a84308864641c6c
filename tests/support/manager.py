"""A coordinator at a browser. TEST_SCREENSHOTS names a folder for pictures of what they look at."""

import os
from pathlib import Path

from playwright.sync_api import expect


class Manager:
    def __init__(self, page):
        self.page = page

    def look(self, name):
        """Every page fits a phone, labels its controls, and shows markup as text."""
        for width in (1200, 360):
            self.page.set_viewport_size({"width": width, "height": 800})
            assert self.page.evaluate("document.documentElement.scrollWidth") <= width, name
            if folder := os.environ.get("TEST_SCREENSHOTS"):
                self.page.screenshot(path=Path(folder) / f"{name}-{width}.png", full_page=True)
        controls = "[...document.querySelectorAll('input:not([type=hidden]), select')]"
        assert self.page.evaluate(f"{controls}.every(control => control.labels.length || control.ariaLabel)"), name
        expect(self.page.locator("img")).to_have_count(0)

    def press(self, name, role="button"):
        """By keyboard."""
        with self.page.expect_navigation():
            self.page.get_by_role(role, name=name).first.press("Enter")

    def upload(self, label, data, button):
        self.page.get_by_label(label).set_input_files(
            {"name": "week.xlsx", "mimeType": "application/zip", "buffer": data}
        )
        self.press(button)

    def choose(self, label, option):
        self.page.get_by_label(label).select_option(label=option)

    def sees(self, text):
        expect(self.page.locator("main")).to_contain_text(text)

    def calls(self):
        return [cell.strip() for cell in self.page.locator("#calls tbody td:first-child").all_inner_texts()]

    def next_sheet(self, data):
        self.press("This week", "link")
        self.upload("The sheet for step", data, "Check the sheet")
