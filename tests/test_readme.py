"""The README's examples run, and the first gives what the demonstration does."""

import re

import matplotlib.pyplot as plt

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


def test_the_herd_goes_from_its_file_to_a_forecast(capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    plt.switch_backend("agg")
    exec(HERD, names := {})
    assert plt.gca().lines
    plt.close("all")
    assert "Goodness of fit" in capsys.readouterr().out
    males = names["fit"].effects("death").loc["sex[T.M]"]
    assert abs(males.estimate - 0.4) < 3 * males.std_error  # the slope that it was simulated with
