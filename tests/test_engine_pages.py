"""Each folder of the engine opens with a page whose worked example is right."""

import doctest

import matplotlib.pyplot as plt
import numpy as np
import pytest
from package_map import FOLDERS

import popage_nb as pa
from tasks import ROOT


@pytest.mark.filterwarnings("ignore::popage_nb.FragileWarning")
@pytest.mark.parametrize("folder", FOLDERS)
def test_the_example_gives_what_the_page_shows(folder):
    plt.switch_backend("agg")
    page, names = ROOT / "docs" / "engine" / f"{folder}.md", {"pa": pa, "np": np}
    options = dict(module_relative=False, encoding="utf-8", optionflags=doctest.ELLIPSIS)
    failed, tried = doctest.testfile(str(page), globs=names, **options)
    plt.close("all")
    assert tried and not failed
