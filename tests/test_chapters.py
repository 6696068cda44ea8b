"""The readers' chapters are numbered, answer their exercises, and keep to the public names."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from package_map import PARTS, imported_names

import popage_nb
import tasks

CHAPTERS = [path for path in tasks.NOTEBOOKS if Path(path).parent.name in PARTS.values()]
COLLAPSED = {"jupyter": {"outputs_hidden": True, "source_hidden": True}}


def cells_of(path):
    cells = json.loads((tasks.ROOT / path).read_bytes())["cells"]
    return [cell | {"source": "".join(cell["source"])} for cell in cells]


def unanswered(cells):
    """The exercises whose next cell is not a solution."""
    return [
        cell["source"]
        for cell, following in zip(cells, [*cells[1:], None], strict=True)
        if cell["cell_type"] == "markdown" and "**Try it.**" in cell["source"]
        if not (following and tasks.is_solution(following))
    ]


def internals(code):
    """What some code imports from the package, or reaches through it, that is not public."""
    public = {*popage_nb.__all__, "__version__"}
    python = re.sub(r"(?m)^\s*[%!].*", "", code)
    used = {name for name in imported_names(python) if name.startswith("popage_nb.")}
    used |= {f"popage_nb.{name}" for name in re.findall(r"(?<![\w.])pa\.(\w+)", python)}
    return {name for name in used if name.removeprefix("popage_nb.") not in public}


@pytest.mark.parametrize("path", CHAPTERS)
def test_the_title_has_the_number_of_the_file(path):
    number = int(Path(path).name.partition("_")[0])
    assert cells_of(path)[0]["source"].startswith(f"# {number}. ")


def test_the_numbers_run_through_the_parts_with_no_gap():
    paths = [p for part in PARTS.values() for p in CHAPTERS if f"/{part}/" in p]
    assert [int(Path(path).name[:2]) for path in paths] == list(range(1, len(paths) + 1))


@pytest.mark.parametrize("path", CHAPTERS)
def test_every_exercise_has_a_solution(path):
    assert unanswered(cells_of(path)) == []


@pytest.mark.parametrize("path", [path for path in CHAPTERS if "/paper/" in path])
def test_a_chapter_on_the_paper_has_graded_exercises_and_short_exports(path):
    cells = cells_of(path)
    grades = re.findall(r"\*\*Try it.\*\* \((\w+)", "".join(cell["source"] for cell in cells))
    assert grades in (["Easy", "Medium"], ["Easy", "Medium", "Harder"])
    exported = [cell["source"] for cell in cells if cell["source"].startswith("#| export")]
    assert max((source.count("\n") for source in exported), default=0) <= 32


def test_a_missing_solution_would_be_noticed():
    exercise = new_markdown_cell("**Try it.** Add one and one.")
    assert unanswered([exercise, new_code_cell("# Solution\n1 + 1")]) == []
    assert unanswered([exercise, new_code_cell("1 + 1"), exercise]) == [exercise.source] * 2


def test_the_solutions_are_saved_collapsed():
    solutions = [(path, c) for path in CHAPTERS for c in cells_of(path) if tasks.is_solution(c)]
    assert solutions
    still_open = {path for path, cell in solutions if cell["metadata"] != COLLAPSED}
    assert not still_open, "run `python tasks.py export`"


def test_a_solution_stays_collapsed_after_cleaning(tmp_path):
    path = tmp_path / "chapter.ipynb"
    cells = [new_code_cell("# Solution\n1 + 1"), new_code_cell("2 + 2", metadata=COLLAPSED)]
    nbformat.write(new_notebook(cells=cells), path)
    shutil.copy(tasks.ROOT / "pyproject.toml", tmp_path)
    tasks.tidy(path)
    subprocess.run([tasks.BIN / "nbdev-clean", "--fname", path], cwd=tmp_path, check=True)
    assert [cell["metadata"] for cell in cells_of(path)] == [COLLAPSED, {}]


@pytest.mark.parametrize("path", [path for path in CHAPTERS if re.search("your_data|real", path)])
def test_chapters_for_users_keep_to_the_public_names(path):
    code = [cell["source"] for cell in cells_of(path) if cell["cell_type"] == "code"]
    assert internals("\n".join(code)) == set()


@pytest.mark.parametrize(
    "line",
    ["from popage_nb.model.models import Rate", "import popage_nb.data", "pa.drawing.panels(2)"],
)
def test_an_internal_name_would_be_noticed(line):
    assert not internals("import popage_nb as pa\nfrom popage_nb import Rate\npa.examples.age")
    assert internals(line)


@pytest.mark.parametrize("path", CHAPTERS)
def test_no_chapter_draws_with_tools_that_are_not_promised(path):
    examples = [cell["source"] for cell in cells_of(path) if "#| export" not in cell["source"]]
    assert not [source for source in examples if "from popage_nb.plots" in source]
