"""Chapter 9 says where each equation, table and figure of the paper is, and it is right."""

import json
import re
from pathlib import Path

import pytest

PART = Path(__file__).parents[1] / "nbs" / "paper"
COUNTS = {"equation": 26, "table": 8, "figure": 7}  # how many the paper numbers


def prose(name):
    cells = json.loads((PART / name).read_bytes())["cells"]
    return "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "markdown")


def rows(item):
    """The first cell, and the chapter linked in the last, of the map's rows of one kind."""
    row = rf"(?m)^\| ({item}) \|.*\| \[\d+\]\((\w+\.ipynb)\) \|$"
    return re.findall(row, prose("09_notation.ipynb"))


def displayed(name):
    """The numbers of the equations that a chapter displays."""
    formulas = re.findall(r"\$\$(.*?)\$\$", prose(name), re.DOTALL)
    return [int(number) for tex in formulas for number in re.findall(r"\\tag\{(\d+)\}", tex)]


ROWS = {
    "equation": rows(r"\(\d+\)"),
    "table": rows(r"Tables \d+ and \d+"),
    "figure": rows(r"Figure \d+"),
}


@pytest.mark.parametrize("kind", COUNTS)
def test_the_map_has_every_number_once(kind):
    numbers = [int(number) for item, _ in ROWS[kind] for number in re.findall(r"\d+", item)]
    assert numbers == list(range(1, COUNTS[kind] + 1))


@pytest.mark.parametrize("chapter", sorted(path.name for path in PART.glob("*.ipynb")))
def test_a_chapter_displays_just_the_equations_mapped_to_it(chapter):
    mapped = [int(item.strip("()")) for item, place in ROWS["equation"] if place == chapter]
    assert sorted(displayed(chapter)) == mapped


@pytest.mark.parametrize(("item", "chapter"), ROWS["table"] + ROWS["figure"])
def test_each_table_and_figure_is_announced_in_its_chapter(item, chapter):
    assert f"**{item}**" in prose(chapter)


def test_each_link_names_a_chapter_by_its_number():
    links = re.findall(r"\[(\d+)\]\((\w+\.ipynb)\)", prose("09_notation.ipynb"))
    assert links
    for number, name in links:
        assert (PART / name).exists() and int(name[:2]) == int(number)
