"""The commands in measure/ keep their targets to themselves, and fail on a miss."""

import re
import sys

import pytest

from measure.report import ROOT, TARGETS, Page


@pytest.mark.parametrize("met", [True, False])
def test_a_page_gets_the_figures_and_a_miss_fails_the_command(met, tmp_path, monkeypatch):
    page = Page("speeds.md")
    page.path = tmp_path / "speeds.md"
    page.path.write_text("<!-- speed -->\nstale\n<!-- end -->", "utf-8")

    @page.table
    def speed():
        yield {"work": "run", "seconds": 2.0, "at most": "3", "met": met}
        yield {"work": "walk", "seconds": 9.0}

    monkeypatch.setattr(sys, "argv", ["measure", "--write"])
    if met:
        page.main()
    else:
        with pytest.raises(SystemExit, match="missed in: speed"):
            page.main()
    rows = page.path.read_text("utf-8").splitlines()[2:-2]
    assert rows == ["| work | seconds |", "| --- | --- |", "| run | 2.00 |", "| walk | 9.00 |"]


@pytest.mark.parametrize(
    ("page", "script"), [("benchmarks.md", "benchmark.py"), ("validation.md", "validate.py")]
)
def test_the_page_has_a_short_table_for_each_measurement(page, script):
    text = (ROOT / "docs" / page).read_text("utf-8")
    tables = dict(re.findall(r"<!-- (\w+) -->\n\n(.*?)\n\n<!-- end -->", text, re.DOTALL))
    source = (ROOT / "measure" / script).read_text("utf-8")
    assert list(tables) == re.findall(r"PAGE.table(?:\ndef |\(\w+\.)(\w+)", source)
    for table in tables.values():
        heading, _, *rows = table.splitlines()
        assert 1 <= len(rows) <= 12
        assert not set(heading.strip("| ").split(" | ")) & set(TARGETS)
