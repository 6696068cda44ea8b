"""The README's example runs, and gives what the demonstration does."""

import re

import matplotlib.pyplot as plt

from measure.report import ROOT
from popage_nb.__main__ import main


def test_the_example_is_the_demonstration(capsys, tmp_path):
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)
    plt.switch_backend("agg")
    exec(example, names := {})
    plt.close("all")
    assert "estimate" in capsys.readouterr().out
    main(["--output", str(tmp_path / "picture.png")])
    assert repr(names["fit"]) in capsys.readouterr().out
    assert (tmp_path / "picture.png").read_bytes().startswith(b"\x89PNG")
