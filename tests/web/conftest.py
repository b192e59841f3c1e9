import shutil

import pytest
from playwright.sync_api import sync_playwright

from tests.support import lacking
from tests.web.sample import serving, write_sample


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    return write_sample(tmp_path_factory.mktemp("results"))


@pytest.fixture(scope="session")
def address(folder):
    with serving(folder) as address:
        yield address


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        lacking("no Chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)
