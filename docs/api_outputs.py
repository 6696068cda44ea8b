"""Run the examples of the API reference, and put what each prints under it."""

import contextlib
import io
import re
import tempfile
import warnings
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd

SECTION = "\n## "
EXAMPLE = re.compile(r"```python\n(.*?)```\n", re.DOTALL)


def printed(code: str, names: dict[str, Any]) -> str:
    """What some code prints. Its figures, warnings and progress bars are thrown away."""
    with (
        contextlib.redirect_stdout(io.StringIO()) as output,
        contextlib.redirect_stderr(io.StringIO()),
        warnings.catch_warnings(action="ignore"),
        pd.option_context("display.width", 100, "display.max_columns", 12),
    ):
        exec(code, names)
    plt.close("all")
    return output.getvalue()


def run_through(text: str, names: dict[str, Any]) -> str:
    def with_output(example: re.Match[str]) -> str:
        output = printed(example[1], names)
        return example[0] + (
            f"\n```{{code-block}} text\n:class: printed\n\n{output}```\n" if output else ""
        )

    return EXAMPLE.sub(with_output, text)


def with_outputs(page: str) -> str:
    """Each section starts from the names that the page's opening defines."""
    plt.switch_backend("agg")
    opening, *sections = page.split(SECTION)
    names: dict[str, Any] = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        opening = run_through(opening, names)
        return SECTION.join([opening, *(run_through(each, dict(names)) for each in sections)])
