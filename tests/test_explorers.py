"""The explorers' callbacks as plain functions, and their controls without a browser."""

import gc
import json
from dataclasses import replace
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure

import popage_nb as pa
from measure.cases import CASES
from measure.report import ROOT
from popage_nb.explorers.population import draw_population
from popage_nb.explorers.records import draw_history
from popage_nb.explorers.widgets import render

HISTORY = CASES["logistic"].sample(200, 1)
EXPLORERS = {
    "population": pa.explore_population,
    "estimates": pa.explore_estimates,
    "confidence": pa.explore_confidence,
    "history": partial(pa.explore_history, HISTORY),
}


def push(control, end):
    """Move a control, and any inside it, to its first (0) or last (-1) setting."""
    if hasattr(control, "menu"):
        control.menu.index = range(len(control.menu.options))[end]
        for slider in control.sliders:
            push(slider, end)
    elif hasattr(control, "options"):
        control.value = control.options[end]
    elif hasattr(control, "max"):
        control.value = (control.min, control.max)[end]
    elif hasattr(control, "click"):
        control.click()
    else:
        control.value = not control.value


@pytest.mark.parametrize("name", EXPLORERS)
def test_every_control_redraws_and_survives_both_its_ends(name):
    explorer = EXPLORERS[name]()
    for control in explorer.controls.values():
        before = explorer.picture.value
        push(control, -1)
        assert explorer.picture.value != before or "nothing to show" in explorer.sentence
    for control in explorer.controls.values():
        push(control, 0)
    assert explorer.sentence and bytes(explorer.picture.value).startswith(b"\x89PNG")
    assert {"image/png", "application/vnd.jupyter.widget-view+json"} < set(
        explorer._repr_mimebundle_()
    )


def test_extinction_and_explosion_are_sentences():
    doomed = replace(pa.examples.constant, death=(9,), birth=(0,))
    assert "died out" in render(draw_population, example=doomed, K=3, T=5, seed=0)[1]
    exploding = replace(pa.examples.constant, birth=(9,))
    assert "grew past" in render(draw_population, example=exploding, K=3, T=5, seed=0)[1]


def test_a_model_that_cannot_be_fitted_is_a_sentence():
    steady = pa.History([0, 0], [1, np.nan], entry=[0, 1], start=0, end=2)
    assert "cannot tell" in render(partial(draw_history, steady), kills=True)[1]


def test_the_line_of_code_reproduces_the_fit():
    sentence = render(partial(draw_history, HISTORY), kills=True, sterilises=True, edge1=1.5)[1]
    fit = eval(sentence.splitlines()[-1], {"pa": pa, "history": HISTORY})
    assert len(fit.names) == 6 and f"AIC {fit.aic:.1f}" in sentence


def test_figures_do_not_pile_up():
    def figures():
        gc.collect()
        return sum(type(thing) is Figure for thing in gc.get_objects()), plt.get_fignums()

    explorer, before = pa.explore_population(), figures()
    for _ in range(3):
        explorer.controls["seed"].click()
    assert figures() == before


def test_saved_notebooks_hold_a_still_for_each_explorer():
    cells = [c for p in ROOT.glob("nbs/*.ipynb") for c in json.loads(p.read_text("utf-8"))["cells"]]
    shown = [c for c in cells if c["cell_type"] == "code" and "explore_" in c["source"][-1][:11]]
    assert len(shown) >= 8
    for cell in shown:
        assert set(cell["outputs"][-1]["data"]) == {"image/png", "text/plain"}
