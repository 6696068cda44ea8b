"""Each notebook runs from top to bottom in a process of its own, with no `RuntimeWarning`."""

import multiprocessing
import os
import sys
import warnings

import pytest
from joblib.externals.loky import get_reusable_executor

from tasks import NOTEBOOKS, ROOT

WHALES = "nbs/real/21_whales.ipynb"

# A fork of a process that has loaded the libraries saves seconds on every notebook.
LIBRARIES = "nbdev.test IPython scipy.stats matplotlib.pyplot pytest tests.warm_up".split()
processes = multiprocessing.get_context("forkserver" if sys.platform == "linux" else "spawn")
processes.set_forkserver_preload(LIBRARIES)


def execute(path):
    from nbdev.test import test_nb  # unlike the nbdev-test command, it fails on a missing file

    warnings.simplefilter("error", RuntimeWarning)
    passed = test_nb(path)[0]
    get_reusable_executor().shutdown()  # or this process would wait for joblib's idle workers
    sys.exit(not passed)


def runs(path):
    (process := processes.Process(target=execute, args=[path])).start()
    process.join()
    return process.exitcode == 0


@pytest.mark.parametrize("cell", ["assert 1 == 2", "import numpy; numpy.log(0)"])
def test_an_error_or_a_warning_would_be_noticed(cell, tmp_path):
    import nbformat.v4

    for source, wanted in (("assert 1 == 1", True), (cell, False)):
        notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source)])
        nbformat.write(notebook, tmp_path / "chapter.ipynb")
        assert runs(tmp_path / "chapter.ipynb") == wanted


def test_there_are_notebooks():
    assert "nbs/index.ipynb" in NOTEBOOKS
    assert WHALES in NOTEBOOKS


@pytest.mark.parametrize("path", NOTEBOOKS)
def test_notebook(path):
    needs_data = "POPAGE_DATA" in (ROOT / path).read_text("utf-8")
    if needs_data and not os.environ.get("POPAGE_DATA"):  # it would download the data
        pytest.skip("set POPAGE_DATA to the folder of real data")
    assert runs(ROOT / path)
