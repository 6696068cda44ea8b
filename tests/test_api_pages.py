"""Every public name has one entry in docs/api/, and an example. Building the book runs them."""

import inspect
import re
from operator import attrgetter

import pytest
from api_entries import ENTRY, entry
from api_outputs import EXAMPLE, SECTION, with_outputs
from package_map import public_members

import popage_nb as pa
from tasks import ROOT

NAMES = [name for name in pa.__all__ if name != "examples"]
NAMES += [f"examples.{name}" for name in pa.examples.__all__]
PAGES = [path.read_text("utf-8") for path in sorted(ROOT.glob("docs/api/*.md"))]


def code_in(text):
    return "\n".join(EXAMPLE.findall(text))


def example_of(name, pages):
    """The code at the top of a name's page, and the code under its entry."""
    homes = [page for page in pages for found in ENTRY.findall(page) if found == name]
    assert len(homes) == 1, f"{name} has {len(homes)} entries in docs/api/"
    opening, *sections = homes[0].split(SECTION)
    (example,) = [code_in(section) for section in sections if name in ENTRY.findall(section)]
    assert re.search(rf"\bpa\.{name}\b", example), f"{name} has no example that uses it"
    return code_in(opening), example


@pytest.mark.parametrize("name", NAMES)
def test_the_name_has_an_example(name):
    assert all(example_of(name, PAGES))


def test_an_example_is_followed_by_its_output_and_a_failing_one_is_noticed():
    page = "```python\nx = 2\n```\n\n## Next\n```python\nprint(x + 1)\n```\n"
    assert with_outputs(page) == page + "\n```{code-block} text\n:class: printed\n\n3\n```\n"
    with pytest.raises(NameError):
        with_outputs(page.replace("x = 2", "y = 2"))


@pytest.mark.parametrize(
    ("page", "complaint"),
    [
        ("# Fit\n\n## fit\n", "0 entries"),
        ("# Fit\n\n## fit\n<!-- entry fit -->\n<!-- entry fit -->", "2 entries"),
        ("# Fit\n\n## fit\n<!-- entry fit -->\n\n## Next\n```python\npa.fit\n```", "no example"),
    ],
)
def test_a_missing_entry_or_example_would_be_noticed(page, complaint):
    with pytest.raises(AssertionError, match=complaint):
        example_of("fit", [page])


def test_the_index_lists_every_name_once():
    rows = re.findall(r"\]\((api/\w+\.md)\) \|(.*)", (ROOT / "docs/api.md").read_text("utf-8"))
    listed = {page: re.findall(r"`([\w.]+)`", names) for page, names in rows}
    assert sorted(name for names in listed.values() for name in names) == sorted(NAMES)
    for page, names in listed.items():
        assert names == ENTRY.findall((ROOT / "docs" / page).read_text("utf-8"))


@pytest.mark.parametrize("name", NAMES)
def test_the_entry_says_what_is_returned_in_readable_types(name):
    text, value = entry(name), attrgetter(name)(pa)
    results = re.findall(r"(?:\) ->|:type:) (.*)", text)
    wanted = len(public_members(value)) if inspect.isclass(value) else 1
    assert len(results) == wanted
    assert "Any" not in results
    assert not re.search(r"numpy\._|collections\.abc|typing\.", text)


def test_a_signature_shows_how_to_make_an_object_unless_it_is_a_result():
    rates = "death: Rate | None = None, birth: Rate | None = None"
    assert f"Model({rates}, densities: Mapping[str, Density | Ages] = {{}}, year" in entry("Model")
    assert "py:class:: Fit\n" in entry("Fit")
    assert "max_individuals: int=25000000" in entry("simulate")
