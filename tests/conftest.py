"""What several test files share."""

import os
import re
import shutil

import pytest
from playwright.sync_api import sync_playwright

import popage_nb as pa
from popage_nb.observations.observed_tables import ObservedTable


@pytest.fixture
def tab():
    """A page in Chromium, which can reach files and loopback but no network."""
    chromium = shutil.which("chromium")
    if chromium is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("there is no chromium on PATH")
    with sync_playwright() as playwright:
        tab = playwright.chromium.launch(executable_path=chromium).new_page()
        tab.route(re.compile(r"^https?://(?!127\.0\.0\.1:)"), lambda route: route.abort())
        yield tab


@pytest.fixture
def poisson_tables(monkeypatch):
    """Tables are fitted as lives are, even if their cells scatter about a model that is wrong."""
    monkeypatch.setattr(ObservedTable, "can_scatter", False)


@pytest.fixture
def read(tmp_path):
    """Read a history from the text of a file."""

    def read(text, **options):
        (tmp_path / "data.csv").write_text(text, encoding="utf-8")
        return pa.read_history(tmp_path / "data.csv", **options)

    return read
