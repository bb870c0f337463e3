"""One real browser for each file of tests."""

import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

from support import needs


@pytest.fixture(scope="module")
def browser():
    names = os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome"
    executable = needs(
        next(filter(None, map(shutil.which, names)), None), "no Chromium on PATH or in $CHROMIUM"
    )
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
        browser = playwright.chromium.launch(executable_path=executable, args=quiet)
        yield browser
        browser.close()
