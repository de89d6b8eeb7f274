import pytest
from playwright.sync_api import sync_playwright

from tests.conftest import program


@pytest.fixture(scope="module")
def browser():
    chromium = program("chromium")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=quiet)
