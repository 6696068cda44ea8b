"""The README's examples run, and the first gives what the demonstration does."""

import ast
import re
from math import log

import matplotlib.pyplot as plt

import popage_nb as pa
from measure.report import ROOT
from popage_nb.__main__ import main

PAPER, HERD = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)


def test_the_example_is_the_demonstration(capsys, tmp_path):
    plt.switch_backend("agg")
    exec(PAPER, names := {})
    plt.close("all")
    assert "estimate" in capsys.readouterr().out
    main(["--output", str(tmp_path / "picture.png")])
    assert repr(names["fit"]) in capsys.readouterr().out
    assert (tmp_path / "picture.png").read_bytes().startswith(b"\x89PNG")


def test_the_herd_goes_from_its_file_to_a_decision(capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    plt.switch_backend("agg")
    exec(HERD, names := {})
    assert plt.gca().lines
    plt.close("all")
    assert "Goodness of fit" in capsys.readouterr().out
    males = names["fit"].effects("death").loc["sex[T.M]"]
    assert abs(males.estimate - 0.4) < 3 * males.std_error  # the slope that it was simulated with
    risks = names["plans"].table().p_below
    assert risks.iloc[0] <= risks.iloc[1] < 0.05 < risks.iloc[2]  # as the README says


def test_the_translation_of_a_matrix_model():
    page = (ROOT / "docs/translations.md").read_text("utf-8").partition("## Matrix models")[2]
    exec(re.findall(r"```python\n(.*?)```", page, re.S)[0], names := {})
    assert abs(pa.life_summary(names["rates"]).estimate["growth_rate"] - log(1.1)) < 1e-6


def test_the_notes_that_the_manual_quotes_are_in_the_package():
    trees = [ast.parse(path.read_text("utf-8")) for path in ROOT.glob("popage_nb/**/*.py")]
    constants = (node for tree in trees for node in ast.walk(tree))
    said = "|".join(str(node.value) for node in constants if isinstance(node, ast.Constant))
    quoted = re.findall("“(.*?)”", (ROOT / "docs/notes.md").read_text("utf-8"))
    assert len(quoted) > 100
    assert [words for words in [*quoted, "No such note"] if words not in said] == ["No such note"]
